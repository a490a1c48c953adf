from perp.pipeline.joblog import logged
from perp.report.tables.document import write_tables

with logged(snakemake.log[0]):
    write_tables(snakemake.output.appendix)
