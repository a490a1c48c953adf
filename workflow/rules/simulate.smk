rule expand:
    output:
        plan=f"{RUN}/plan.json",
    log:
        f"{RUN}/logs/expand.log",
    localrule: True
    conda:
        "../../environment.yml"
    params:
        plan=lambda wildcards: study.plan(),
    script:
        "../scripts/expand.py"


rule simulate:
    input:
        # A new plan reruns only the jobs whose own orders have changed.
        plan=ancient(f"{RUN}/plan.json"),
    output:
        shards=directory(f"{RUN}/shards/{{job,[^/]+}}"),
    log:
        f"{RUN}/logs/simulate/{{job}}.log",
    group:
        lambda wildcards: study.group(wildcards.job)
    conda:
        "../../environment.yml"
    threads: study.settings.workers
    resources:
        runtime=lambda wildcards, threads, attempt: wiring.grown(
            study.minutes(wildcards.job, threads), attempt
        ),
        mem_mb=lambda wildcards, threads, attempt: wiring.grown(900 + 100 * threads, attempt),
        turn=1,
    params:
        orders=lambda wildcards: study.orders(wildcards.job),
        code=wiring.code(),
    script:
        "../scripts/simulate.py"


rule aggregate:
    input:
        plan=f"{RUN}/plan.json",
        shards=[f"{RUN}/shards/{job}" for job in study.jobs],
    output:
        estimates=f"{RUN}/estimates.csv",
        manifest=f"{RUN}/manifest.json",
    log:
        f"{RUN}/logs/aggregate.log",
    localrule: True
    conda:
        "../../environment.yml"
    params:
        code=wiring.code("result.py", "pipeline/aggregate.py"),
    script:
        "../scripts/aggregate.py"
