from perp.pipeline.joblog import logged
from perp.report.figures.trials import draw_truncation

with logged(snakemake.log[0]):
    draw_truncation(
        snakemake.params.name,
        snakemake.input.bias,
        paths=snakemake.output.figures,
        style=snakemake.params.style,
    )
