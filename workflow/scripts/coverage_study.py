from perp.pipeline.joblog import logged
from perp.studies.trials import write_coverage

with logged(snakemake.log[0]):
    write_coverage(snakemake.params.asked, **snakemake.output)
