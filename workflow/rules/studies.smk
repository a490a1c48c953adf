COVERAGE = study.side_study("coverage")
TRUNCATION = study.side_study("truncation")


rule theory:
    output:
        truth=f"{RUN}/truth.csv",
        curve=f"{RUN}/studies/curve.csv",
        constants=f"{RUN}/constants.csv",
    log:
        f"{RUN}/logs/theory.log",
    localrule: True
    conda:
        "../../environment.yml"
    params:
        models=lambda wildcards: study.models(),
        code=wiring.code("studies/theory.py"),
    script:
        "../scripts/theory.py"


rule audit:
    input:
        estimates=f"{RUN}/estimates.csv",
        truth=f"{RUN}/truth.csv",
        manifest=f"{RUN}/manifest.json",
    output:
        audit=f"{RUN}/audit.csv",
    log:
        f"{RUN}/logs/audit.log",
    localrule: True
    conda:
        "../../environment.yml"
    params:
        code=wiring.code("studies/audit.py", "studies/published.csv"),
    script:
        "../scripts/audit.py"


rule coverage:
    output:
        summary=f"{RUN}/studies/coverage_{{model}}.csv",
        runs=f"{RUN}/studies/intervals_{{model}}.csv",
    log:
        f"{RUN}/logs/coverage_{{model}}.log",
    conda:
        "../../environment.yml"
    resources:
        runtime=lambda wildcards, attempt: wiring.trial_minutes(COVERAGE[wildcards.model], attempt),
        mem_mb=lambda wildcards, attempt: wiring.grown(1500, attempt),
    params:
        asked=lambda wildcards: COVERAGE[wildcards.model],
        code=wiring.code("result.py", "studies/trials.py"),
    script:
        "../scripts/coverage_study.py"


rule truncation:
    output:
        bias=f"{RUN}/studies/truncation_{{model}}.csv",
    log:
        f"{RUN}/logs/truncation_{{model}}.log",
    conda:
        "../../environment.yml"
    resources:
        runtime=lambda wildcards, attempt: wiring.trial_minutes(
            TRUNCATION[wildcards.model], attempt
        ),
        mem_mb=lambda wildcards, attempt: wiring.grown(1500, attempt),
    params:
        asked=lambda wildcards: TRUNCATION[wildcards.model],
        code=wiring.code("result.py", "studies/trials.py"),
    script:
        "../scripts/truncation.py"


rule brownian:
    output:
        running=f"{RUN}/studies/brownian.csv",
        tails=f"{RUN}/studies/brownian_tails.csv",
    log:
        f"{RUN}/logs/brownian.log",
    conda:
        "../../environment.yml"
    resources:
        runtime=lambda wildcards, attempt: wiring.grown(
            3 + study.settings.brownian.samples / 1e6, attempt
        ),
        mem_mb=lambda wildcards, attempt: wiring.grown(1000, attempt),
    params:
        seed=study.settings.seed,
        samples=study.settings.brownian.samples,
        code=wiring.code("studies/brownian.py"),
    script:
        "../scripts/brownian.py"
