from perp.pipeline.joblog import logged
from perp.report.figures.brownian import draw_brownian

with logged(snakemake.log[0]):
    draw_brownian(**snakemake.input, paths=snakemake.output.figures, style=snakemake.params.style)
