"""The committed run meets the standard set for a default run."""

import shutil
import subprocess

import pytest
from scipy import stats

from perp.pipeline.cells import budget_of
from perp.report.study import Study
from tests.pipeline.support import contents, snakemake, started
from tests.support import ROOT, TRUTH, rows

REFERENCE = ROOT / "results" / "reference"


def test_every_cell_agrees_with_the_truth_and_outdoes_the_papers_sample_size():
    published = {
        (r["model"], float(r["delta"]), r["method"]): r
        for r in rows(ROOT / "src/perp/studies/published.csv")
    }
    cells = rows(REFERENCE / "estimates.csv")
    assert len(cells) == 100
    for cell in cells:
        place, samples = (cell["model"], float(cell["delta"])), int(cell["samples"])
        truth = float(TRUTH[place]["probability"])
        if cell["method"] == "crude":
            assert stats.binomtest(int(cell["hits"]), samples, truth).pvalue > 2 * stats.norm.sf(4)
        else:
            assert abs(float(cell["estimate"]) - truth) < 4 * float(cell["std_error"])
        if printed := published.get((*place, cell["method"])):
            half = printed["cv"] and (float(printed["ci_high"]) - float(printed["ci_low"])) / 2
            assert samples >= (
                (1.96 * float(printed["cv"]) * float(printed["estimate"]) / half) ** 2
                if half
                else 55_000
            )


def test_all_importance_sampled_cells_but_one_are_reliable_and_agree_as_their_errors_say():
    cells = [cell for cell in rows(REFERENCE / "estimates.csv") if cell["method"] != "crude"]
    flagged = [(c["model"], c["delta"], c["method"]) for c in cells if c["reliable"] != "True"]
    assert flagged == [("arch_2_0.75", "1e-05", "state_dependent")]
    truths = [float(TRUTH[c["model"], float(c["delta"])]["probability"]) for c in cells]
    squares = sum(
        ((float(cell["estimate"]) - truth) / float(cell["std_error"])) ** 2
        for cell, truth in zip(cells, truths, strict=True)
    )
    assert 0.001 < stats.chi2.cdf(squares, 75) < 0.999


def test_its_config_has_the_default_cells_within_the_papers_time():
    default, long = (Study({}, ROOT / name) for name in ("config.yaml", "reference.yaml"))
    assert [each[0].cell for each in long.shards] == [each[0].cell for each in default.shards]
    for shards in long.shards:
        assert 2 <= budget_of(shards) <= (3600 if shards[0].cell.name == "markov" else 300)


def test_it_redraws_with_no_simulation(tmp_path):
    copy = shutil.copytree(
        REFERENCE, tmp_path / "results/reference", ignore=shutil.ignore_patterns("tables", ".drawn")
    )
    config = ["--config", "run=reference", "log=full"]
    printed = snakemake(tmp_path, "results/reference/appendix.tex", *config)
    assert started(printed) == ["expand", "audit", "tables"]
    kept = ("tables/*", "appendix.tex", "*.csv", "manifest.json")
    assert contents(copy, *kept) == contents(REFERENCE, *kept)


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
