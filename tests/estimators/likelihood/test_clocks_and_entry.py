"""Competing clocks, delayed entry and single failures, against likelihoods written out in full."""

import itertools

import numpy as np
import pytest
from scipy import optimize, special, stats

import smsim
from smsim import InputError, SmsimWarning, Trajectory
from tests.estimators.likelihood.plain_likelihood import (
    CONTINUOUS,
    assert_is_peak,
    clock_model,
    model_of,
    sojourn_rows,
)

pytestmark = pytest.mark.filterwarnings("error")

RACE = [("a", "b", "weibull", 0.8, 3.0), ("a", "c", "weibull", 2.0, 2.0)]
LATE = {"entry": {"law": "uniform", "low": 0, "high": 1.5}}


def lifetimes(times, failed):
    return [
        Trajectory(("up", "failed"), [0, 1][: 1 + end], [0, x][: 1 + end], x)
        for x, end in zip(times, failed, strict=True)
    ]


def first_sojourns(data):
    """The target (-1 if censored), length and age at entry of those that start in the state 0."""
    source, target, length, _ = sojourn_rows(data)
    entry = np.concatenate([[path.entry, *np.zeros(len(path.states) - 1)] for path in data])
    return target[source == 0], length[source == 0], entry[source == 0]


def test_each_clock_is_scipys_fit_with_the_other_exits_as_censoring():
    data = smsim.simulate(clock_model("continuous", RACE), 2.5, trajectories=200, seed=1)
    fit = smsim.fit(data, "weibull", form="clocks", absorbing=["b", "c"])
    target, length, _ = first_sojourns(data)
    for j, way in enumerate(fit.model.transitions, 1):
        sample = stats.CensoredData.right_censored(length, target != j)
        shape, _, scale = stats.weibull_min.fit(sample, 1, floc=0, scale=2)
        assert (way.clock.shape, way.clock.scale) == pytest.approx((shape, scale), rel=2e-4)
    assert fit.parameters["parameter"].tolist() == ["shape", "scale"] * 2
    assert (fit.n_parameters, fit.n_sojourns) == (4, 200)


@pytest.mark.parametrize("pool", [None, "source"])
def test_clocks_with_delayed_entry_are_at_the_peak_of_their_likelihood(pool):
    model = clock_model("continuous", RACE)
    data = smsim.simulate(model, 3, trajectories=300, seed=2, observation=LATE)
    fit = smsim.fit(data, "gamma", form="clocks", pool=pool, absorbing=["b", "c"])
    target, x, entry = first_sojourns(data)
    assert (entry > 0).all()

    def height(point):
        laws = CONTINUOUS["gamma"](*point[:2]), CONTINUOUS["gamma"](*point[-2:])
        return sum(
            np.where(target == j, law.logpdf(x), law.logsf(x)).sum() - law.logsf(entry).sum()
            for j, law in enumerate(laws, 1)
        )

    assert_is_peak(height, *fit.parameters[["estimate", "std_error"]].to_numpy().T, fit)


def test_a_mixture_with_delayed_entry_is_divided_by_the_chance_of_being_seen():
    model = model_of(
        "continuous", [("a", "b", 0.4, "weibull", 2, 1), ("a", "c", 0.6, "weibull", 3, 2)]
    )
    data = smsim.simulate(model, 3, trajectories=400, seed=3, observation=LATE)
    fit = smsim.fit(data, "weibull", absorbing=["b", "c"])
    target, x, entry = first_sojourns(data)

    def height(point):
        ways = (
            (1 - point[0], CONTINUOUS["weibull"](*point[1:3])),
            (point[0], CONTINUOUS["weibull"](*point[3:])),
        )
        seen, late = (sum(p * law.sf(y) for p, law in ways) for y in (x, entry))
        for j, (p, law) in enumerate(ways, 1):
            seen = np.where(target == j, p * law.pdf(x), seen)
        return np.log(seen / late).sum()

    point, errors = fit.parameters[["estimate", "std_error"]].to_numpy()[1:].T
    assert_is_peak(height, point, errors, fit)
    assert np.abs((point - [0.6, 2, 1, 3, 2]) / errors).max() < 4


def test_markov_counts_only_the_time_under_observation():
    data = [Trajectory(("a", "b"), [0, 1], [0, x], 9, entry=a) for a, x in [(1, 3), (4, 5), (0, 6)]]
    found = smsim.estimate(data, "mttf", estimator="markov", up=["a"], absorbing=["b"])
    assert (found["estimate"], found["std_error"]) == pytest.approx((3, 3**0.5), rel=1e-4)


def test_discrete_clocks_that_ring_together_share_the_win():
    ways = [("a", j, "geometric", p) for j, p in zip("bcd", (0.2, 0.3, 0.4), strict=True)]
    data = smsim.simulate(clock_model("discrete", ways), 3, trajectories=500, seed=1)
    fit = smsim.fit(data, "geometric", form="clocks", absorbing=list("bcd"))
    target, x, _ = first_sojourns(data)

    def height(p):
        wins = np.zeros(3)
        for rings in map(np.array, list(itertools.product([0, 1], repeat=3))[1:]):
            wins += np.where(rings, p, 1 - p).prod() * rings / rings.sum()
        return (x - (target > 0)).sum() * np.log(1 - p).sum() + np.log(
            wins[target[target > 0] - 1]
        ).sum()

    point, errors = fit.parameters[["estimate", "std_error"]].to_numpy().T
    assert_is_peak(height, point, errors, fit)
    options = {"estimator": "parametric", "laws": "geometric", "form": "clocks", "up": ["a"]}
    found = smsim.estimate(data, "reliability", [2], absorbing=list("bcd"), **options)
    assert found["estimate"].item() == pytest.approx((1 - point).prod() ** 2)


def test_sojourns_of_unknown_age_are_left_out_of_a_race_with_a_note():
    model = clock_model(
        "continuous", [("a", "a", "exponential", 1), ("a", "b", "exponential", 0.2)]
    )
    data = smsim.simulate(model, 5, trajectories=50, seed=1, start_censored=True)
    fit = smsim.fit(data, "exponential", form="clocks", absorbing=["b"])
    assert any("50 sojourns that began before the observation are left out" in x for x in fit.notes)


def test_a_single_failure_with_longer_suspensions_determines_the_weibull_law():
    data = lifetimes([9100, 4400, 8200, 5100, 5600], [0, 1, 0, 0, 0])
    (law,) = smsim.fit(data, "weibull", absorbing=["failed"]).model.sojourns
    assert (law.shape, law.scale) == pytest.approx((1.999345, 15062.82), rel=1e-6)


@pytest.mark.parametrize("name", ["gamma", "lognormal"])
def test_failures_at_one_time_with_longer_suspensions_determine_other_laws_too(name):
    fit = smsim.fit(lifetimes([2, 2, 1, 3, 5], [1, 1, 0, 0, 0]), name, absorbing=["failed"])

    def depth(logs):
        law = CONTINUOUS[name](*np.exp(logs))
        return -2 * law.logpdf(2) - law.logsf([1, 3, 5]).sum()

    assert fit.log_likelihood == pytest.approx(-optimize.minimize(depth, [0, 0]).fun, abs=1e-7)


def test_a_single_failure_that_nothing_outlasts_leaves_the_shape_open():
    with pytest.warns(SmsimWarning, match="at most one whole sojourn"):
        fit = smsim.fit(lifetimes([3, 4, 4], [0, 1, 0]), "weibull", absorbing=["failed"])
    assert fit.model.sojourns[0].mean == pytest.approx(11)


def test_a_single_failure_determines_a_clock_but_not_one_law_of_a_mixture():
    ends = [(1, 2), (2, 1), (2, 3), (2, 5)]
    data = [Trajectory(("a", "b", "c"), [0, j], [0, x], x) for j, x in ends]
    data.append(Trajectory(("a", "b", "c"), [0], [0], 4))
    clocks = smsim.fit(data, "weibull", form="clocks", absorbing=["b", "c"])
    x = np.array([2, 1, 3, 5, 4])  # The shape k solves 1 / k + log 2 = sum x^k log x / sum x^k.
    shape = optimize.brentq(
        lambda k: 1 / k + np.log(2) - special.softmax(k * np.log(x)) @ np.log(x), 0.1, 9
    )
    assert clocks.model.transitions[0].clock.shape == pytest.approx(shape)
    with pytest.warns(SmsimWarning, match="a -> b has at most one whole sojourn"):
        smsim.fit(data, "weibull", absorbing=["b", "c"])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"form": "clock"}, "did you mean 'clocks'"),
        ({"transitions": ["failed->up"]}, "the data also hold up -> failed"),
        ({"transitions": ["up-failed"]}, "transitions: 'up-failed' is no transition"),
        ({"transitions": ["up->gone"]}, "transitions: unknown state 'gone'"),
        ({"transitions": []}, "list the possible jumps"),
    ],
)
def test_a_bad_form_or_transition_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        smsim.fit(lifetimes([1, 2], [1, 1]), **options)
