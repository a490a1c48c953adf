from perp.files import write_whole
from perp.pipeline.joblog import logged

with logged(snakemake.log[0]):
    write_whole(snakemake.output.plan, snakemake.params.plan)
