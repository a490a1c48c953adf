rule tables:
    input:
        f"{RUN}/estimates.csv",
        f"{RUN}/audit.csv",
        f"{RUN}/constants.csv",
        f"{RUN}/manifest.json",
        [f"{RUN}/studies/coverage_{model}.csv" for model in COVERED],
        [f"{RUN}/studies/{name}.csv" for name in BROWNIAN],
    output:
        [f"{RUN}/tables/{name}.tex" for name in wiring.tables(study)],
        [
            captioned(f"{RUN}/html/estimates_{model}.html", "estimates", "table", model)
            for model in MODELS
        ],
        [
            captioned(f"{RUN}/html/{name}.html", name, "table")
            for name in wiring.shared_tables(study)
        ],
        touch(wiring.stamp(study, "tables", "tables")),
        appendix=f"{RUN}/appendix.tex",
    log:
        f"{RUN}/logs/tables.log",
    localrule: True
    conda:
        "../../environment.yml"
    script:
        "../scripts/tables.py"


rule pdf:
    input:
        [f"{RUN}/tables/{name}.tex" for name in wiring.tables(study)],
        appendix=f"{RUN}/appendix.tex",
    output:
        pdf=f"{RUN}/appendix.pdf",
    log:
        f"{RUN}/logs/pdf.log",
    localrule: True
    conda:
        "../../environment.yml"
    script:
        "../scripts/pdf.py"
