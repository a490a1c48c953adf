from perp.pipeline.joblog import logged
from perp.studies.audit import write_audit

with logged(snakemake.log[0]):
    write_audit(*snakemake.input, snakemake.output.audit)
