"""An estimator that crashes, overruns or prints harms neither the run nor its output."""

import ctypes
import json
import os
import time

import numpy as np
import pytest

import smsim
from smsim import InputError, SmsimWarning
from smsim.runner import exceptions
from tests.runner.lab import assert_same

# It goes wrong on the samples whose own first random number is below `share`.
FAULT = """
def faulty(trajectories, target):
    import ctypes, os
    os.write(1, b"from C\\n"), print("from Python")
    if target.rng.random() < 0.15:
        ctypes.string_at(0)
    return [0.5] * 3
"""


def draws(study, label):
    """Each replication's first random number, as an estimator of that label sees it."""
    drawing = {
        "name": lambda paths, target: [target.rng.random()] * len(target.times),
        "label": label,
    }
    results = smsim.run(study.replace(estimators=drawing, time_limit=None), jobs=1)
    return results["availability"]["estimate"].values[0, 0, :, 0]


def test_a_crash_in_the_runs_own_process_is_named_and_then_recorded(lab, owned):
    (lab.folder / "mine.py").write_text(FAULT)
    lab.edit("study.toml", "mine:share_up", "mine:faulty")
    lab.edit("study.toml", "replications = 400", "replications = 8")
    crashing = np.flatnonzero(draws(smsim.load_study(lab.study), "faulty") < 0.15).tolist()
    assert 0 < len(crashing) < 3
    first = owned(lab.start("--jobs", 1))
    errors = first.communicate()[1]
    assert first.returncode < 0
    assert f"died while estimator 'faulty' on replication {crashing[0]} was running" in errors

    again = owned(lab.start("--jobs", 1, "--format", "json"))
    output, errors = again.communicate()
    assert again.returncode == 0, errors
    assert json.loads(output) and "from C\n" in errors and "from Python\n" in errors
    results = smsim.load_results(lab.out)
    assert results["exception_replication"].values.tolist() == crashing
    assert "EstimatorCrashed: it ended its process (segm" in results["exception_message"].item(0)
    undefined = results["availability"]["estimate"].isnull().any(["horizon", "t"])
    assert np.flatnonzero(undefined.sel(estimator="faulty")).tolist() == crashing
    assert not undefined.sel(estimator="empirical").any()


def test_with_several_jobs_exits_and_overruns_are_recorded_and_the_run_goes_on(small, tmp_path):
    def faulty(paths, target):
        draw = target.rng.random()
        if draw == first[0]:
            os._exit(3)
        if draw == first[2]:
            time.sleep(600)
        if draw == first[3]:  # compiled code that holds the GIL and hears no signal
            ctypes.PyDLL(None).pthread_sigmask(0, ctypes.c_char_p(b"\xff" * 128), None)
            ctypes.PyDLL(None).sleep(600)
        return [draw] * 2

    study = small(horizons=50, replications=6, estimators=faulty, time_limit=0.5)
    first = draws(study, "faulty")
    with pytest.warns(SmsimWarning) as caught:
        results = smsim.run(study, tmp_path, jobs=2, report=False)
    assert "'faulty' raised an exception in 3 of 6 replications" in str(caught[-1].message)
    assert results["exception_replication"].values.tolist() == [0, 2, 3]
    crash, *overruns = results["exception_message"].values
    assert crash.startswith("EstimatorCrashed: it ended its process twice")
    assert overruns == ["TimeLimitExceeded: the estimate took over the time_limit of 0.5 s"] * 2
    expected = np.where(np.isin(range(6), [0, 2, 3]), np.nan, first)
    np.testing.assert_array_equal(results["availability"]["estimate"][0, 0, :, 0], expected)


def test_an_estimator_that_fails_in_one_scenario_only_does_not_stop_the_grid(paper_model):
    def picky(paths, target):
        if target.up == ("1",):
            raise ValueError
        return 1.0

    def model(states):
        return paper_model("barbu_limnios").replace(up=list("123"[:states]))

    study = smsim.Study(
        model,
        vary={"states": [1, 2]},
        horizons=9,
        replications=25,
        quantities="mttf",
        estimators=picky,
    )
    with pytest.warns(SmsimWarning, match="in 25 of 50 replications.* of the scenario states = 1"):
        assert_same(smsim.run(study, jobs=1), smsim.run(study, jobs=1))
    with pytest.raises(InputError, match="first 20 replications of every scenario"):
        smsim.run(study.replace(estimators=lambda paths, target: 1 / 0), jobs=1)


def test_ctrl_c_says_what_was_running(small):
    def interrupted(paths, target):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt) as caught:
        smsim.run(small(estimators=interrupted), jobs=1)
    assert caught.value.__notes__ == ["estimator 'interrupted' on replication 0 was running"]


def test_the_replay_hint_is_quoted_for_the_systems_own_shell():
    words = ["smsim", "replay", r"C:\My studies\study.toml"]
    assert exceptions.as_typed(words, windows=True) == r'smsim replay "C:\My studies\study.toml"'
    assert exceptions.as_typed(words, windows=False) == r"smsim replay 'C:\My studies\study.toml'"
