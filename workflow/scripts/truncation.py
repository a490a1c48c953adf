from perp.pipeline.joblog import logged
from perp.studies.trials import write_truncation

with logged(snakemake.log[0]):
    write_truncation(snakemake.params.asked, snakemake.output.bias)
