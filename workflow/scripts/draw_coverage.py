from perp.pipeline.joblog import logged
from perp.report.figures.trials import draw_coverage

with logged(snakemake.log[0]):
    draw_coverage(
        snakemake.params.name,
        **snakemake.input,
        paths=snakemake.output.figures,
        style=snakemake.params.style,
    )
