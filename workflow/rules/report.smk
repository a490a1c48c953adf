rule draw:
    input:
        perp_run.task_inputs("draw"),
    output:
        figures=outputs("draw"),
    log:
        f"{RUN}/logs/draw.log",
    localrule: True
    conda:
        "../../environment.yml"
    params:
        job=wiring.job("perp.report.figures.drawing"),
    shell:
        "{params.job} draw > {log:q}"


rule tables:
    input:
        perp_run.task_inputs("tables"),
    output:
        outputs("tables")[:-1],
        appendix=f"{RUN}/appendix.tex",
    log:
        f"{RUN}/logs/tables.log",
    localrule: True
    conda:
        "../../environment.yml"
    params:
        job=wiring.job("perp.report.tables.document"),
    shell:
        "{params.job} tables > {log:q}"


rule summary:
    input:
        perp_run.task_inputs("summary"),
    output:
        outputs("summary"),
    log:
        f"{RUN}/logs/summary.log",
    localrule: True
    conda:
        "../../environment.yml"
    params:
        job=wiring.job("perp.report.summary"),
    shell:
        "{params.job} summary > {log:q}"


rule pdf:
    input:
        perp_run.task_inputs("pdf"),
    output:
        pdf=f"{RUN}/appendix.pdf",
    log:
        f"{RUN}/logs/pdf.log",
    localrule: True
    conda:
        "../../environment.yml"
    params:
        job=wiring.job("perp.report.pdf"),
    shell:
        "{params.job} pdf > {log:q}"
