from perp.pipeline.aggregate import aggregate
from perp.pipeline.joblog import logged

with logged(snakemake.log[0]):
    aggregate(snakemake.input.plan, snakemake.output.estimates, snakemake.output.manifest)
