from perp.experiment.audit import write_audit
from perp.experiment.joblog import logged

with logged(snakemake.log[0]):
    write_audit(*snakemake.input, snakemake.output.audit)
