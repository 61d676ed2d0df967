"""The Aalen-Johansen estimator against its definition, written with plain matrices."""

import numpy as np
import pytest

import smsim
from smsim import InputError, Trajectory

STATES = ("a", "b", "c")
CYCLE = smsim.Model.from_generator(
    [[-1.5, 1, 0.5], [2, -3, 1], [1, 0, -1]], states=STATES, initial={"a": 0.6, "b": 0.4}
)
UP = np.array([1.0, 1, 0])
CENSORING = {"law": "uniform", "low": 0.5, "high": 4}


def estimate(paths, quantity, times, **keys):
    keys = {"up": ["a", "b"]} | keys
    return smsim.estimate(paths, quantity, times, estimator="aalen_johansen", **keys)


def by_definition(paths, weights, time, initial=None, stop_at_failure=False):
    """p(time) and its integral, with each trajectory weighted."""
    frame = paths.to_dataframe()
    source, target = frame["from"].cat.codes.to_numpy(), frame["to"].cat.codes.to_numpy()
    start, stop = frame["start"].to_numpy().round(9), frame["stop"].to_numpy().round(9)
    weight = weights[frame["id"] - 1]
    if stop_at_failure:
        weight = weight * ((frame["from"] == "c").groupby(frame["id"]).cumsum() == 0).to_numpy()
    firsts = np.bincount([path.states[0] for path in paths], weights, 3)
    p = firsts / firsts.sum() if initial is None else np.array(initial)
    area, now = np.zeros(3), 0.0
    for u in np.unique(stop[(target >= 0) & (stop <= time)]):
        area, now = area + p * (u - now), u
        at_risk = np.bincount(source, weight * (start < u) * (u <= stop), 3)
        jumps, rows = np.zeros((3, 3)), (stop == u) & (target >= 0)
        np.add.at(jumps, (source[rows], target[rows]), weight[rows])
        hazard = jumps / np.maximum(at_risk, 1e-300)[:, None]
        p = p @ (np.eye(3) + hazard - np.diag(hazard.sum(axis=1)))
    return p, area + p * (time - now)


def with_jackknife(function, count):
    """The value, and the root of the sum of its squared derivatives by the weights."""
    ones, step = np.ones(count), 1e-6
    slopes = [
        (function(ones + step * e) - function(ones - step * e)) / 2 / step for e in np.eye(count)
    ]
    return function(ones), np.sqrt(np.sum(np.square(slopes), axis=0))


SCHEMES = {
    "censored": ({"censoring": CENSORING}, None),
    "tied": ({"censoring": CENSORING, "rounding": 0.1}, None),
    "late": ({"entry": {"law": "exponential", "rate": 4}, "rounding": 0.1}, [0.6, 0.4, 0]),
}


@pytest.mark.parametrize("kind", SCHEMES)
def test_values_and_standard_errors_are_those_of_the_definition(kind):
    scheme, initial = SCHEMES[kind]
    paths = smsim.simulate(CYCLE, 3, 24, seed=2, observation=scheme)
    reward = np.array([2.0, -1, 0.5])

    def quantities(weights):
        p, area = by_definition(paths, weights, 1.3, initial)
        return np.array([p @ UP, 1 - p @ UP, area @ UP, area @ UP / 1.3, area @ reward])

    keys = {"reward": dict(zip(STATES, reward, strict=True))}
    keys["initial"] = initial and dict(zip(STATES, initial, strict=True))
    names = (
        "availability",
        "availability",
        "operational_time",
        "average_availability",
        "mean_reward",
    )
    ups = [["a", "b"], ["c"], *[["a", "b"]] * 3]
    for name, up, value, error in zip(names, ups, *with_jackknife(quantities, 24), strict=True):
        found = estimate(paths, name, [1.3], up=up, **keys)
        assert found["estimate"].item() == pytest.approx(value, abs=1e-9)
        assert found["std_error"].item() == pytest.approx(error, rel=1e-6)


def test_reliability_stops_each_trajectory_at_its_first_failure():
    paths = smsim.simulate(CYCLE, 3, 24, seed=2, observation={"censoring": CENSORING})
    value, error = with_jackknife(lambda w: by_definition(paths, w, 1.3, None, True)[0] @ UP, 24)
    found = estimate(paths, "reliability", [1.3])
    assert found["estimate"].item() == pytest.approx(value)
    assert found["std_error"].item() == pytest.approx(error, rel=1e-6)


def test_without_censoring_it_gives_shares_with_binomial_errors(paper_model):
    paths = smsim.simulate(paper_model("barbu_limnios").replace(initial="uniform"), 9, 90, seed=1)
    found = smsim.estimate(paths, "transition_function", [0, 4, 9], estimator="aalen_johansen")
    for start in paths[0].labels:
        states = np.array([p.state_at([0, 4, 9]) for p in paths if p.state_at(0) == start])
        shares = (states == "2").mean(axis=0)
        row = found.sel(source=start, target="2")
        np.testing.assert_allclose(row["estimate"], shares, atol=1e-12)
        errors = np.sqrt(shares * (1 - shares) / len(states))
        np.testing.assert_allclose(row["std_error"], errors, atol=1e-12)


def test_the_bootstrap_of_whole_trajectories_agrees_with_the_jackknife():
    paths = smsim.simulate(CYCLE, 3, 300, seed=2, observation={"censoring": CENSORING})
    found = estimate(paths, "availability", [1.0], interval="bootstrap", resamples=399)
    width = (found["upper"] - found["lower"]).item() / 2 / 1.96
    # A percentile width from 399 resamples has a relative standard error of 0.05.
    assert width == pytest.approx(found["std_error"].item(), rel=4 * 0.05)


def test_what_the_data_do_not_show_is_nan_with_a_note():
    paths = [Trajectory(STATES, [0, 2], [0, 1], 5)] * 10 + [Trajectory(STATES, [0], [0], 2)] * 10
    found = estimate(paths, "transition_function", [2, 3], absorbing=["c"])
    np.testing.assert_allclose(found["estimate"].sel(source="a", target="a"), [0.5, np.nan])
    assert found["estimate"].sel(source="b").isnull().all()
    assert "follow-up ends" in found.attrs["notes"] and "rows of 'b'" in found.attrs["notes"]
    assert estimate(paths[:10] * 2, "availability", [50], absorbing=["c"])["estimate"] == 0


def test_reliability_is_nan_if_late_entrants_may_have_failed_before():
    paths = smsim.simulate(CYCLE, 3, 50, 1, observation={"entry": CENSORING})
    found = estimate(paths, "reliability", [2.0], initial="a")
    assert found["estimate"].isnull().all() and "entered late" in found.attrs["notes"]


def test_other_quantities_and_a_single_trajectory_are_refused():
    paths = smsim.simulate(CYCLE, 3, 5, seed=1)
    with pytest.raises(InputError, match="for mttf take 'product_limit'"):
        estimate(paths, "mttf", None)
    with pytest.raises(InputError, match="only one"):
        estimate(paths[0], "availability", [1])
    with pytest.warns(smsim.SmsimWarning, match="only 5"):
        estimate(paths, "availability", [1])


def test_unavailability_and_unreliability_are_the_complements():
    paths = smsim.simulate(CYCLE, 3, 50, seed=2, observation={"censoring": CENSORING})
    for name in ("availability", "reliability"):
        up, down = (estimate(paths, prefix + name, [1.3]) for prefix in ("", "un"))
        assert (up["estimate"] + down["estimate"]).item() == pytest.approx(1)
        assert up["std_error"].item() == pytest.approx(down["std_error"].item())
