"""The wheel, in an environment of its own and far from the checkout."""

import os
import subprocess
import sys
import venv

import pytest

from tests.pipeline.support import estimates, experiment, snakemake
from tests.support import ROOT


def test_the_wheel_runs_a_study_and_serves_as_a_module(tmp_path):
    subprocess.run(
        [sys.executable, "-m", "build", "--outdir", tmp_path / "dist", ROOT],
        check=True,
        capture_output=True,
    )
    venv.create(tmp_path / "env")
    programs = tmp_path / "env" / "bin"
    (wheel,) = (tmp_path / "dist").glob("*.whl")
    install = [
        "--python",
        programs / "python",
        "install",
        "--no-compile",
        "-c",
        ROOT / "requirements.txt",
        wheel,
    ]
    subprocess.run([sys.executable, "-m", "pip", *install], check=True, capture_output=True)
    options = {
        "command": [programs / "snakemake"],
        "env": os.environ | {"PATH": f"{programs}:{os.defpath}"},
    }

    subprocess.run([programs / "perp", "init", "study"], cwd=tmp_path, check=True)
    study = tmp_path / "study"
    assert (study / "config.yaml").read_bytes() == (ROOT / "config.yaml").read_bytes()
    assert (study / "profiles/slurm/config.yaml").exists()
    snakemake(
        study,
        "--config",
        f"experiments={[experiment()]}",
        "samples=5000",
        "brownian=false",
        **options,
    )
    assert float(estimates(study)[0]["estimate"]) == pytest.approx(6.841329734e-02, rel=0.002)
    assert (study / "results/quick/figures/estimates_arch_1_0.75.png").exists()

    other = tmp_path / "other"
    other.mkdir()
    (other / "Snakefile").write_text(f"""import perp

module tails:
    snakefile: perp.WORKFLOW
    config: {{"samples": 5000, "experiments": {[experiment()]}}}

use rule * from tails as perp_*

rule mine:
    input: rules.perp_aggregate.output.estimates
    output: "copy.csv"
    default_target: True
    shell: "cp {{input}} {{output}}"
""")
    snakemake(other, **options)
    assert (other / "copy.csv").exists()
    assert estimates(other) == estimates(study)
