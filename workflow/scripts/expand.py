from perp.pipeline.job import reported

with reported():
    snakemake.params.expansion.carry_out()
