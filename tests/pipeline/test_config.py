import json
import subprocess
import sys

import pytest

from perp import PerpError
from perp.pipeline import preflight
from perp.pipeline.study import Study
from tests.pipeline.support import ARCH, configure, experiment, snakemake
from tests.support import CASES, ROOT


def test_the_default_study_is_the_papers_75_cells_and_the_mixture():
    study = Study({}, ROOT / "config.yaml")
    cells = {(s.cell.name, s.cell.delta, s.cell.method): s for s in study.shards}
    assert (study.run, len(cells), {s.seconds for s in study.shards}) == ("quick", 100, {2})
    assert cells["markov", 0.002, "state_independent"].cell.choices == {"a": 0.9, "n_star": 6215}
    assert cells["arch_2_0.8", 1e-5, "state_independent"].cell.choices["n_star"] == 116


def test_the_papers_budget_has_its_own_folder_and_is_announced(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    study = Study({"budget": "paper"}, ROOT / "config.yaml")
    assert study.run == "paper"
    assert sum(s.seconds for s in study.shards if s.cell.method != "mixture") == 20 * 3600
    assert (
        "26.7 hours of core time: from scratch, at least 6.7 hours on 4 core(s)"
        in preflight.check(study, 4)[0]
    )
    hour = "markov.0.1.crude.0"
    assert (study.minutes(hour, 1), study.group(hour), len(study.jobs)) == (77, None, 100)


def test_streams_follow_a_cells_content_and_not_its_place_or_spelling():
    def keys(*experiments, **config):
        return [shard.cell.key for shard in Study({"experiments": experiments, **config}).shards]

    (key,) = keys(experiment())
    respelled = experiment(
        name="other",
        model={"of": "Squared_Return", **ARCH, "alpha1": 0.75},
        deltas=[0.5, "1e-1"],
        max_steps=5,
    )
    assert keys(respelled)[1] == key
    assert keys(experiment(model=str(CASES / "arch.yaml"))) == [key]
    assert key not in keys(experiment(), seed=2) + keys(experiment(model=ARCH | {"alpha0": 2}))


def test_a_change_to_a_data_file_changes_the_cell(tmp_path):
    model = {"kind": "ruin", "outflow": 1, "returns": {"file": str(tmp_path / "r.csv")}}
    orders = set()
    for content in ("r\n0.1\n", "r\n0.2\n"):
        (tmp_path / "r.csv").write_text(content)
        orders.add(Study({"experiments": [experiment(model=model)]}).shards[0].order)
    assert len(orders) == 2


@pytest.mark.parametrize(
    ("config", "words"),
    [
        ({"budgte": 3}, r"line \d+: budgte: unknown key 'budgte'. Did you mean 'budget'"),
        ({"budget": "soon"}, "budget: expected seconds"),
        ({"budget": -1}, "budget: expected seconds"),
        ({"samples": 1.5}, "samples: expected a whole number"),
        ({"workers": 0}, "workers: must be greater than or equal to 1"),
        ({"run": "../up"}, "run: names a folder"),
        ({"replay": "results/quick/manifest.json", "run": "quick"}, "its own manifest"),
        ({"replay": "none.json"}, "none.json: this manifest is damaged or missing"),
        ({"figures": {"formats": ["doc"]}}, r"figures.formats\[0\]: unknown format"),
        ({"figures": {"font": "DejaVu Sanz"}}, "figures.font: .*Did you mean 'DejaVu Sans'"),
        ({"experiments": {"a": 1}}, "experiments: must be a valid list"),
        ({"experiments": [experiment()] * 2}, r"experiments\[1\].name: .*twice"),
        ({"experiments": [experiment(delta=1)]}, "Did you mean 'deltas'"),
        ({"experiments": [experiment(deltas=[0.1, "1e-1"])]}, r"deltas\[1\]: .*twice"),
        ({"experiments": [experiment(deltas=[0])]}, r"deltas\[0\]: must be greater"),
        ({"experiments": [experiment(deltas=list(range(1, 20_002)))]}, "limit is 20,000"),
        ({"experiments": [experiment(methods=["crud"])]}, r"methods\[0\]: .*Did you mean 'crude'"),
        (
            {"experiments": [experiment(model=ARCH | {"alpha1": 4})]},
            r"experiments\[0\].model: the sum diverges",
        ),
        ({"experiments": [experiment(model="none.yaml")]}, "model: none.yaml: no such file"),
        (
            {"experiments": [experiment(model=str(CASES / "dickman.yaml"), methods=["naive"])]},
            "methods: .*does not suit",
        ),
        (
            {
                "experiments": [
                    experiment(model=str(CASES / "signed.yaml"), coverage={"delta": 0.1})
                ]
            },
            "coverage: .*true value",
        ),
    ],
)
def test_a_bad_config_names_its_key_and_cause(monkeypatch, tmp_path, config, words):
    monkeypatch.chdir(tmp_path)
    configure(tmp_path, **{"experiments": [experiment()], **config})
    with pytest.raises(PerpError, match=words):
        preflight.check(Study({}, tmp_path / "config.yaml"), 1)


def test_snakemake_stops_on_a_bad_config_before_any_job(tmp_path):
    printed = snakemake(tmp_path, "--config", "sed=3", succeeds=False)
    assert "perp: config: sed: unknown key 'sed'. Did you mean 'seed'?" in printed
    assert "Traceback" not in printed
    assert not (tmp_path / "results").exists()


def test_what_a_cluster_job_parses_imports_nothing_heavy():
    script = (
        "import json, sys, perp; from perp.pipeline import wiring; perp.WORKFLOW;"
        "wiring.Study({}).plan(); print(json.dumps(list(sys.modules)))"
    )
    loaded = json.loads(subprocess.check_output([sys.executable, "-c", script]))
    assert not {"numpy", "scipy", "numba", "pandas", "matplotlib"} & set(loaded)
