"""Functions in R: what crosses to R and back, its errors, and the life of its process."""

import os
import shutil
import signal

import numpy as np
import psutil
import pytest

import smsim
from smsim import InputError, SmsimWarning
from smsim.estimators.r.function import RFunction
from smsim.estimators.r.process import RError, keeping_r
from tests.places import STUDIES
from tests.runner.lab import launch, wait_until

needs_r = pytest.mark.skipif(shutil.which("Rscript") is None, reason="R is not installed")

CODE = """
source("helper.R")
echo <- function(data, target, values) values
starts <- function(data, target) data$start[seq_along(target$times)]
mean.sojourn <- function(data, target) {
  done <- data[!is.na(data$to), ]
  tapply(done$stop - done$start, done$from, mean)
}
jumps <- function(data, target) prop.table(table(data$from, data$to), 1)
told <- function(data, target) {
  stopifnot(identical(target$up, "über"), target$initial[["über"]] == 1, is.null(target$times))
  stopifnot(identical(data$from, c("über", "NA", "über")), identical(data$to[2:3], c("über", NA)))
  closeAllConnections()
  list(estimate = doubled(1), std_error = 0.5, lower = 1, upper = 4)
}
draw <- function(data, target) runif(1)
pid <- function(data, target) Sys.getpid()
fragile <- function(data, target) {
  chance <- runif(1)
  if (chance < 0.1) tools::pskill(Sys.getpid(), 9)
  if (chance < 0.4) stop("no luck")
  chance
}
misnamed <- function(data, target) list(estimate = 1, se = 2)
endless <- function(data, target) {
  cat(Sys.getpid(), tempdir(), "\\n", file = "busy.txt")
  repeat {}
}
"""
PATH = smsim.Trajectory(("über", "NA"), [0, 1, 0], [0, 0.1 + 0.2, np.pi], horizon=5)


@pytest.fixture(scope="module")
def shared_r(tmp_path_factory):
    folder = tmp_path_factory.mktemp("r")
    (folder / "est.R").write_text(CODE, encoding="utf-8")
    (folder / "helper.R").write_text("doubled <- function(x) 2 * x\n")
    with keeping_r():
        yield folder


@pytest.fixture
def folder(shared_r, monkeypatch):
    monkeypatch.chdir(shared_r)
    return shared_r


def estimate(name, quantity="mttf", times=None, data=PATH, **options):
    return smsim.estimate(data, quantity, times, up=["über"], estimator=f"est.R:{name}", **options)


@needs_r
def test_numbers_cross_both_ways_with_every_bit(folder):
    hard = [5e-324, 1.7976931348623157e308, -0.0, 1 / 3, np.inf, np.nan]
    found = estimate("echo", "reliability", range(6), values=hard)["estimate"].values
    assert found.tobytes() == np.array(hard).tobytes()
    found = estimate("starts", "reliability", range(3))["estimate"].values
    assert found.tobytes() == PATH.jump_times.tobytes()


@needs_r
def test_r_gets_the_states_by_name_and_its_four_parts_come_back(folder):
    assert estimate("told").to_dataarray().values.tolist() == [2, 0.5, 1, 4]


@needs_r
def test_what_r_has_sorted_by_name_is_put_in_the_order_of_the_states(folder):
    path = smsim.Trajectory(("über", "b", "a", "c"), [0, 1, 0, 2, 0], [0, 4, 5, 11, 14], horizon=15)
    means = estimate("mean.sojourn", "mean_sojourn", data=path)["estimate"]
    np.testing.assert_array_equal(means, [5, 1, 3, np.nan])
    matrix = estimate("jumps", "transition_probability", data=path)["estimate"]
    np.testing.assert_array_equal(matrix[:3, :3], [[0, 0.5, 0.5], [1, 0, 0], [1, 0, 0]])


@needs_r
def test_one_r_serves_every_call_and_its_draws_follow_the_seed(folder):
    draws = [estimate("draw", seed=seed)["estimate"].item() for seed in (1, 2, 1)]
    assert draws[0] == draws[2] != draws[1]
    assert len({estimate("pid")["estimate"].item() for _ in range(3)}) == 1


@needs_r
def test_an_r_that_was_killed_from_outside_costs_no_estimate(folder):
    before = estimate("draw", seed=1)["estimate"].item()
    os.kill(int(estimate("pid")["estimate"].item()), signal.SIGKILL)
    assert estimate("draw", seed=1)["estimate"].item() == before


@needs_r
def test_errors_and_crashes_are_recorded_and_the_study_goes_on(folder, small):
    study = small(quantities="mttf", horizons=50, replications=14, estimators="est.R:fragile")
    with pytest.warns(SmsimWarning, match="raised an exception"):
        results = smsim.run(study, jobs=1)
    assert set(results["exception_message"].values) == {
        "RError: no luck (est.R, line 21)",
        "RCrashed: R was ended by signal 9",
    }
    values = results["mttf"]["estimate"].values.ravel()
    assert np.flatnonzero(np.isnan(values)).tolist() == list(results["exception_replication"])
    assert np.nanmin(values) >= 0.4


@needs_r
def test_mistakes_are_named(folder):
    with pytest.raises(InputError, match="unknown function 'drow'; did you mean 'draw'"):
        estimate("drow")
    with pytest.raises(InputError, match="unknown option 'value'; did you mean 'values'"):
        estimate("echo", value=1)
    with pytest.raises(RError, match="returned a list of estimate, se; return a vector"):
        estimate("misnamed")
    (folder / "broken.R").write_text("f <- function(data, target) {\n 1 +* 2 }")
    with pytest.raises(InputError, match=r"loading broken.R failed: broken.R:2"):
        smsim.estimate(PATH, "mean_sojourn", estimator="broken.R:f")


def test_a_missing_file_or_rscript_is_said_plainly(folder, monkeypatch):
    with pytest.raises(InputError, match="there is no file .*other.R"):
        smsim.estimate(PATH, "mean_sojourn", estimator="other.R:f")
    monkeypatch.setattr("smsim.estimators.r.process._running", {})
    monkeypatch.setenv("PATH", str(folder))
    with pytest.raises(InputError, match="Rscript is not on the PATH.*r-base-core"):
        estimate("draw")


def test_the_digest_sees_the_code_and_what_it_sources_but_no_comment(tmp_path):
    def tokens(code, helper="k <- 1"):
        (tmp_path / "a.R").write_text(code)
        (tmp_path / "b.R").write_text(helper + "\nsource('a.R')")
        return RFunction.read("a.R:f", tmp_path).tokens()

    code = 'source("b.R")\nf <- function(x) paste("#", x)'
    assert tokens(code) == tokens("# it's f\n\n" + code.replace(" <- ", "<-") + "  # done\n")
    assert tokens(code) != tokens(code.replace(", x)", ", 2)"))
    assert tokens(code) != tokens(code, "k <- 2")


@needs_r
def test_no_r_is_left_after_a_run(folder, small, monkeypatch):
    monkeypatch.setattr("smsim.estimators.r.process._running", {})
    monkeypatch.setattr("smsim.estimators.r.process._keepers", [])
    study = small(quantities="mttf", horizons=50, replications=3, estimators="est.R:pid")
    (pid,) = np.unique(smsim.run(study, jobs=1)["mttf"]["estimate"])
    assert not psutil.pid_exists(int(pid))


@needs_r
def test_a_busy_r_ends_when_python_is_killed(folder, owned):
    (folder / "caller.py").write_text(
        "import smsim\npath = smsim.Trajectory(('a', 'b'), [0, 1], [0, 1], horizon=2)\n"
        "smsim.estimate(path, 'mean_sojourn', estimator='est.R:endless')"
    )
    python, note = owned(launch("caller", cwd=folder)), folder / "busy.txt"
    wait_until(lambda: note.exists() and note.read_text().endswith("\n"), python)
    pid, scratch = note.read_text().split()
    r = psutil.Process(int(pid))
    python.kill()

    def ended():
        try:
            return r.status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return True

    wait_until(lambda: ended() and not os.path.exists(scratch))


@needs_r
def test_survfit_gives_the_product_limit_estimates_and_errors(folder):
    study = smsim.load_study(STUDIES / "methods" / "survfit.toml").replace(trajectories=[60])
    try:
        results = smsim.run(study, replications=5, jobs=1)["reliability"]
    except InputError as error:
        if "survival" in str(error):
            pytest.skip("R's package survival is not installed")
        raise
    np.testing.assert_allclose(*results["estimate"].values, rtol=1e-9)
    # smsim's variance of a curve comes from a lattice, which is good to a twentieth of the error.
    np.testing.assert_allclose(*results["std_error"].values, rtol=0.05)
