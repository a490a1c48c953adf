from perp.experiment.joblog import logged
from perp.files import write_whole

with logged(snakemake.log[0]):
    write_whole(snakemake.output.plan, snakemake.params.plan)
