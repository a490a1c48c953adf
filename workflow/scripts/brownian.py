from perp.experiment.brownian import write_brownian
from perp.experiment.joblog import logged

with logged(snakemake.log[0]):
    write_brownian(snakemake.params.seed, snakemake.params.samples, **snakemake.output)
