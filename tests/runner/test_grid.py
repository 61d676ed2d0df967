"""A grid of scenarios: each has the bits of that study alone, however the grid was run."""

import json

import numpy as np
import pytest

import smsim
from smsim import InputError, SmsimWarning
from smsim.runner import stored_work
from tests.runner.lab import assert_same, snapshot

MODEL = """
time = "discrete"
states = ["up", "down"]
up = ["up"]
initial = "up"

[parameters]
rate = 0.1
repair = 0.5

[[transitions]]
from = "up"
to = "down"
probability = 1
sojourn = { law = "geometric", p = "rate" }

[[transitions]]
from = "down"
to = "up"
probability = 1
sojourn = { law = "geometric", p = "repair" }
"""


@pytest.fixture
def grid(lab):
    """The lab's study, with 12 replications of four scenarios."""
    (lab.folder / "model.toml").write_text(MODEL)
    lab.edit("study.toml", "replications = 400", "replications = 12")
    lab.edit("study.toml", '["availability"]', '["availability"]\nname = "Grid"')
    lab.study.write_text(lab.study.read_text() + "[vary]\nrate = [0.1, 0.2]\nrepair = [0.5, 0.8]\n")
    return lab


def test_each_scenario_has_the_bits_of_that_study_alone_and_its_own_truth(grid):
    results = grid.run()
    data = results["availability"]
    assert data["estimate"].dims == ("scenario", "estimator", "horizon", "replication", "t")
    assert data["rate"].values.tolist() == [0.1, 0.1, 0.2, 0.2]
    assert data["repair"].values.tolist() == [0.5, 0.8, 0.5, 0.8]
    a, b = data["rate"], data["repair"]
    exact = (b + a * (1 - a - b) ** data["t"]) / (a + b)
    np.testing.assert_allclose(data["truth"], exact, rtol=1e-12)
    for factors, _, own in smsim.split_scenarios(results):
        assert_same(own, smsim.run(smsim.load_study(grid.study, factors), jobs=1))
    assert sorted(path.name for path in grid.out.iterdir() if path.is_dir()) == []


def test_a_new_level_is_all_that_is_computed_and_a_dropped_one_is_not_lost(grid):
    first = grid.run()
    grid.edit("study.toml", "[0.1, 0.2]", "[0.05, 0.1]")
    results, computed = grid.counted()
    assert computed == 2 * 12 + 1
    assert_same(results, grid.run(out=None))
    grid.edit("study.toml", "[0.05, 0.1]", "[0.1, 0.2]")
    results, computed = grid.counted()
    assert computed == 1
    assert_same(results, first)


def test_a_finished_study_can_become_a_scenario_of_a_grid(grid):
    smsim.run(
        smsim.load_study(grid.study, {"rate": 0.2, "repair": 0.5}), grid.out, jobs=1, report=False
    )
    results, computed = grid.counted()
    assert computed == 3 * 12 + 1
    assert_same(results, grid.run(out=None))


def test_a_stopped_grid_is_replayed_and_goes_on(grid, monkeypatch):
    def interrupted(*_):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(stored_work.StoredWork, "finish", interrupted)
        grid.run(replications=5)
    assert smsim.replay(grid.out, 4, scenario={"rate": 0.2, "repair": 0.5}).matches
    results, computed = grid.counted()
    assert computed == 4 * 7 + 1
    assert_same(results, grid.run(out=None))
    assert smsim.replay(grid.out, 11, scenario=3, estimator="share_up").matches
    with pytest.raises(InputError, match=r"there are 2; choose one .* 2 \(rate = 0.2, repair"):
        smsim.replay(grid.out, 0, scenario={"rate": 0.2})


def test_the_shards_of_a_grid_merge_into_the_whole(grid):
    for number in (1, 2, 3):
        grid.run(f"part-{number}", shard=(number, 3), replications=11)
    merged = smsim.merge(sorted(grid.folder.glob("part-*")), grid.out, report=False)
    assert_same(merged, grid.run(out=None, replications=11))


@pytest.mark.parametrize(
    ("file", "old", "new", "message"),
    [
        ("study.toml", "seed = 7", "seed = 8", "in the scenario rate = 0.1, .* seed is 7, not 8"),
        ("study.toml", "[0.1, 0.2]", "[0.3]", "none of its scenarios is in this grid"),
        ("study.toml", "[vary]\nrate = [0.1, 0.2]\nrepair = [0.5, 0.8]\n", "#.", "a grid of 4"),
        ("mine.py", "SHIFT = 0.0", "SHIFT = 0.1", "cannot be mixed .* in the scenario rate = 0.1"),
    ],
)
def test_another_study_is_kept_out_of_a_grids_folder(grid, file, old, new, message):
    grid.run(replications=2)
    before = snapshot(grid.out)
    grid.edit(file, old, new)
    with pytest.raises(InputError, match=message):
        grid.run()
    assert snapshot(grid.out) == before


def test_models_with_other_states_share_a_file_and_come_out_whole(paper_model, tmp_path):
    def bounded(paths, target):
        if len(target.states) == 2 and target.rng.random() < 0.3:
            raise ValueError("unlucky")
        value = target.rng.random((len(target.states),) * 2 + (2,))
        return value if len(target.states) == 2 else (value, value, value - 1, value + 1)

    (tmp_path / "two.toml").write_text(MODEL)
    models = [tmp_path / "two.toml", paper_model("barbu_limnios").replace(name="three")]
    keys = {"horizons": 200, "quantities": "kernel", "times": [1, 4], "estimators": bounded}
    study = smsim.Study(models, replications=6, **keys)
    with pytest.warns(SmsimWarning, match="of the scenario model = two.toml, was ValueError"):
        smsim.run(study, tmp_path / "out", replications=4, jobs=1, report=False)
        results = smsim.run(study, tmp_path / "out", jobs=1, report=False)
        alone = [smsim.run(scenario.study, jobs=1) for scenario in study.grid]
    assert results["kernel"]["model"].values.tolist() == ["two.toml", "three"]
    assert results["kernel"]["source"].values.tolist() == ["up", "down", "1", "2", "3"]
    assert results["kernel"]["estimate"].sel(scenario=1, source="up").isnull().all()
    for scenario, expected in zip(smsim.split_scenarios(results), alone, strict=True):
        assert_same(scenario.results, expected)


def test_a_factor_reaches_the_observation_the_estimands_and_the_tests(grid):
    keys = {
        "observation": {"censoring": {"law": "geometric", "p": "dropout / 10"}},
        "estimands": {"rate": "rate"},
        "tests": [{"name": lambda paths, rng: rng.random(), "null": "dropout == 0.1"}],
        "estimators": lambda paths, target: paths[0].horizon,
    }
    scenarios = [{"rate": 0.3, "dropout": 0.1}, {"dropout": 0.2}]
    study = smsim.Study(
        grid.folder / "model.toml", horizons=50, replications=4, scenarios=scenarios, **keys
    )
    results = smsim.run(study, jobs=1)
    assert results["rate"]["truth"].values.tolist() == [0.3, 0.1]
    assert results["tests"]["null"].values.tolist() == [[1], [0]]
    assert results["tests"]["p_value"].dims == ("scenario", "test", "horizon", "replication")
    own = smsim.split_scenarios(results)[1].results
    assert json.loads(own.attrs["study"])["observation"]["censoring"]["p"] == 0.02


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"vary": {"rat": [0.1]}}, "nothing uses the factor 'rat' .*did you mean 'rate'"),
        ({"vary": {"rate": [0.1, 7]}}, "scenario rate = 7: model: .*transition 1"),
        ({"vary": {"rate": ["9**9**9"]}}, "too large"),
        ({"vary": {"rate": [0.1, 0.1]}}, "is there twice"),
        ({"vary": {"rate": []}}, "vary: rate: the list is empty"),
        ({"vary": {"rate": [float("nan")]}}, "a level is a finite number"),
        ({"vary": {"horizon": [5, 9]}}, "list its values under horizons"),
        ({"vary": {"t": [1]}}, "the results use the name 't'"),
        ({"vary": dict.fromkeys("abcde", range(10))}, "100,000 scenarios are over the limit"),
        ({"vary": {"rate": [0.1]}, "scenarios": [{"rate": 0.2}]}, "in both scenarios and vary"),
        ({"scenarios": []}, "scenarios: write a list"),
        ({"scenarios": [{"rate": 0.1}, {"a": 1}]}, "'a' has no default"),
        ({"parameters": {"a": 1}}, "nothing uses the parameter 'a'"),
    ],
)
def test_a_bad_grid_is_refused_before_any_work(grid, keys, message):
    with pytest.raises(InputError, match=message):
        smsim.Study(
            grid.folder / "model.toml", horizons=9, replications=2, quantities="mttf", **keys
        )
