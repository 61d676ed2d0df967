"""Delayed entry, visits and ties in the nonparametric estimators."""

import numpy as np
import pytest

import smsim
from smsim import InputError, SmsimWarning, Trajectory
from smsim.trajectories.sojourns import Sojourns

KEYS = {"up": ["up"], "absorbing": ["failed"]}


def lifetimes(entries, times, events, discrete=False):
    return [
        Trajectory(("up", "failed"), [0, 1][: 1 + e], [0, t][: 1 + e], t, discrete, entry=a)
        for a, t, e in zip(entries, times, map(int, events), strict=True)
    ]


def greenwood(entries, times, events, at):
    """Kaplan-Meier at one time, with its standard error."""
    survival, total = 1.0, 0.0
    for x in np.unique(times[events & (times <= at)]):
        at_risk, ended = ((entries < x) & (x <= times)).sum(), (events & (times == x)).sum()
        survival *= 1 - ended / at_risk
        total += ended / at_risk / (at_risk - ended)
    return survival, survival * np.sqrt(total)


def truncated(unit):
    rng = np.random.default_rng(3)
    life = np.ceil(20 * rng.weibull(1.5, 400) / unit) * unit
    entries = np.floor(rng.uniform(-3, 15, 400).clip(0) / unit) * unit
    ends = entries + np.floor(rng.exponential(25, 400) / unit) * unit
    seen = life > entries
    return entries[seen], np.minimum(life, ends)[seen], (life <= ends)[seen]


@pytest.mark.parametrize(
    ("unit", "discrete", "quantity", "tolerance"),
    [
        (1, True, "reliability", 1e-9),
        (1, False, "reliability", 1e-9),
        (2.0**-20, False, "holding_cdf", 1e-9),
        (2.0**-20, False, "reliability", 0.002),  # On a lattice.
    ],
)
def test_delayed_entry_gives_kaplan_meier_and_greenwood(unit, discrete, quantity, tolerance):
    data = truncated(unit)
    found = smsim.estimate(lifetimes(*data, discrete), quantity, [6, 20], **KEYS)
    values, errors = np.transpose([greenwood(*data, at) for at in (6, 20)])
    if quantity == "holding_cdf":
        found, values = found.sel(state="up"), 1 - values
    np.testing.assert_allclose(found["estimate"], values, atol=tolerance * errors.min())
    np.testing.assert_allclose(found["std_error"], errors, rtol=tolerance)


def test_pooling_and_the_bootstrap_keep_the_entries():
    data = truncated(1)
    found = smsim.estimate(lifetimes(*data, True), "reliability", [12], pool="source", **KEYS)
    value, error = greenwood(*data, 12)
    assert found["estimate"].item() == pytest.approx(value)
    # A standard deviation of 200 resamples has a relative standard error of 0.05.
    assert found["std_error"].item() == pytest.approx(error, rel=4 * 0.05)
    found = smsim.estimate(
        lifetimes(*data, True), "reliability", [12], interval="bootstrap", **KEYS
    )
    assert (found["lower"] + found["upper"]).item() / 2 == pytest.approx(value, abs=error / 2)
    with pytest.raises(InputError, match="'target' does not allow for delayed entry"):
        smsim.estimate(lifetimes(*data), "reliability", [12], pool="target", **KEYS)


@pytest.mark.filterwarnings("ignore:.*are censored")
@pytest.mark.parametrize("name", ["empirical", "smoothed", "recursive"])
def test_an_estimator_that_ignores_entry_warns(name):
    with pytest.warns(SmsimWarning, match=f"delayed entry, which the estimator '{name}' ignores"):
        smsim.estimate(lifetimes(*truncated(0.5)), "holding_cdf", [5], estimator=name, **KEYS)


def test_an_estimator_that_takes_visits_for_jumps_warns(paper_model):
    paths = smsim.simulate(paper_model("illness_death"), 9, 50, 1, observation={"visits": [3, 9]})
    with pytest.warns(SmsimWarning, match="seen at visits only"):
        smsim.estimate(paths, "holding_cdf", [5], absorbing=["dead"])


@pytest.mark.parametrize(
    ("events", "expected", "words"),
    [([1, 0, 1, 0], 0.25, "takes the hazard there to be 0"), ([1, 1, 1, 0], 0, "falls to 0 there")],
)
def test_ages_with_nobody_at_risk_are_warned_of(events, expected, words):
    paths = lifetimes([0, 0, 5, 5], [1, 2, 6, 9], events)
    with pytest.warns(SmsimWarning, match=f"between the ages 2 and 5. The estimate {words}"):
        found = smsim.estimate(paths, "reliability", [7], **KEYS)
    assert found["estimate"].item() == pytest.approx(expected)


def test_the_initial_law_is_not_taken_from_those_who_enter_in_a_later_state(paper_model):
    scheme = {"entry": {"law": "exponential", "mean": 1}}
    paths = smsim.simulate(paper_model("illness_death"), 9, 300, 1, observation=scheme)
    assert any(path.states[0] for path in paths)
    found = smsim.estimate(paths, "availability", [0], up=["healthy"], absorbing=["dead"])
    assert found["estimate"].item() == 1


@pytest.mark.parametrize("digits", [17, 12])
def test_whole_days_divided_by_365_25_keep_their_ties(digits, read):
    rng = np.random.default_rng(1)
    began, days, events = rng.integers(0, 3000, 600), rng.integers(1, 9, 600), rng.random(600) < 0.6
    rows = [
        f"{k},{start / 365.25:.{digits}g},up\n"
        f"{k},{(start + length) / 365.25:.{digits}g},{'failed' if event else 'up'}"
        for k, (start, length, event) in enumerate(zip(began, days, events, strict=True))
    ]
    paths = read("\n".join(["id,time,state", *rows]), absorbing=["failed"])
    found = smsim.estimate(paths, "reliability", [5.5 / 365.25], **KEYS)
    value, error = greenwood(np.zeros(600), days, events, 5.5)
    assert found["estimate"].item() == pytest.approx(value, abs=1e-6)
    assert found["std_error"].item() == pytest.approx(error, rel=1e-4)


def test_simulated_sojourns_and_short_ones_beside_long_ones_are_not_tied(paper_model):
    (path,) = smsim.simulate(paper_model("hamlat"), 3e5, seed=1)
    assert np.diff(np.sort(path.sojourns)).min() < 1e-8 * path.sojourns.mean()
    assert (Sojourns.from_trajectories([path]).duration[:-1] == path.sojourns).all()
    stiff = Trajectory(("up", "down"), [0, 1, 0, 1, 0], np.cumsum([0, 1e7, 0.1, 2e7, 0.11]), 4e7)
    assert len(set(Sojourns.from_trajectories([stiff]).duration)) == 5
