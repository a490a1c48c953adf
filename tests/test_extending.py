"""A new sampler and a new figure are each one file and one line."""

import os
import shutil

import pytest

from tests.pipeline.support import configure, estimates, experiment, snakemake
from tests.support import ROOT

SAMPLER = """from perp.samplers.base import Sampler
from perp.tally import Tally
import numpy as np


class Toy(Sampler):
    method = "toy"

    def prepare(self):
        pass

    def simulate(self, count, rng):
        return Tally.of(np.full(count, 0.125), count)
"""
FIGURE = """TITLE = "Toy figure"
CAPTION = "The count of each cell."


def draw(figure, results):
    figure.subplots().plot(results.cells["delta"], results.cells["samples"], label="toy count")
"""


def test_a_toy_sampler_and_a_toy_figure_reach_the_outputs(tmp_path):
    clone = tmp_path / "clone"
    for name in ("src", "workflow"):
        shutil.copytree(ROOT / name, clone / name)
    for name in ("config.yaml", "environment.yml"):
        shutil.copy(ROOT / name, clone)

    def add(file, content, registry, before, line):
        package = clone / "src/perp"
        (package / file).write_text(content)
        (package / registry).write_text(
            (package / registry).read_text().replace(before, before + line)
        )

    add(
        "samplers/toy.py",
        SAMPLER,
        "methods.py",
        "SAMPLERS = {\n",
        '"toy": Method("Toy Sampler"),\n',
    )
    figures = "report/figures"
    add(
        f"{figures}/toy.py",
        FIGURE,
        f"{figures}/__init__.py",
        "FIGURES = {\n",
        '"toy": Kind("Toys"),\n',
    )

    study = tmp_path / "study"
    toy = experiment(name="m", methods=["toy"])
    configure(study, experiments=[toy], samples=100, figures={"formats": ["pdf"]})
    snakemake(study, env=os.environ | {"PYTHONPATH": str(clone / "src")})
    results = study / "results/quick"
    assert float(estimates(study)[0]["estimate"]) == pytest.approx(0.125)
    assert "Toy Sampler" in (results / "tables/m_toy.tex").read_text()
    assert (results / "figures/toy_m.pdf").read_bytes().startswith(b"%PDF")
    assert "{figures/toy_m.pdf}{Toy figure. The count" in (results / "appendix.tex").read_text()
    assert "The count of each cell." in (results / "html/report/toy_figure.rst").read_text()
