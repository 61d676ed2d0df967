"""Users' own methods in whole studies: the examples, estimands, and tests under the runner."""

import shutil
import signal
from dataclasses import replace

import numpy as np
import psutil
import pytest
from scipy import stats

import smsim
from smsim import InputError, SmsimWarning
from smsim.testing import assert_valid
from studies.methods.pump_methods import likelihood_ratio, step_kernel, weibull_shape
from tests.places import STUDIES
from tests.runner.lab import launch, wait_until

METHODS = STUDIES / "methods"
PUMP = METHODS / "pump.toml"
KEYS = {"horizons": 300, "replications": 4}


def coin(trajectories, rng):
    return rng.random()


@pytest.mark.parametrize("name", ["kernel", "bootstrap", "estimand", "likelihood_ratio"])
def test_the_example_runs(name):
    study = smsim.load_study(METHODS / f"{name}.toml").replace(horizons=[400], replications=2)
    for group in smsim.run(study, jobs=1).children.values():
        assert np.isfinite(group["p_value" if group.name == "tests" else "estimate"]).all()


def test_the_examples_weibull_fit_is_scipys():
    (path,) = smsim.simulate(smsim.load_model(PUMP), 1000, seed=1)
    assert path.states[-1] == 0
    ended = path.sojourns[path.states[:-1] == 0]
    data = stats.CensoredData(ended, right=[path.horizon - path.jump_times[-1]])
    shape = stats.weibull_min.fit(data, floc=0)[0]
    assert weibull_shape([path], None)[0] == pytest.approx(shape, rel=1e-4)
    assert likelihood_ratio([path], None) < 0.01


def test_an_estimand_follows_its_factor_and_may_have_the_factors_name(tmp_path):
    keys = {"vary": {"shape": [0.8, 2]}, "estimands": {"shape": "shape", "double": "2 * shape"}}
    study = smsim.Study(PUMP, estimators=weibull_shape, **keys, **KEYS)
    smsim.run(study, tmp_path, jobs=1, report=False)
    results = smsim.load_results(tmp_path)
    assert results["double"]["shape"].values.tolist() == [0.8, 2]
    assert results["shape"]["truth"].values.tolist() == [0.8, 2]
    assert results["double"]["truth"].values.tolist() == [1.6, 4]
    assert results["shape"]["asymptotic_variance"].isnull().all()


def test_an_estimand_gets_the_full_verdict():
    def noisy(bias):
        def estimator(trajectories, target):
            spread = trajectories[0].horizon ** -0.5
            return target.rng.normal(3 + bias, spread), spread

        return estimator

    keys = {"estimands": {"theta": 3}, "horizons": [0.01, 1]}
    verdict = assert_valid(noisy(0), PUMP, replications=3000, **keys)
    passed = {check.check for check in verdict.checks if check.status == "pass"}
    assert passed == {"consistency", "normality", "variance", "coverage", "defined"}
    with pytest.raises(AssertionError, match="^Fail"):
        assert_valid(noisy(1), PUMP, replications=200, **keys)


def test_assert_valid_judges_a_kernel_estimator():
    def slowed(trajectories, target):
        (path,) = trajectories
        late = replace(path, jump_times=1.2 * path.jump_times, horizon=1.2 * path.horizon)
        return step_kernel([late], target)

    keys = {"quantities": "reliability", "times": [8], "horizons": [2_000, 8_000]}
    assert assert_valid(step_kernel, PUMP, replications="auto", **keys).status == "pass"
    with pytest.raises(AssertionError, match="^Fail"):
        assert_valid(slowed, PUMP, replications="auto", **keys)


@pytest.mark.skipif(shutil.which("Rscript") is None, reason="R is not installed")
def test_assert_valid_judges_an_estimator_in_r(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    code = "theta <- function(data, target) list(estimate = rnorm(1, 3), std_error = 0.5)"
    (tmp_path / "mine.R").write_text(code)
    with pytest.raises(AssertionError, match="standard errors are about .* too small"):
        assert_valid("mine.R:theta", PUMP, estimands={"k": 3}, horizons=1, replications=300)


def test_assert_valid_takes_a_test_as_a_table_or_in_place_of_a_studys_own():
    study = smsim.Study(PUMP, tests={"name": coin, "null": True}, horizons=1, replications=2000)
    assert assert_valid(None, study).status_of("tests", "coin", "size") == "pass"
    with pytest.raises(AssertionError, match="The size at level 0.05 is 1"):
        assert_valid(lambda trajectories, rng: 0.0, study, replications=30)
    assert_valid({"name": coin, "null": False}, PUMP, horizons=1, replications=30)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({}, "the key 'quantities' is missing"),
        ({"estimands": {"k": 1}}, "'empirical' does not know the estimand 'k'"),
        ({"estimands": {"mttf": 1}}, "list it under quantities"),
        ({"estimands": {"k": True}}, "k must be a finite number"),
        ({"tests": [coin]}, "write each as a table"),
        ({"tests": {"name": coin}}, "the key 'null' is missing"),
        ({"tests": {"name": coin, "null": 1}}, "null is true, false or a comparison"),
        ({"tests": {"name": coin, "null": True, "level": 0.95}}, "write 0.05, not 0.95"),
        ({"tests": {"name": coin, "null": True, "levle": 0.1}}, "did you mean 'level'"),
        ({"tests": [{"name": coin, "null": True}] * 2}, "the label 'coin' is that of another"),
        ({"tests": {"name": len, "null": True}}, r"must take \(trajectories, rng\)"),
    ],
)
def test_a_bad_estimand_or_test_is_refused(keys, words):
    with pytest.raises(InputError, match=words):
        smsim.Study(PUMP, **KEYS | keys)


def test_a_value_that_is_no_p_value_is_recorded_and_a_replay_shows_it(tmp_path):
    tests = [{"name": coin, "null": True}, {"name": lambda t, rng: 2 * rng.random(), "null": True}]
    study = smsim.Study(PUMP, tests=tests, quantities="mttf", horizons=300, replications=12)
    with pytest.warns(SmsimWarning, match="is not between 0 and 1"):
        results = smsim.run(study, tmp_path, jobs=1, report=False)
    undefined = np.flatnonzero(results["tests"]["p_value"].sel(test="lambda").isnull())
    assert undefined.tolist() == results["exception_replication"].values.tolist()
    again = smsim.replay(tmp_path, int(undefined[0]), study=study, estimator="coin")
    assert again.matches
    assert "rejection_rate" in (tmp_path / "summary.csv").read_text()


EVERYTHING = """
model = "pump.toml"
horizons = 300
replications = 12
quantities = ["mttf"]
estimators = [{ name = "mine:both", resamples = 3 }, "mine.R:noisy"]
vary = { shape = [1, 2] }
estimands = { k = "shape" }
tests = [
    { name = "pump_methods:likelihood_ratio", null = "shape == 1" },
    { name = "mine.R:exponential", null = "shape == 1" },
]
"""
PYTHON = """
import os, time
from pump_methods import step_kernel, weibull_shape

def both(trajectories, target):
    time.sleep(float(os.environ.get("SLEEP", 0)))
    return (weibull_shape if target.quantity == "k" else step_kernel)(trajectories, target)
"""
R = """
noisy <- function(data, target) {
  cat(Sys.getpid(), "\\n", file = "pids.txt", append = TRUE)
  mean(data$stop - data$start) + rnorm(1)
}
exponential <- function(data) ks.test((data$stop - data$start)[data$from == "running"], pexp, 0.1)
"""


@pytest.mark.skipif(shutil.which("Rscript") is None, reason="R is not installed")
def test_every_kind_of_method_gives_the_same_bits_on_a_grid_of_workers_after_a_kill(
    tmp_path, owned
):
    for name in ("pump.toml", "pump_methods.py"):
        shutil.copy(METHODS / name, tmp_path)
    for name, text in {"study.toml": EVERYTHING, "mine.py": PYTHON, "mine.R": R}.items():
        (tmp_path / name).write_text(text)
    study, out = tmp_path / "study.toml", tmp_path / "out"
    options = ("--out", out, "--jobs", 2, "--no-report")
    process = owned(launch("smsim", "run", study, *options, variables={"SLEEP": "0.2"}))
    wait_until(lambda: any(out.rglob("*.npz")), process)
    process.send_signal(signal.SIGKILL)
    process.wait()

    def running():
        pids = {int(pid) for pid in (tmp_path / "pids.txt").read_text().split()}
        found = psutil.process_iter(["pid", "status"])
        return [p for p in found if p.pid in pids and p.info["status"] != psutil.STATUS_ZOMBIE]

    wait_until(lambda: not running())
    assert not (out / "results.nc").exists()
    resumed = smsim.run(study, out, jobs=1, report=False)
    assert resumed.identical(smsim.run(study, jobs=1)) and not running()
    assert resumed["tests"]["p_value"].notnull().all()
    (tmp_path / "mine.R").write_text(R.replace("0.1)", "0.2)"))
    with pytest.raises(InputError, match="own code has been edited.*p_value of tests by 'expon"):
        smsim.run(study, out, jobs=1, replications=13, report=False)
