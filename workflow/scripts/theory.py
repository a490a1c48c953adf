from perp.pipeline.joblog import logged
from perp.studies.theory import write_theory

with logged(snakemake.log[0]):
    write_theory(snakemake.params.models, **snakemake.output)
