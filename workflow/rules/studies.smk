rule coverage:
    input:
        perp_run.task_inputs("coverage_{model}"),
    output:
        summary=update(f"{RUN}/studies/coverage_{{model}}.csv"),
        runs=update(f"{RUN}/studies/intervals_{{model}}.csv"),
    log:
        f"{RUN}/logs/coverage_{{model}}.log",
    conda:
        "../../environment.yml"
    resources:
        runtime=perp_run.task_minutes("coverage_{model}"),
        mem_mb=lambda wildcards, attempt: wiring.grown(1500, attempt),
    params:
        job=wiring.job("perp.studies.coverage"),
    shell:
        "{params.job} coverage_{wildcards.model:q} > {log:q}"


rule truncation:
    input:
        perp_run.task_inputs("truncation_{model}"),
    output:
        bias=update(f"{RUN}/studies/truncation_{{model}}.csv"),
    log:
        f"{RUN}/logs/truncation_{{model}}.log",
    conda:
        "../../environment.yml"
    resources:
        runtime=perp_run.task_minutes("truncation_{model}"),
        mem_mb=lambda wildcards, attempt: wiring.grown(1500, attempt),
    params:
        job=wiring.job("perp.studies.truncation"),
    shell:
        "{params.job} truncation_{wildcards.model:q} > {log:q}"


rule c_delta:
    input:
        perp_run.task_inputs("c_delta_{model}"),
    output:
        scan=update(f"{RUN}/studies/c_delta_{{model}}.csv"),
    log:
        f"{RUN}/logs/c_delta_{{model}}.log",
    conda:
        "../../environment.yml"
    resources:
        runtime=perp_run.task_minutes("c_delta_{model}"),
        mem_mb=lambda wildcards, attempt: wiring.grown(1500, attempt),
    params:
        job=wiring.job("perp.studies.c_delta"),
    shell:
        "{params.job} c_delta_{wildcards.model:q} > {log:q}"


rule brownian:
    input:
        perp_run.task_inputs("brownian"),
    output:
        running=update(f"{RUN}/studies/brownian.csv"),
        tails=update(f"{RUN}/studies/brownian_tails.csv"),
    log:
        f"{RUN}/logs/brownian.log",
    conda:
        "../../environment.yml"
    resources:
        runtime=perp_run.task_minutes("brownian"),
        mem_mb=lambda wildcards, attempt: wiring.grown(1500, attempt),
    params:
        job=wiring.job("perp.studies.brownian"),
    shell:
        "{params.job} brownian > {log:q}"
