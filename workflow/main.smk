# perp.pipeline.wiring says how these rules make the files on disk decide what runs.
from snakemake.utils import min_version

from perp.pipeline import wiring
from perp.report import browser, summary
from perp.report.study import Study

min_version("9.27")

# As a module of another workflow there is no file: the settings are those passed as `config`.
CONFIG_FILE = globals().get("CONFIG_FILE")
perp_run = wiring.Run(Study, workflow, config, CONFIG_FILE, logger)
study, RUN = perp_run.study, perp_run.folder

if browser.opening(study):

    report: browser.opening(study)


include: "rules/common.smk"


rule reproduce:
    input:
        perp_run.paths(
            ["estimates.csv", "audit.csv", "manifest.json", "appendix.tex", "summary.md"]
        ),
        perp_run.paths(study.tasks["draw"].outputs),
    localrule: True


include: "rules/expand.smk"


if not study.redraw:

    include: "rules/simulate.smk"
    include: "rules/studies.smk"


include: "rules/theory.smk"
include: "rules/report.smk"


onstart:
    perp_run.forget_first_release()


onsuccess:
    if perp_run.has_finished("summary"):
        logger.info(summary.for_the_terminal(study.folder))
