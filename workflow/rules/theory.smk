# A redraw works the true values out only if the folder lacks them.
if not study.redraw or perp_run.is_due("theory"):

    rule theory:
        input:
            perp_run.task_inputs("theory"),
        output:
            truth=update(f"{RUN}/truth.csv"),
            curve=update(f"{RUN}/studies/curve.csv"),
            constants=update(f"{RUN}/constants.csv"),
        log:
            f"{RUN}/logs/theory.log",
        localrule: True
        conda:
            "../../environment.yml"
        params:
            job=wiring.job("perp.studies.theory"),
        shell:
            "{params.job} theory > {log:q}"


rule audit:
    input:
        perp_run.task_inputs("audit"),
    output:
        audit=update(f"{RUN}/audit.csv"),
    log:
        f"{RUN}/logs/audit.log",
    localrule: True
    conda:
        "../../environment.yml"
    params:
        job=wiring.job("perp.studies.audit"),
    shell:
        "{params.job} audit > {log:q}"
