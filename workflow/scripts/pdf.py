from perp.pipeline.joblog import logged
from perp.report.pdf import compile_pdf

with logged(snakemake.log[0]):
    compile_pdf(snakemake.input.appendix, snakemake.output.pdf)
