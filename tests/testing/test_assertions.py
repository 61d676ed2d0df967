import numpy as np
import pytest

import smsim
from smsim.testing import HARD_MODELS, assert_no_worse, assert_valid, hard_study

# From "a" the next state is a fair coin, so the share of heads is the plain binomial estimator.
COIN = smsim.Model.from_dict(
    {
        "time": "discrete",
        "states": ["a", "b"],
        "up": ["a"],
        "initial": {"a": 1.0},
        "transitions": [
            {
                "from": i,
                "to": j,
                "probability": 0.5,
                "sojourn": {"law": "deterministic", "value": 1},
            }
            for i in "ab"
            for j in "ab"
        ],
    }
)
SMALL = {"horizons": [500], "replications": 400}


def share_up(trajectories, target, used=1.0, factor=1.0):
    states = trajectories[0].states[1:]
    heads = states[: round(used * len(states))] == 0
    return heads.mean(), factor * np.sqrt(heads.var() / len(heads))


def test_a_valid_estimator_passes():
    verdict = assert_valid(
        share_up, COIN, "steady_availability", horizons=[200, 800], replications=2_500
    )
    assert verdict.status_of(check="rate") == verdict.status_of(check="coverage") == "pass"


def test_a_failure_names_the_check_its_value_and_its_tolerance():
    with pytest.raises(AssertionError, match=r"to the real spread is 0\.[45].*\(0\.9 to 1\.1\)"):
        assert_valid({"name": share_up, "factor": 0.5}, COIN, "steady_availability", **SMALL)


def test_an_inconclusive_verdict_is_no_pass_and_asks_for_replications():
    with pytest.raises(AssertionError, match=r"(?s)^Inconclusive.*replications=\d"):
        assert_valid(share_up, COIN, "steady_availability", horizons=[500], replications=50)


@pytest.mark.filterwarnings("ignore::smsim.SmsimWarning")
def test_an_exception_in_the_estimator_is_in_the_message():
    def fragile(trajectories, target):
        if trajectories[0].states[1:4].all():
            raise ZeroDivisionError("three tails")
        return share_up(trajectories, target)

    with pytest.raises(AssertionError, match=r"(?s)undefined.*ZeroDivisionError: three tails"):
        assert_valid(fragile, COIN, "steady_availability", **SMALL)


def test_a_standard_error_of_nan_is_no_way_to_pass():
    def estimate(trajectories, target):
        return share_up(trajectories, target)[0]

    keys = {"horizons": [100], "replications": 1_000}
    assert (
        assert_valid(estimate, COIN, "steady_availability", **keys).status_of(check="coverage")
        == "skipped"
    )
    with pytest.raises(
        AssertionError, match="undefined estimates, standard errors or intervals is 1"
    ):
        assert_valid({"name": share_up, "factor": np.nan}, COIN, "steady_availability", **SMALL)


def test_a_kept_folder_never_answers_for_changed_code(tmp_path, monkeypatch):
    monkeypatch.setattr("smsim.report.write_report", lambda *arguments, **keys: None)
    calls = []

    def counted(trajectories, target):
        calls.append(1)
        return share_up(trajectories, target)

    for _ in range(2):
        calls.clear()
        with pytest.raises(AssertionError):
            assert_valid(counted, COIN, "mttf", horizons=[100], replications=30, out=tmp_path)
        assert len(calls) >= 30


def test_a_model_alone_needs_its_horizons():
    with pytest.raises(smsim.InputError, match=r"horizons=\[10_000"):
        assert_valid(share_up, COIN, "steady_availability")


def test_a_baseline_is_written_only_on_request_and_then_guards(tmp_path, monkeypatch):
    path = tmp_path / "baselines" / "share.nc"

    def held(estimator, **keys):
        return assert_no_worse(
            estimator, COIN, "steady_availability", baseline=path, **SMALL | keys
        )

    monkeypatch.delenv("SMSIM_UPDATE_BASELINES", raising=False)
    with pytest.raises(AssertionError, match="no baseline.*SMSIM_UPDATE_BASELINES=1"):
        held(share_up)
    with monkeypatch.context() as patch:
        patch.setenv("SMSIM_UPDATE_BASELINES", "1")
        held(share_up)
    stored = path.read_bytes()
    assert held(lambda *arguments: share_up(*arguments)).status == "identical"
    with pytest.raises(AssertionError, match=r"(?s)^Worse.*The RMSE went from 0\.02\d+ to 0\.03"):
        held({"name": share_up, "used": 0.5})
    with pytest.raises(AssertionError, match="made with other horizons"):
        held(share_up, horizons=[500, 1_000])
    assert path.read_bytes() == stored


def test_an_update_replaces_nothing_but_results(tmp_path):
    (path := tmp_path / "notes.txt").write_text("mine")
    with pytest.raises(smsim.InputError, match=r"\.nc"):
        assert_no_worse(share_up, COIN, "mttf", baseline=path, update=True, **SMALL)
    assert path.read_text() == "mine"


@pytest.mark.parametrize("name", HARD_MODELS)
def test_each_hard_model_has_points_to_judge_and_does_not_fail_a_correct_estimator(name):
    verdict = smsim.check(smsim.run(hard_study(name), replications=30, jobs=1))
    assert verdict.status == "inconclusive" and verdict.replications_needed
    assert {points.reason for points in verdict.left_out} <= {"zero variance"}


@pytest.mark.parametrize(
    ("name", "estimator"),
    [
        ("censored", "empirical"),
        ("periodic", "markov"),
        ("self_transitions", {"name": "product_limit", "pool": "source", "resamples": 2}),
    ],
)
def test_a_hard_model_exposes_an_estimator_that_is_wrong_for_it(name, estimator):
    with pytest.raises(AssertionError, match="^Fail.*consistency"):
        assert_valid(estimator, name, replications=40)


def test_a_misspelt_hard_model_is_refused():
    with pytest.raises(smsim.InputError, match="did you mean 'periodic'"):
        assert_valid("empirical", "periodc")


def test_an_estimator_that_never_works_is_shown_with_its_own_traceback():
    def broken(trajectories, target):
        return trajectories.states

    with pytest.raises(smsim.InputError, match="on every sample") as caught:
        assert_valid(broken, COIN, "steady_availability", **SMALL)
    assert isinstance(caught.value.__cause__, AttributeError)
    assert "smsim.replay" not in str(caught.value)
