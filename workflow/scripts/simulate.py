from perp.pipeline.joblog import logged
from perp.pipeline.shard import run_job

with logged(snakemake.log[0]):
    run_job(
        snakemake.input.plan, snakemake.wildcards.job, snakemake.output.shards, snakemake.threads
    )
