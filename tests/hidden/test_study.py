import numpy as np
import pytest

import smsim
from smsim.estimators.protocol import Task
from smsim.hidden.fitting.estimator import HiddenEM
from studies.hidden import EMISSIONS, KERNEL, build
from tests.hidden.cases import close, hidden_model, normals, table

MODEL = hidden_model(
    {"ab": (1, table(0.3, 0.7)), "ba": (1, table(0.5, 0.2, 0.3))}, normals((4, 1), (0, 0.5))
)


def run(estimator, model=MODEL, **keys):
    keys = {"horizons": [150], "replications": 3, "seed": 1, "quantities": ["emission_mean"]} | keys
    return smsim.run(smsim.Study(model, estimators=[estimator], **keys), jobs=1)


def test_the_error_of_kernel_and_emissions_falls_with_the_horizon(tmp_path):
    errors = build(tmp_path, jobs=1, replications=6, horizons=[1_000, 8_000])
    hidden = errors[errors.part.isin([KERNEL, EMISSIONS])]
    assert set(hidden.model) == {"SM-M0", "SM-M1"} and not hidden.undefined.any()
    assert (hidden.rate > 2 * hidden.rate_mcse).all()
    assert (np.abs(hidden.rate - 0.5) < 4 * hidden.rate_mcse).all()
    assert f"{hidden.rmse.iloc[0]:.4f}" in (tmp_path / "README.md").read_text(encoding="utf-8")


def test_the_estimator_reads_the_observations_alone():
    (path,) = smsim.simulate(MODEL, horizon=200, seed=1)
    blank = smsim.Trajectory(path.labels, [0], [0], 200, True, observations=path.observations)
    question = smsim.analytic.ask_model(MODEL, ["emission_mean", "mean_sojourn"])
    estimate = HiddenEM(label="em").for_model(MODEL).prepare(Task(question))
    found = [
        estimate(smsim.estimators.protocol.Paths([one]), lambda: np.random.default_rng(1))
        for one in (path, blank)
    ]
    direct = smsim.hidden.fit(path, MODEL).model
    close(found[0]["emission_mean"].estimate, direct.emissions.mean, 1e-3)
    close(found[0]["mean_sojourn"].estimate, [law.mean for law in direct.sojourns], 1e-3)
    close(found[0]["mean_sojourn"].estimate, found[1]["mean_sojourn"].estimate, 0)


def test_bootstrap_errors_are_those_of_a_mean_and_the_intervals_cover():
    """The states lie far apart, so a mean has the variance sd^2 / (its state's steps)."""
    estimator = {"name": "hidden_em", "start": "truth", "resamples": 9, "iterations": 2}
    results = run(estimator, replications=40, level=0.8, intervals=["bootstrap"])
    dataset = results["emission_mean"].to_dataset()
    variance = np.array([1, 0.25]) / (151 * np.array([1.7, 1.8]) / 3.5)
    ratio = (dataset.std_error**2 / variance).values.ravel()
    assert abs(ratio.mean() - 1) < 4 * ratio.std() / np.sqrt(80)
    covered = (dataset.lower <= dataset.truth) & (dataset.truth <= dataset.upper)
    assert abs(covered.mean() - 0.8) < 3 * np.sqrt(0.8 * 0.2 / 80)


def test_a_state_that_never_shows_is_undefined_and_not_its_start():
    model = hidden_model({"ab": (1, table(*[0] * 9, 1))}, normals((0, 1), (50, 1)), {"a": 1})
    estimator = {"name": "hidden_em", "start": "truth", "method": "sem", "iterations": 4}
    results = run(estimator, model, horizons=[5], quantities=["emission_mean", "mean_sojourn"])
    means = results["emission_mean"]["estimate"]
    assert means.sel(state="a").notnull().all() and means.sel(state="b").isnull().all()
    assert results["mean_sojourn"]["estimate"].isnull().all()


@pytest.mark.parametrize(
    ("estimator", "keys", "words"),
    [
        (
            "hidden_em",
            {"model": MODEL.replace(emissions=None), "quantities": ["stationary"]},
            "emits nothing",
        ),
        ("hidden_em", {"quantities": ["emission_probability"]}, "ask for emission_mean or"),
        ({"name": "hidden_em", "law": "poisson"}, {}, "did you mean 'laws'"),
        ("empirical", {}, "hidden_em"),
    ],
)
def test_what_makes_no_sense_is_refused_before_the_run(estimator, keys, words):
    with pytest.raises(smsim.InputError, match=words):
        run(estimator, **keys)
