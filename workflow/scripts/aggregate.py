from perp.experiment.joblog import logged
from perp.experiment.aggregate import aggregate

with logged(snakemake.log[0]):
    aggregate(snakemake.input.plan, snakemake.output.estimates, snakemake.output.manifest)
