rule expand:
    output:
        plan=update(f"{RUN}/plan.json"),
    log:
        f"{RUN}/logs/expand.log",
    localrule: True
    conda:
        "../../environment.yml"
    params:
        expansion=lambda wildcards, output: perp_run.expansion(),
    script:
        "../scripts/expand.py"
