"""Estimates and errors from one solve, against `solve` on the fitted model and on nearby ones.

A model's kernel is put on the lattice by other code than a fit's, and has no derivatives.
"""

import numpy as np
import pytest

import smsim
from smsim import InputError
from smsim.estimators.likelihood.families import check_request
from smsim.estimators.likelihood.selection import maximise
from smsim.trajectories.sojourns import Sojourns
from tests.estimators.likelihood.plain_likelihood import clock_model, model_of

REPAIR = ("b", "a", 1, "gamma", 2, 3)
MIXTURE = model_of(
    "continuous",
    [("a", "a", 0.3, "weibull", 0.6, 1), ("a", "b", 0.7, "weibull", 2, 2), REPAIR],
    up=["a"],
)
RACE = clock_model(
    "continuous",
    [("a", "a", "weibull", 0.6, 4), ("a", "b", "weibull", 2, 2), REPAIR[:2] + REPAIR[3:]],
    up=["a"],
)
STEPS = model_of(
    "discrete",
    [("a", "a", 0.3, "poisson", 2), ("a", "b", 0.7, "poisson", 3), ("b", "a", 1, "geometric", 0.4)],
    up=["a"],
)
WEIBULL = {"b->a": "gamma", "*": "weibull"}
CASES = {
    "mixture": (MIXTURE, WEIBULL, "mixture", [0, 0.5, 3]),
    "clocks": (RACE, WEIBULL, "clocks", [0.5, 3]),
    "exponential": (RACE, "exponential", "clocks", [0, 2]),
    "uniform": (MIXTURE, {"b->a": "uniform", "*": "lognormal"}, "mixture", [3]),
    "discrete": (STEPS, {"b->a": "geometric", "*": "poisson"}, "mixture", [0, 1, 4, 90]),
}
QUANTITIES = {
    "mixture": ["availability", "failure_rate", "operational_time", "mttf", "sojourn_cdf"],
    "clocks": ["availability", "rocof", "mut", "kernel"],
    "exponential": ["failure_rate", "reward_variance"],
    "uniform": ["availability", "steady_availability"],
    "discrete": ["reliability", "failure_rate", "transition_function", "mttf"],
}


@pytest.mark.parametrize("case", CASES)
def test_the_errors_are_those_of_the_delta_method_by_differences_of_solves(case):
    model, laws, form, times = CASES[case]
    data = smsim.simulate(model, 500, seed=1)
    request = check_request(laws, None, "aic", model.states, model.discrete, form)
    peak = maximise(Sojourns.from_trajectories(data), request).joint()
    points = [peak.point, *(peak.point + side * 0.02 * x for x in peak.axes for side in (1, -1))]
    models = [model.replace(transitions=peak.space.transitions(x, model.states)) for x in points]
    for name in QUANTITIES[case]:
        options = {"estimator": "parametric", "laws": laws, "form": form, "up": ["a"]}
        found = smsim.estimate(data, name, times, initial="a", **options)
        value, *near = (smsim.solve(m, name, times, variance=False)["value"].values for m in models)
        error = np.sqrt((((np.array(near[::2]) - near[1::2]) / 0.04) ** 2).sum(axis=0))
        rounding = 1e-12 * np.abs(value)
        assert (np.isnan(error) == found["std_error"].isnull()).all(), name
        assert not (abs(found["std_error"].values - error) > 5e-3 * error + rounding).any(), name
        assert not (np.abs(found["estimate"].values - value) > 5e-3 * error + rounding).any(), name


def parameters_of(model, estimator, replications=3):
    study = smsim.Study(
        model,
        horizons=[400],
        replications=replications,
        quantities=["law_parameters"],
        estimators=[estimator],
    )
    return smsim.run(study, jobs=1, progress=False)["law_parameters"].dataset


def test_law_parameters_are_the_models_numbers_and_the_fits_estimates():
    truth = smsim.solve(RACE, "law_parameters")["value"].to_series().to_dict()
    assert truth == {
        "a->a shape": 0.6, "a->a scale": 4, "a->b shape": 2, "a->b scale": 2,
        "b->a shape": 2, "b->a rate": 3,
    }  # fmt: skip
    data = smsim.simulate(RACE, 300, seed=1)
    table = smsim.fit(data, WEIBULL, form="clocks").parameters
    found = smsim.estimate(
        data, "law_parameters", estimator="parametric", laws=WEIBULL, form="clocks"
    )
    assert found["parameter"].values.tolist() == list(truth)
    for column in ("estimate", "std_error", "lower", "upper"):
        assert found[column].values == pytest.approx(table[column].to_numpy(), rel=1e-4)


def test_a_parameter_that_the_fitted_family_lacks_is_undefined():
    found = parameters_of(MIXTURE, {"name": "parametric", "laws": "weibull"})["estimate"]
    missing = found.isnull().all(["estimator", "horizon", "replication"])
    assert found["parameter"][missing].values.tolist() == ["b->a shape", "b->a rate"]
    # An exponential law is a Weibull law of shape 1.
    assert (parameters_of(MIXTURE, "markov")["estimate"].sel(parameter="a->b shape") == 1).all()


def test_markov_gives_the_rates_of_exponential_clocks():
    ways = [
        ("a", "a", "exponential", 1),
        ("a", "b", "exponential", 3),
        ("b", "a", "exponential", 2),
    ]
    found = parameters_of(clock_model("continuous", ways), "markov")
    assert (abs(found["estimate"] - found["truth"]) < 4 * found["std_error"]).all()
    assert (found["std_error"] < 0.2).all()


@pytest.mark.parametrize(
    ("estimator", "message"),
    [
        ("empirical", "fits no named laws"),
        ({"name": "parametric", "laws": "weibull"}, 'set form = "clocks"'),
    ],
)
def test_an_estimator_without_these_parameters_is_refused_before_the_run(estimator, message):
    with pytest.raises(InputError, match=message):
        parameters_of(RACE, estimator)


def test_a_failure_rate_keeps_its_error_where_the_reliability_has_faded():
    path = smsim.Trajectory(("a", "b"), np.arange(9) % 2, np.arange(9.0), 8)
    found = smsim.estimate(path, "failure_rate", [1, 40, 100], estimator="markov", up=["a"])
    assert found["estimate"].values == pytest.approx(1, rel=1e-3)
    assert found["std_error"].values == pytest.approx(4**-0.5, rel=5e-3)
