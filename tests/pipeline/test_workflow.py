"""One tiny study through the real Snakemake, and then each way in which people return to it."""

import re
import shutil
import subprocess

import pytest

from perp.files import slug
from perp.studies.audit import printed_covers
from tests.pipeline.support import (
    assert_replays,
    configure,
    contents,
    estimates,
    experiment,
    manifest,
    snakemake,
)
from tests.support import CASES, ROOT, TRUTH, rows

ODD = '=a_b & 50% $x^2$ {y} <b>é</script> \\ ../"θ中'
PAPER = ["crude", "state_independent", "state_dependent"]
DRAWN = ("tables/*", "figures/*", "html/*", "appendix.tex")


def settings(deltas, **more):
    first = experiment(
        deltas=deltas,
        methods=[*PAPER, "mixture"],
        n_star_factor=10,
        max_steps=1000,
        coverage={"delta": 0.1, "seeds": 20, "samples": [100]},
        truncation={"delta": 0.1, "samples": 1000},
    )
    second = experiment(
        name=ODD, model=str(CASES / "ruin-history.yaml"), deltas=[0.5], methods=["auto"]
    )
    return {
        "experiments": [first, second],
        "budget": 0.05,
        "workers": 2,
        "brownian": {"samples": 1000},
        **more,
    }


def test_a_study_from_first_run_to_report(tmp_path):
    configure(tmp_path, **settings([0.1]))
    assert "has a budget of" in snakemake(tmp_path)
    results = tmp_path / "results" / "quick"
    check_numbers(tmp_path)
    check_text_stays_text(results)
    assert "Nothing to be done" in snakemake(tmp_path)
    assert_replays(tmp_path)

    # Adding a delta runs its cells alone.
    before = estimates(tmp_path)
    configure(tmp_path, **settings([1e-9, 0.1]))
    printed = snakemake(tmp_path)
    assert re.findall(r"wildcards: job=(.*)", printed) == ["arch_1_0.75.1e-09"]
    assert not re.search("rule (coverage|truncation|brownian):", printed)
    assert estimates(tmp_path)[4:] == before
    assert (
        r"$\Delta=0.000000001$ & 0 & N/A & N/A\\"
        in (results / "tables/arch_1_0.75_crude.tex").read_text()
    )

    # A figure setting only redraws.
    configure(tmp_path, **settings([1e-9, 0.1], figures={"width": 5, "formats": ["svg"]}))
    planned = set(re.findall(r"rule (\w+):", snakemake(tmp_path, "--dry-run")))
    assert planned == {"draw_model", "draw_coverage", "draw_truncation", "draw_brownian", "all"}

    # The CSV files alone give the same bytes again.
    configure(tmp_path, **settings([1e-9, 0.1]))
    copy = tmp_path / "results" / "a b & 50%"
    shutil.copytree(
        results,
        copy,
        ignore=shutil.ignore_patterns("shards", "checkpoints", "figures", "tables", ".drawn"),
    )
    snakemake(tmp_path, "--config", f"run={copy.name}", "redraw=true")
    assert contents(copy, *DRAWN) == contents(results, *DRAWN)

    snakemake(tmp_path, "--report", "report.html")
    page = (tmp_path / "report.html").read_text()
    assert all(
        words in page
        for words in ("Brownian example", "A zip plot", "provenance.html", "audit.html")
    )


def check_numbers(folder):
    *paper, own = estimates(folder)
    for row in paper:
        truth = float(TRUTH[row["model"], 0.1]["probability"])
        assert (float(row["level"]), row["quantity"]) == (10, "stationary squared return")
        assert abs(float(row["estimate"]) - truth) < 4 * float(row["std_error"])
    assert (own["method"], float(own["estimate"])) == ("mixture", pytest.approx(0.7823, abs=2e-4))
    audit = rows(folder / "results/quick/audit.csv")
    assert [(row["method"], row["published"]) for row in audit] == list(
        zip(PAPER, ["0.0665", "0.0684", "0.068"], strict=True)
    )
    assert {"seed", "config", "versions", "commit", "cpu", "cells", "format_version"} <= manifest(
        folder
    ).keys()


def check_text_stays_text(results):
    assert rows(results / "estimates.csv")[-1]["model"] == f"'{ODD}"
    assert (results / "figures" / f"cv_{slug(ODD)}.pdf").exists()
    assert "<b>é" not in (results / "html" / f"estimates_{slug(ODD)}.html").read_text()
    assert r"=a\_b \& 50\% \$x\textasciicircum{}2\$ \{y\}" in (results / "appendix.tex").read_text()
    if shutil.which("pdflatex"):
        snakemake(results.parent.parent, "pdf")
        assert (results / "appendix.pdf").read_bytes().startswith(b"%PDF")


def test_the_audit_finds_the_eight_printed_intervals_that_miss():
    verdicts = [
        (
            row["method"],
            printed_covers(
                row["ci_low"],
                row["ci_high"],
                float(TRUTH[row["model"], float(row["delta"])]["probability"]),
            ),
        )
        for row in rows(ROOT / "src/perp/studies/published.csv")
    ]
    assert [verdicts.count((method, False)) for method in PAPER] == [0, 4, 4]
    assert (len(verdicts), verdicts.count(("crude", None))) == (75, 6)


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_each_reference_table_and_the_macros_need_no_package(tmp_path):
    tables = shutil.copytree(ROOT / "results/reference/tables", tmp_path / "tables")
    inputs = "\n\n".join(rf"\input{{tables/{path.name}}}" for path in sorted(tables.iterdir()))
    cited = r"\typeout{index=\csname perp@markov@tail_index\endcsname}"
    cited += r"\perpvalue{arch_1_0.75}{c_delta@0.1}"
    (tmp_path / "paper.tex").write_text(
        rf"\documentclass{{article}}\begin{{document}}{inputs}{cited}\end{{document}}"
    )
    log = subprocess.check_output(
        ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", "paper.tex"], cwd=tmp_path
    )
    assert b"index=1.60311" in log
