"""The shipped profile, on the real Slurm that `make test-cluster` starts."""

import re
import subprocess

import pytest

from tests.pipeline.support import assert_replays, configure, estimates, experiment, snakemake
from tests.support import ROOT, TRUTH

pytestmark = pytest.mark.cluster

ON_SLURM = [
    "--profile",
    ROOT / "profiles/slurm",
    "--slurm-init-seconds-before-status-checks",
    2,
    "--seconds-between-status-checks",
    2,
    "--latency-wait",
    5,
]


def submitted():
    """Each job's CPUs, minutes and megabytes, in order."""
    lines = subprocess.check_output(
        ["squeue", "--noheader", "--states=all", "--sort=i", "--format=%C %l %m"], text=True
    )
    return [tuple(line.split()) for line in lines.splitlines()]


def test_short_jobs_go_as_one_and_the_run_replays_locally(tmp_path):
    cells = experiment(deltas=[0.1, 0.05, 1e-5], methods=["state_independent", "mixture"])
    configure(tmp_path, experiments=[cells], budget=0.2, workers=2)
    before = len(submitted())
    snakemake(tmp_path, *ON_SLURM, cores=None)
    assert submitted()[before:] == [("2", "9:00", "1100M")]
    assert (tmp_path / "results/quick/appendix.tex").exists()
    for row in estimates(tmp_path):
        truth = float(TRUTH[row["model"], float(row["delta"])]["probability"])
        assert abs(float(row["estimate"]) - truth) < 4 * float(row["std_error"])
    assert_replays(tmp_path)


def test_a_cancelled_job_is_retried_with_more_room_and_resumes(tmp_path):
    configure(tmp_path, experiments=[experiment()], budget=6, checkpoint_seconds=0.2)
    before = len(submitted())
    watch = (
        "until ls results/quick/checkpoints/*.json; do sleep 0.1; done; scancel --partition=test"
    )
    with subprocess.Popen(
        ["timeout", "120", "sh", "-c", watch], cwd=tmp_path, stderr=subprocess.DEVNULL
    ):
        snakemake(tmp_path, "results/quick/estimates.csv", *ON_SLURM, cores=None)
    assert submitted()[before:] == [("1", "3:00", "1000M"), ("1", "4:00", "1500M")]
    assert re.search(
        r"resuming after \d+",
        (tmp_path / "results/quick/logs/simulate/arch_1_0.75.0.1.log").read_text(),
    )
    assert_replays(tmp_path)
