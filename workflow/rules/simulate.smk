rule simulate:
    input:
        perp_run.shard_inputs,
    output:
        # The shards themselves are no output, so that Snakemake never deletes one.
        receipt=touch(f"{RUN}/.done/{{job,[^/]+}}"),
    log:
        f"{RUN}/logs/simulate/{{job}}.log",
    group:
        lambda wildcards: perp_run.plan.group(wildcards.job)
    conda:
        "../../environment.yml"
    threads: study.settings.workers
    resources:
        runtime=lambda wildcards, threads, attempt: wiring.grown(
            perp_run.plan.minutes(wildcards.job, threads), attempt
        ),
        mem_mb=lambda wildcards, threads, attempt: wiring.grown(900 + 100 * threads, attempt),
        turn=1,
    params:
        job=wiring.job("perp.pipeline.shard"),
    shell:
        "{params.job} {wildcards.job:q} {threads} > {log:q}"


rule aggregate:
    input:
        perp_run.record_inputs,
    output:
        estimates=update(f"{RUN}/estimates.csv"),
        manifest=update(f"{RUN}/manifest.json"),
    log:
        f"{RUN}/logs/aggregate.log",
    localrule: True
    conda:
        "../../environment.yml"
    params:
        job=wiring.job("perp.pipeline.aggregate"),
    shell:
        "{params.job} > {log:q}"
