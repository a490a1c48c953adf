from perp.experiment.joblog import logged
from perp.experiment.theory import write_theory

with logged(snakemake.log[0]):
    write_theory(snakemake.params.models, **snakemake.output)
