rule draw_model:
    input:
        cells=f"{RUN}/estimates.csv",
        truth=f"{RUN}/truth.csv",
        curve=f"{RUN}/studies/curve.csv",
    output:
        [
            touch(wiring.stamp(study, f"{name}_{{model}}", "figures"))
            for name in wiring.MODEL_FIGURES
        ],
        figures=[path for name in wiring.MODEL_FIGURES for path in figure(name)],
    log:
        f"{RUN}/logs/draw_model_{{model}}.log",
    localrule: True
    conda:
        "../../environment.yml"
    params:
        style=wiring.style(study),
    script:
        "../scripts/draw_model.py"


rule draw_coverage:
    input:
        summary=f"{RUN}/studies/coverage_{{model}}.csv",
        runs=f"{RUN}/studies/intervals_{{model}}.csv",
    output:
        touch(wiring.stamp(study, "coverage_{model}", "figures")),
        figures=figure("coverage"),
    log:
        f"{RUN}/logs/draw_coverage_{{model}}.log",
    localrule: True
    conda:
        "../../environment.yml"
    params:
        name=lambda wildcards: MODELS[wildcards.model],
        style=wiring.style(study),
    script:
        "../scripts/draw_coverage.py"


rule draw_truncation:
    input:
        bias=f"{RUN}/studies/truncation_{{model}}.csv",
    output:
        touch(wiring.stamp(study, "truncation_{model}", "figures")),
        figures=figure("truncation"),
    log:
        f"{RUN}/logs/draw_truncation_{{model}}.log",
    localrule: True
    conda:
        "../../environment.yml"
    params:
        name=lambda wildcards: MODELS[wildcards.model],
        style=wiring.style(study),
    script:
        "../scripts/draw_truncation.py"


rule draw_brownian:
    input:
        running=f"{RUN}/studies/brownian.csv",
        tails=f"{RUN}/studies/brownian_tails.csv",
    output:
        touch(wiring.stamp(study, "brownian", "figures")),
        figures=figure("brownian", suffix=""),
    log:
        f"{RUN}/logs/draw_brownian.log",
    localrule: True
    conda:
        "../../environment.yml"
    params:
        style=wiring.style(study),
    script:
        "../scripts/draw_brownian.py"
