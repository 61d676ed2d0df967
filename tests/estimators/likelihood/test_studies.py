"""Seeded studies of the two likelihood estimators, and their errors against closed forms."""

import math

import numpy as np
import pytest

import smsim
from smsim import InputError, Trajectory
from tests.estimators.likelihood.plain_likelihood import model_of

REPLICATIONS = 240
TIMES = np.array([1.5, 3.0])
QUANTITIES = ["reliability", "availability", "failure_rate"]


def wear_out(estimator, replications):
    """Short follow-ups of a machine that ages, so that many of the sojourns are censored."""
    transitions = [("a", "b", 1, "weibull", 3, 3), ("b", "a", 1, "exponential", 1)]
    study = smsim.Study(
        model=model_of("continuous", transitions, up=["a"]),
        horizons=[5],
        trajectories=[80, 720],
        replications=replications,
        seed=1,
        quantities=QUANTITIES,
        times=TIMES.tolist(),
        estimators=[estimator],
    )
    results = smsim.run(study, jobs=1, progress=False)
    assert results["reliability"]["truth"].values == pytest.approx(np.exp(-((TIMES / 3) ** 3)))
    return results


@pytest.fixture(scope="module")
def parametric():
    laws = {("a", "b"): "weibull", "*": "exponential"}
    return wear_out({"name": "parametric", "laws": laws}, REPLICATIONS)


def errors_of(results, quantity):
    data = results[quantity].dataset
    return data["estimate"] - data["truth"], data["std_error"]


@pytest.mark.parametrize("quantity", QUANTITIES)
def test_parametric_is_consistent_and_its_intervals_cover(parametric, quantity):
    error, std_error = errors_of(parametric, quantity)
    assert error.notnull().all()
    # The log of a root mean square has the standard error 1 / sqrt(2 R); all limits are 4 of them.
    noise = 1 / math.sqrt(2 * REPLICATIONS)
    log_rmse = np.log((error**2).mean("replication")) / 2
    assert (abs(log_rmse.diff("trajectories") + math.log(3)) < 4 * math.sqrt(2) * noise).all()
    z = (error / std_error).isel(trajectories=-1)
    assert (abs(z.mean("replication")) < 4 / math.sqrt(REPLICATIONS)).all()
    assert (abs(np.log(z.std("replication"))) < 4 * noise).all()
    coverage = (abs(z) < 1.96).mean("replication")
    assert (coverage > 0.95 - 4 * math.sqrt(0.95 * 0.05 / REPLICATIONS)).all()


def test_a_study_exposes_markov_where_sojourns_have_memory():
    results = wear_out("markov", 40)
    error, std_error = errors_of(results, "reliability")
    assert (error.sel(t=1.5).mean("replication") < -0.2).all()
    assert not (abs(error) < 1.96 * std_error).sel(t=1.5, trajectories=720).any()
    assert smsim.check(results).status == "fail"


def test_markov_in_discrete_time_is_the_chain_of_counted_steps():
    steps = np.array([0, 0, 0, 1, 0, 0, 2, 2, 1, 1, 0, 0, 1, 2, 0, 0])
    entries = np.flatnonzero(np.diff(steps, prepend=-1))
    path = Trajectory(("a", "b", "c"), steps[entries], entries, len(steps) - 1, True)
    counts = np.zeros((3, 3))
    np.add.at(counts, (steps[:-1], steps[1:]), 1)
    visits = counts.sum(axis=1, keepdims=True)
    chain = counts / visits
    found = smsim.estimate(path, "transition_function", [1, 4], estimator="markov")
    assert found["estimate"].sel(t=4).values == pytest.approx(np.linalg.matrix_power(chain, 4))
    binomial = np.sqrt(chain * (1 - chain) / visits)
    assert found["std_error"].sel(t=1).values == pytest.approx(binomial, rel=1e-3)


def test_the_delta_method_and_the_bootstrap_agree_with_the_exponential_formulas():
    transitions = [("a", "b", 1, "exponential", 0.5), ("b", "a", 1, "exponential", 2)]
    (path,) = smsim.simulate(model_of("continuous", transitions), 1000, seed=1)
    failures = (path.states[1:] == 1).sum()
    mttf = path.occupation()["a"] / failures
    options = {"estimator": "parametric", "laws": "exponential", "up": ["a"]}
    curve = smsim.estimate([path], "reliability", [1e-3, 2, 9], **options)
    decay = curve["t"].values / mttf
    assert curve["estimate"].values == pytest.approx(np.exp(-decay), abs=1e-4)
    expected = decay * np.exp(-decay) / math.sqrt(failures)
    assert curve["std_error"].values == pytest.approx(expected, rel=5e-3)
    mean = smsim.estimate([path], "mttf", interval="bootstrap", resamples=199, **options)
    assert mean["std_error"] == pytest.approx(mttf / math.sqrt(failures), rel=1e-4)
    # Each end of 199 resamples has 0.19 standard errors of noise.
    assert abs((mean["upper"] - mean["lower"]) / mean["std_error"] - 3.92) < 4 * 0.19 * math.sqrt(2)


def test_an_end_that_censoring_hides_adds_its_error():
    # Uniform on (0, h), watched until c: the share n that ended gives h = c N / n, and is binomial.
    ends = np.linspace(1e-9, 1, 40)
    data = [Trajectory(("a", "b"), [0, 1], [0, x], 1) for x in ends]
    data += [Trajectory(("a", "b"), [0], [0], 1)] * 60
    options = {"estimator": "parametric", "laws": "uniform", "up": ["a"], "absorbing": ["b"]}
    found = smsim.estimate(data, "mttf", **options)
    assert found["estimate"].item() == pytest.approx(1.25, rel=1e-4)
    assert found["std_error"].item() == pytest.approx(1.25 * math.sqrt(0.6 / 40), rel=1e-2)


def test_a_state_that_was_never_left_gives_nan_unless_it_is_absorbing():
    data = [Trajectory(("a", "b"), [0, 1], [0, x], 9) for x in (1, 3)]
    options = {"estimator": "markov", "up": ["a"]}
    assert np.isnan(smsim.estimate(data, "availability", [2], **options)["estimate"]).all()
    known = smsim.estimate(data, "availability", [2], absorbing=["b"], **options)
    assert known["estimate"].item() == pytest.approx(math.exp(-1), abs=1e-4)


def test_a_law_of_the_wrong_time_is_refused_before_the_run(paper_model):
    with pytest.raises(InputError, match="'parametric': laws: weibull is a continuous law"):
        study = smsim.Study(
            model=paper_model("barbu_limnios"),
            horizons=[100],
            replications=10,
            quantities=["mttf"],
            estimators=[{"name": "parametric", "laws": "weibull"}],
        )
        smsim.run(study, jobs=1)
