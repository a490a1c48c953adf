from perp.pipeline.joblog import logged
from perp.studies.brownian import write_brownian

with logged(snakemake.log[0]):
    write_brownian(snakemake.params.seed, snakemake.params.samples, **snakemake.output)
