from perp.pipeline.joblog import logged
from perp.report.figures.model import draw_model

with logged(snakemake.log[0]):
    draw_model(
        snakemake.wildcards.model,
        **snakemake.input,
        paths=snakemake.output.figures,
        style=snakemake.params.style,
    )
