"""Work of an earlier release is returned as it is, or kept beside work that is made again."""

import json

import h5py
import pytest

import smsim
from smsim import SmsimWarning
from smsim.storage import record
from tests.runner.lab import assert_same


@pytest.fixture
def earlier(lab, monkeypatch):
    """Runs the lab as a release 0.0.9 whose estimator was off by `shift`."""
    lab.edit("mine.py", "+ SHIFT", "+ float(os.environ.get('SHIFT', 0)) * (path.jumps % 9 == 2)")

    def run(shift):
        with monkeypatch.context() as patch:
            patch.setitem(record.versions(), "smsim", "0.0.9")
            patch.setenv("SHIFT", str(shift))
            return lab.run(replications=30)

    return run


def test_a_finished_folder_is_returned_as_it_is(lab, earlier):
    old = earlier(0.1)
    with h5py.File(lab.out / "results.nc", "r+") as file:
        file["availability/truth"][1] += 0.01
    before = (lab.out / "results.nc").read_bytes()
    with pytest.warns(SmsimWarning, match="from smsim 0.0.9 and is returned as it is, but"):
        results = lab.run(replications=30)
    assert (lab.out / "results.nc").read_bytes() == before
    assert results["availability"]["estimate"].equals(old["availability"]["estimate"])


def test_going_on_keeps_the_old_file_though_only_a_few_samples_differ(lab, earlier):
    old = earlier(0.1)
    with pytest.warns(SmsimWarning, match=r"in replication [1-9].* kept as results-smsim-0.0.9.nc"):
        results = lab.run(replications=40)
    assert_same(results, lab.run(out=None, replications=40))
    assert_same(smsim.load_results(lab.out / "results-smsim-0.0.9.nc"), old)


def test_work_that_is_still_right_is_used_and_a_corrected_truth_is_told(lab, earlier):
    earlier(0)
    with h5py.File(lab.out / "results.nc", "r+") as file:
        file["availability/truth"][1] += 0.01
    with pytest.warns(SmsimWarning, match="the exact availability is .* old file is kept as"):
        results = lab.run(replications=40)
    assert_same(results, lab.run(out=None, replications=40))
    assert json.loads(results.attrs["versions"])["smsim"] == smsim.__version__
    assert (lab.out / "results-smsim-0.0.9.nc").exists()
