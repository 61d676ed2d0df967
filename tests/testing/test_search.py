"""The search finds a fault, shrinks its model, and accuses no right estimator."""

import numpy as np
import pytest
from typer.testing import CliRunner

import smsim
from smsim import InputError
from smsim.cli.app import app
from smsim.testing import FEATURES, assert_no_counterexample, find_counterexample
from smsim.testing.search.design import design_for
from smsim.testing.search.drawing import choose_features, draw_sketch, plainest
from smsim.testing.search.shrinking import simpler_sketches
from smsim.testing.search.trials import Trials

MINE = """
import smsim

def starts_up(paths, target):
    share = sum(target.initial[state] for state in target.up)
    initial = target.initial if share == 1 else target.up[0]
    found = smsim.estimate(paths, "availability", target.times, up=target.up, initial=initial)
    return found["estimate"]
"""


def fair_sketches(discrete, count):
    rng = np.random.default_rng(1)
    drawn = (draw_sketch(rng, discrete, choose_features(rng, FEATURES)) for _ in range(count))
    return [(sketch, design) for sketch in drawn if (design := design_for(sketch))]


def test_the_command_finds_a_down_start_and_leaves_a_study_that_fails(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "mine.py").write_text(MINE)
    command = "search mine:starts_up --quantity availability --jobs 1 --out found"
    result = CliRunner().invoke(app, command.split())
    assert result.exit_code == 1 and "the start is in a down state" in result.output
    model = smsim.load_model("found/model.toml")
    assert len(model.states) == 2 and model.initial[model.up[0]] == 0
    assert (tmp_path / "found/report.html").exists()

    pasted = result.output.partition("A test to paste:")[2].partition("Study:")[0]
    exec(pasted, names := {})
    with pytest.raises(AssertionError, match="Fail"):
        names["test_the_counterexample"]()

    monkeypatch.chdir(tmp_path / "found")
    again = smsim.run("study.toml", jobs=1)
    assert again.identical(smsim.load_results(".")) and smsim.check(again).status == "fail"
    with pytest.raises(InputError, match="no search wrote this file"):
        (tmp_path / "study.toml").write_text("mine")
        find_counterexample("empirical", "mttf", out=tmp_path)


def test_an_exception_is_a_counterexample_unless_its_feature_is_left_out():
    def no_loops(paths, target):
        if (np.diff(paths[0].states) == 0).any():
            raise ValueError("a jump to the same state")
        return smsim.estimate(paths, "mttf", up=target.up, initial=target.initial)

    with pytest.raises(AssertionError, match=r"(?s)leads to itself.*ValueError: a jump to the"):
        assert_no_counterexample(no_loops, "mttf")
    search = assert_no_counterexample(no_loops, "mttf", models=4, without=["self_transitions"])
    assert search.models_tried == 4 and "self_transitions" not in search.features_tried
    assert "could have missed a bias under" in str(search)


def test_a_bias_that_fades_with_the_horizon_is_not_confirmed():
    def fading(paths, target):
        found = smsim.estimate(paths, "mttf", up=target.up, initial=target.initial)
        return found["estimate"] + 150 / paths[0].horizon, found["std_error"]

    trials, design = Trials(fading, ("mttf",), 0, {}), design_for(plainest(discrete=True))
    assert trials.screen(design).faults and trials.confirm(design) is None


@pytest.mark.parametrize("discrete", [True, False])
def test_the_models_have_the_features_that_are_claimed_and_all_are_drawn(discrete):
    pairs = fair_sketches(discrete, 60)
    for sketch, (model, *_) in pairs:
        down = sum(share for state, share in model.initial.items() if state not in model.up)
        assert ("down_start" in sketch.features) == (down > 0)
        assert ("self_transitions" in sketch.features) == (model.source == model.target).any()
        assert ("absorbing_states" in sketch.features) == bool(model.absorbing)
    drawn = {name for sketch, _ in pairs for name in sketch.features}
    assert FEATURES.keys() - drawn == {"time_unit" if discrete else "long_sojourns"}


def test_a_fault_of_every_model_shrinks_to_two_states_and_no_feature():
    for sketch, _ in fair_sketches(discrete=True, count=12):
        while step := next(filter(design_for, simpler_sketches(sketch)), None):
            sketch = step
        assert len(sketch.states) == 2 and set(sketch.features) <= {"absorbing_states"}


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"without": ["self_transition"]}, "did you mean 'self_transitions'"),
        ({"models": 0}, "models: write a whole number"),
        ({"horizons": 5}, "the search chooses this"),
        ({"estimator": "absent:f"}, "there is no module 'absent'"),
    ],
)
def test_a_bad_request_is_refused_and_is_no_counterexample(keys, message):
    with pytest.raises(InputError, match=message):
        find_counterexample(**{"estimator": "empirical", "quantities": "mttf"} | keys)
