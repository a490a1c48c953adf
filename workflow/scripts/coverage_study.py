from perp.experiment.joblog import logged
from perp.experiment.trials import write_coverage

with logged(snakemake.log[0]):
    write_coverage(snakemake.params.asked, **snakemake.output)
