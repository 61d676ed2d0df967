"""Results that a user holds never change, and a folder needs no locks."""

import errno
import fcntl
import pickle
import subprocess
import sys
from itertools import product
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import smsim
from smsim import SmsimWarning
from smsim.io.atomic import replacing
from smsim.storage import results as reading
from smsim.storage import stored_array
from tests.runner.lab import assert_same


@pytest.fixture(autouse=True)
def every_file_is_large(monkeypatch):
    monkeypatch.setattr(reading, "_LOADED_BYTES", 0)


def test_held_results_neither_change_nor_hide_the_next_runs(small, tmp_path):
    held = smsim.run(small(), tmp_path / "out", report=False)
    assert_same(pickle.loads(pickle.dumps(held)), held.copy(deep=True))
    longer = smsim.run(small(replications=40), tmp_path / "out", report=False)
    assert smsim.check(tmp_path / "out").replications == 40
    other = smsim.run(small(seed=4), tmp_path / "out", fresh=True, report=False)
    smsim.run(small(seed=4), tmp_path / "apart", report=False)
    assert len({(tmp_path / name / "summary.csv").read_text() for name in ("out", "apart")}) == 1
    for results, study in [
        (held, small()),
        (longer, small(replications=40)),
        (other, small(seed=4)),
    ]:
        assert_same(results, smsim.run(study))


def test_any_slice_of_a_large_file_is_what_xarrays_own_reader_gives(small, tmp_path, monkeypatch):
    monkeypatch.setattr(stored_array, "_PIECE_VALUES", 200)
    keys = {"quantities": ["kernel", "reliability", "mttf"], "times": range(6)}
    study = small(
        **keys, estimators=[{"name": "empirical", "resamples": 49}], intervals="bootstrap"
    )
    held, rng = smsim.run(study, tmp_path, report=False), np.random.default_rng(0)

    def some(length):
        first, last = sorted(rng.integers(length, size=2).tolist())
        steps = [slice(first, last + 1, step) for step in (1, 3)]
        others = [slice(None), slice(None, None, -2), first, [last, first, first], slice(0)]
        return [*steps, *others][rng.choice(7, p=[0.2, 0.1, 0.3, 0.05, 0.2, 0.13, 0.02])]

    with xr.open_datatree(tmp_path / "results.nc", engine="h5netcdf") as own:
        for quantity, name in product(keys["quantities"], ("estimate", "lower")):
            lazy, whole = held[quantity].variables[name], own[quantity].variables[name].load()
            for _ in range(150):
                key = tuple(map(some, whole.shape))
                assert lazy[key].identical(whole[key]), key


def test_large_results_can_be_changed_in_memory_and_saved_by_xarray(small, tmp_path):
    held = smsim.run(small(quantities="mttf"), tmp_path, report=False)
    expected = held["mttf"]["estimate"].values.copy()
    held["mttf"]["estimate"][0, 0, 1] = expected[0, 0, 1] = np.nan
    coded = {"/mttf": {"estimate": {"_FillValue": -1.0}}}
    held.to_netcdf(tmp_path / "saved.nc", engine="h5netcdf", encoding=coded)
    again = smsim.load_results(tmp_path / "saved.nc")
    np.testing.assert_array_equal(again["mttf"]["estimate"], expected)


def test_a_file_system_without_locks_gets_a_warning(small, tmp_path, monkeypatch):
    def no_locks(*_):
        raise OSError(errno.ENOLCK, "No locks available")

    monkeypatch.setattr(fcntl, "flock", no_locks)
    with pytest.warns(SmsimWarning, match="has no locks"):
        smsim.run(small(), tmp_path, report=False)
    assert smsim.check(tmp_path).replications == 30


def test_a_file_that_cannot_be_replaced_while_open_is_moved_away_first(tmp_path, monkeypatch):
    def as_on_windows(source, target):
        if target.exists():
            raise PermissionError(errno.EACCES, "Access is denied")
        source.rename(target)

    (tmp_path / "results.nc").write_text("old")
    monkeypatch.setattr(Path, "replace", as_on_windows)
    with replacing(tmp_path / "results.nc") as draft:
        draft.write_text("new")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["new"]


def test_python_ends_cleanly_while_large_results_are_open(small, tmp_path):
    """The command line freezes the collector, so nothing else closes them."""
    smsim.run(small(), tmp_path, report=False)
    script = (
        "import gc, pickle, sys, smsim, smsim.storage.results as reading\n"
        "reading._LOADED_BYTES = 0\n"
        "held = smsim.load_results(sys.argv[1])\n"
        "copy = pickle.loads(pickle.dumps(held))\n"
        "print(held.identical(copy))\n"
        "gc.freeze()\n"
    )
    ended = subprocess.run([sys.executable, "-c", script, tmp_path], capture_output=True, text=True)
    assert (ended.returncode, ended.stdout, ended.stderr) == (0, "True\n", "")
