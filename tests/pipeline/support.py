import json
import os
import subprocess
import sys

from tests.support import ROOT, rows

ARCH = {"kind": "arch", "alpha0": 1, "alpha1": "3/4", "of": "squared_return"}
SNAKEMAKE = [sys.executable, "-m", "snakemake", "--snakefile", str(ROOT / "Snakefile")]


def experiment(**changes):
    return {
        "name": "arch_1_0.75",
        "model": ARCH,
        "deltas": [0.1],
        "methods": ["mixture"],
        **changes,
    }


def configure(folder, **config):
    folder.mkdir(exist_ok=True)
    (folder / "config.yaml").write_text(json.dumps({"brownian": False, **config}, indent=1))


def snakemake(folder, *arguments, command=SNAKEMAKE, succeeds=True, cores=2, **options):
    """What Snakemake printed."""
    done = subprocess.run(
        [*command, *map(str, arguments), *(["--cores", str(cores)] if cores else [])],
        cwd=folder,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        **options,
    )
    assert (done.returncode == 0) == succeeds, done.stdout
    return done.stdout


def estimates(folder, run="quick"):
    """Every column that a replay must repeat."""
    return [row | {"seconds": ""} for row in rows(folder / "results" / run / "estimates.csv")]


def manifest(folder, run="quick"):
    return json.loads((folder / "results" / run / "manifest.json").read_text())


def assert_replays(folder, cores=1):
    replay = ["--config", "replay=results/quick/manifest.json"]
    snakemake(folder, "results/replay/estimates.csv", *replay, cores=cores)
    assert estimates(folder, "replay") == estimates(folder)
    assert manifest(folder, "replay")["replay"] == {
        "of": "quick",
        "identical": True,
        "differences": [],
    }


def contents(folder, *patterns):
    return {
        os.path.relpath(p, folder): p.read_bytes()
        for pattern in patterns
        for p in folder.glob(pattern)
    }
