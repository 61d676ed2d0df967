"""The recursive estimator: equal to the batch one, saved and loaded, and its stopping rule."""

import json

import numpy as np
import pytest

import smsim
from smsim import InputError, RecursiveEstimator

TIMES = [5, 20]


def feed(stream, path, rows=slice(None), **keys):
    stream.update(np.array(path.labels)[path.states[rows]], path.jump_times[rows], **keys)


def stream_of(model, **keys):
    return RecursiveEstimator(model.states, time=model.time, up=model.up, **keys)


@pytest.mark.parametrize("name", ["barbu_limnios", "hamlat"])
def test_any_split_with_saving_between_equals_the_batch_estimate(paper_model, name, tmp_path):
    model, rng = paper_model(name), np.random.default_rng(1)
    data, stream = smsim.simulate(model, 2000, trajectories=3, seed=1), stream_of(model)
    for path in data:
        cuts = [0, *np.sort(rng.integers(path.jumps, size=20)), None]
        for number, rows in enumerate(map(slice, cuts, cuts[1:])):
            feed(stream, path, rows, new_trajectory=number == 0)
            if number % 7 == 0:
                stream.save(tmp_path / "state.json")
                stream = RecursiveEstimator.load(tmp_path / "state.json")
    batch = smsim.estimate(data, "availability", TIMES, estimator="empirical", up=model.up)
    found = stream.estimate("availability", TIMES)
    np.testing.assert_allclose(found.to_dataarray(), batch.to_dataarray(), rtol=1e-12)
    assert stream.jumps == sum(path.jumps for path in data)
    assert [file.name for file in tmp_path.iterdir()] == ["state.json"]


def test_a_resolution_bounds_what_is_kept_and_hardly_moves_the_estimate(paper_model, tmp_path):
    model = paper_model("hamlat")
    (path,) = smsim.simulate(model, 5e5, seed=2)
    exact, rounded = stream_of(model), stream_of(model, resolution=0.01)
    for stream in (exact, rounded):
        feed(stream, path)
    rounded.save(tmp_path / "state.json")
    assert len(json.loads((tmp_path / "state.json").read_text())["sojourns"][0]) < path.jumps / 10
    expected = exact.estimate("reliability", TIMES)
    found = RecursiveEstimator.load(tmp_path / "state.json").estimate("reliability", TIMES)
    assert (abs(found["estimate"] - expected["estimate"]) < 0.05 * expected["std_error"]).all()


@pytest.mark.parametrize(
    ("states", "times", "message"),
    [
        (["b", "x"], [3, 4], "unknown state 'x'"),
        (["b", "a"], [2, 4], "2 follows 2"),
        (["b", "a"], [3], "2 states and 1 times"),
        ("b", 3.5, "whole"),
        ("b", "3", "give numbers"),
        (["c", "a"], [3, 4], "absorbing state 'c' is left at 4"),
    ],
)
def test_a_refused_update_changes_nothing(states, times, message):
    stream = RecursiveEstimator(["a", "b", "c"], time="discrete", absorbing=["c"])
    stream.update(["b", "a"], [0, 2])
    with pytest.raises(InputError, match=message):
        stream.update(states, times)
    stream.update("b", 7)
    assert stream.estimate("mean_sojourn")["estimate"].values[:2].tolist() == [5, 2]


def test_a_damaged_foreign_or_newer_file_is_refused(tmp_path):
    stream, file = RecursiveEstimator(["a", "b"], time="discrete"), tmp_path / "state.json"
    stream.update(["a", "b"], [0, 2])
    stream.save(file)
    text = file.read_text()
    for changed, message in [
        (text[:-9], "damaged"),
        ("[1]", "damaged"),
        (text.replace("[[0], [1]", "[[0], [7]"), "damaged"),
        (text.replace('"version": 1', '"version": 2'), "newer"),
    ]:
        file.write_text(changed)
        with pytest.raises(InputError, match=f"state.json.*{message}"):
            RecursiveEstimator.load(file)


def test_a_standard_error_of_zero_before_any_failure_is_not_precision():
    stream = RecursiveEstimator(["a", "b", "c"], time="discrete", up=["a", "b"])
    assert not stream.reached("reliability", [5], half_width=0.1)
    stream.update(["a", "b"] * 100, range(200))
    assert not stream.reached("reliability", [5], half_width=0.1)
    assert stream.reached("reliability", [5], half_width=0.1, min_visits=0)


def test_the_rule_of_a_study_stops_where_the_stream_first_says_so(paper_model):
    model = paper_model("barbu_limnios")
    (path,), stream = smsim.simulate(model, 20_000, seed=3), stream_of(model)
    feed(stream, path, slice(1))
    while not stream.reached("reliability", TIMES, half_width=0.04):
        feed(stream, path, slice(stream.jumps + 1, stream.jumps + 101))
    rule = {"estimator": "recursive", "half_width": 0.04, "every": 100, "up": model.up}
    found = smsim.estimate(path, "reliability", TIMES, **rule)
    assert found["stopped_at"] == path.jump_times[stream.jumps]
    np.testing.assert_allclose(found["estimate"], stream.estimate("reliability", TIMES)["estimate"])
    early = smsim.estimate(path.until(found["stopped_at"].item() / 2), "reliability", TIMES, **rule)
    assert early["estimate"].isnull().all() and "data ended" in early.attrs["notes"]
