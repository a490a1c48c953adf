from perp.experiment.joblog import logged
from perp.experiment.audit import write_audit

with logged(snakemake.log[0]):
    write_audit(*snakemake.input, snakemake.output.audit)
