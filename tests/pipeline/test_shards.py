"""Shards, checkpoints and manifests, without Snakemake."""

import json
import shutil
from pathlib import Path

import pytest

from perp import PerpError
from perp.files import write_whole
from perp.pipeline import preflight, provenance
from perp.pipeline.aggregate import aggregate
from perp.pipeline.shard import run_job
from perp.pipeline.study import Study
from perp.samplers import Sampler
from perp.samplers.base import MAX_BLOCK
from tests.pipeline.support import estimates, experiment, manifest

SHARD = Path("results/quick/shards/arch_1_0.75.0.1/arch_1_0.75.0.1.mixture.0.json")


@pytest.fixture(autouse=True)
def in_scratch(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)


def merge(folder=Path("results/quick")):
    aggregate(*(folder / name for name in ("plan.json", "estimates.csv", "manifest.json")))


def run(threads=2, **config):
    study = Study({"experiments": [experiment()], **config})
    notices = preflight.check(study, 1)
    write_whole(study.folder / "plan.json", study.plan())
    for job in study.jobs:
        run_job(study.folder / "plan.json", job, study.folder / "shards" / job, threads)
    merge(study.folder)
    return estimates(Path(), study.run), notices


@pytest.fixture
def blocks(monkeypatch):
    """The size of each block that is run, but for the pilot's."""
    sizes, original = [], Sampler.run

    def counted(self, count, seed):
        sizes.extend([count] * bool(seed.spawn_key))
        return original(self, count, seed)

    monkeypatch.setattr(Sampler, "run", counted)
    return sizes


def test_raising_the_count_adds_to_the_work_and_equals_a_fresh_run(blocks):
    run(samples=300_000)
    *whole, short = blocks
    assert short < min(whole)
    blocks.clear()
    raised, _ = run(samples=600_000)
    assert sum(blocks) == 600_000 - sum(whole)
    assert raised == run(samples=600_000, run="fresh")[0]


def test_raising_the_time_adds_to_the_work(blocks):
    run(budget=0.05, shards=2, workers=2)
    (cell,) = manifest(Path())["cells"]
    run(budget=0.3, shards=2, workers=2)
    (longer,) = manifest(Path())["cells"]
    assert sum(blocks) == sum(map(sum, longer["samples"])) > sum(map(sum, cell["samples"]))


@pytest.mark.parametrize(
    "smaller",
    [
        {"samples": 1000},
        {"budget": 1e-4, "seed": 2},
        {"samples": 9, "experiments": [experiment(name="b")]},
    ],
)
def test_a_smaller_budget_never_replaces_a_longer_run(smaller):
    before, _ = run(samples=500_000)
    with pytest.raises(PerpError, match="results/quick holds a longer run"):
        run(**smaller)
    assert estimates(Path()) == before


def test_a_smaller_count_leaves_an_unfinished_longer_runs_checkpoint_alone():
    run(samples=4 * MAX_BLOCK)
    Path("results/quick/manifest.json").unlink()
    (checkpoint,) = Path("results/quick/checkpoints").iterdir()
    before = checkpoint.read_bytes()
    assert run(samples=70_000)[0][0]["samples"] == "70000"
    assert checkpoint.read_bytes() == before


def test_work_from_other_settings_or_code_is_never_mixed_in(blocks, monkeypatch):
    run(samples=2 * MAX_BLOCK)
    run(samples=2 * MAX_BLOCK, seed=2)
    monkeypatch.setattr(provenance, "code_digest", lambda *parts: "edited")
    run(samples=2 * MAX_BLOCK, seed=2)
    assert sum(blocks) == 6 * MAX_BLOCK


def test_a_damaged_checkpoint_is_refused_by_name():
    run(samples=2 * MAX_BLOCK)
    (checkpoint,) = Path("results/quick/checkpoints").iterdir()
    checkpoint.write_text(checkpoint.read_text().replace('"blocks": 2', '"blocks": 1'))
    with pytest.raises(PerpError, match=f"{checkpoint.name}: this checkpoint is damaged"):
        run(samples=4 * MAX_BLOCK)


def edit(old, new):
    SHARD.write_text(SHARD.read_text().replace(old, new, 1))


def take_from_another_run():
    run(samples=1000, shards=2, seed=2, run="other")
    shutil.copy(str(SHARD).replace("quick", "other"), SHARD)


@pytest.mark.parametrize(
    ("harm", "words"),
    [
        (
            lambda: SHARD.write_bytes(SHARD.read_bytes()[:200]),
            "mixture.0.json: this shard is damaged",
        ),
        (lambda: edit('"count": 500', '"count": 501'), "mixture.0.json: .*checksum"),
        (lambda: SHARD.unlink(), "mixture.0.json: .*missing"),
        (lambda: SHARD.write_text("[]"), "mixture.0.json: this is not a perp shard"),
        (
            lambda: edit('"format_version": 1', '"format_version": 2'),
            "mixture.0.json: .*format version 2",
        ),
        (take_from_another_run, "mixture.0.json: this shard is foreign"),
        (
            lambda: shutil.copy(SHARD, str(SHARD).replace(".0.json", ".1.json")),
            "mixture.1.json: .*duplicate",
        ),
        (lambda: shutil.copy(SHARD, SHARD.with_name("copy.json")), "copy.json: .*duplicated"),
    ],
)
def test_a_bad_shard_is_refused_by_name(harm, words):
    run(samples=1000, shards=2)
    harm()
    with pytest.raises(PerpError, match=words):
        merge()


def test_a_replay_repeats_every_bit_and_says_when_the_machine_differs():
    cells = [
        experiment(methods=["crude", "state_independent", "mixture", "auto"], deltas=[0.1, 1e-5])
    ]
    first, _ = run(budget=0.1, shards=2, workers=2, experiments=cells)
    path = Path("results/quick/manifest.json")
    assert run(threads=1, replay=str(path))[0] == first
    stored = json.loads(path.read_text())
    path.write_text(
        json.dumps(stored | {"cpu": "Abacus", "versions": stored["versions"] | {"numba": "0.1"}})
    )
    _, notices = run(replay=str(path), run="again")
    assert "numba was 0.1" in notices[0]
    assert "the CPU was Abacus" in notices[0]
    assert len(manifest(Path(), "again")["replay"]["differences"]) == 2
