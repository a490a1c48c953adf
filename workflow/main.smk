from snakemake.utils import min_version

from perp.pipeline import wiring

min_version("9.0")

# As a module of another workflow there is no file: the settings are those passed as `config`.
CONFIG_FILE = globals().get("CONFIG_FILE")
study = wiring.load(workflow, config, CONFIG_FILE, logger)
RUN = str(study.folder)
FORMATS = study.settings.figures.formats
MODELS = wiring.names(study)
COVERED = wiring.names(study, "coverage")
TRUNCATED = wiring.names(study, "truncation")
BROWNIAN = ["brownian"] * study.settings.brownian.enabled
FIGURES = [
    *(f"{kind}_{model}" for model in MODELS for kind in wiring.MODEL_FIGURES),
    *(f"coverage_{model}" for model in COVERED),
    *(f"truncation_{model}" for model in TRUNCATED),
    *BROWNIAN,
]


report: "report/study.rst"


include: "rules/common.smk"


rule reproduce:
    input:
        f"{RUN}/estimates.csv",
        f"{RUN}/audit.csv",
        f"{RUN}/manifest.json",
        f"{RUN}/appendix.tex",
        [f"{RUN}/figures/{name}.{kind}" for name in FIGURES for kind in FORMATS],
        wiring.stamp(study, "tables", "tables"),
        [wiring.stamp(study, name, "figures") for name in FIGURES],
    localrule: True


if not study.redraw:

    include: "rules/simulate.smk"
    include: "rules/studies.smk"


include: "rules/tables.smk"
include: "rules/figures.smk"
