"""Runs that are really killed, or cannot write, and then resumed."""

import json
import os
import resource
import signal
import subprocess
import time

import pytest

from perp.files import write_whole
from perp.pipeline.study import Study
from tests.pipeline.support import (
    SNAKEMAKE,
    assert_replays,
    configure,
    experiment,
    manifest,
    snakemake,
)
from tests.support import ROOT

TARGET = "results/quick/estimates.csv"
PROFILE = ["--workflow-profile", str(ROOT / "profiles/default")]


def saved_blocks(folder):
    return [
        json.loads(p.read_text())["stream"]["blocks"]
        for p in sorted(folder.glob("results/quick/checkpoints/[!.]*"))
    ]


def kill_when(folder, moment, sign=signal.SIGKILL):
    process = subprocess.Popen(
        [*SNAKEMAKE, TARGET, *PROFILE, "--cores", "2"],
        cwd=folder,
        start_new_session=True,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
    )
    while not moment():
        assert process.poll() is None, "the run ended before the moment to kill it"
        time.sleep(0.005)
    os.killpg(process.pid, sign)
    process.wait()
    snakemake(folder, "--unlock")


def test_a_run_killed_at_several_points_loses_nothing_and_equals_its_replay(tmp_path):
    configure(
        tmp_path,
        experiments=[experiment(methods=["mixture", "state_independent"])],
        budget=3,
        workers=2,
        checkpoint_seconds=0.05,
    )
    results, history = tmp_path / "results/quick", []
    moments = [
        (lambda: any(results.glob("logs/simulate/*")), signal.SIGKILL),  # before any work
        (lambda: saved_blocks(tmp_path), signal.SIGKILL),  # within the first shard
        (
            lambda: len(saved_blocks(tmp_path)) > 2,
            signal.SIGTERM,
        ),  # within the second, as a scheduler would
        (lambda: any(results.glob("logs/aggregate.log")), signal.SIGKILL),  # at aggregation
    ]
    for moment, sign in moments:
        kill_when(tmp_path, moment, sign)
        history.append(saved_blocks(tmp_path))
    snakemake(tmp_path, TARGET, *PROFILE)
    final = saved_blocks(tmp_path)
    assert 0 < sum(history[1]) < sum(history[2]) < sum(final)
    assert final == [count for cell in manifest(tmp_path)["cells"] for count in cell["blocks"][0]]
    assert "resuming after" in (results / "logs/simulate/arch_1_0.75.0.1.log").read_text()
    assert_replays(tmp_path, cores=2)


def test_a_write_that_runs_out_of_room_leaves_the_old_file_whole(tmp_path):
    path = tmp_path / "plan.json"
    write_whole(path, "old")
    plan, limits = Study({}).plan(), resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (1000, limits[1]))
    try:
        with pytest.raises(OSError, match=r"plan\.json"):
            write_whole(path, plan)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]
