"""Files of each format, as its release wrote them. Mend the readers; never make these anew."""

import shutil
from pathlib import Path

import numpy as np
import pytest

import smsim
from smsim.storage.results import ResultsFile

pytestmark = pytest.mark.filterwarnings("ignore:estimator 'uniform' raised")


@pytest.fixture
def kept(tmp_path):
    return shutil.copytree(Path(__file__).parent / "format_1", tmp_path / "kept")


def test_a_results_file_of_format_1_is_read_and_judged(kept):
    results = smsim.load_results(kept / "results.nc")
    data = results["availability"].dataset
    assert data["estimate"].sizes == {"estimator": 2, "horizon": 2, "replication": 12, "t": 2}
    np.testing.assert_allclose(data["truth"], [1, 0.75 * 0.75 + 0.25 * 0.5])
    np.testing.assert_array_equal(data["upper"].sel(interval="own")[1], 2 * data["estimate"][1])
    assert results["exception_message"][0] == "ValueError: too small (in uniform, line 7)"
    bias = smsim.summarize(data)["bias"].sel(estimator="empirical", horizon=1000, t=2)
    assert bias.item() == pytest.approx(0.707515674027757 - 0.6875)
    assert smsim.check(results).status_of(estimator="uniform") == "fail"
    (file,) = ResultsFile.open(kept / "results.nc")
    assert file.sound(file.read(slice(None))).all()


def test_an_unfinished_run_of_format_1_is_replayed_and_finished(kept):
    stored = smsim.load_results(kept / "results.nc")["availability"].dataset
    sound = int(
        stored["estimate"].notnull().all(["estimator", "horizon", "t"]).argmax("replication")
    )
    assert smsim.replay(kept / "unfinished", sound).matches
    finished = smsim.run(kept / "study.toml", kept / "unfinished", jobs=1, report=False)
    for name in ("estimate", "std_error", "lower", "upper"):
        assert finished["availability"][name].equals(stored[name].sel(estimator=["uniform"]))


def test_a_grid_of_format_2_is_read_judged_replayed_and_finished(tmp_path):
    kept = shutil.copytree(Path(__file__).parent / "format_2", tmp_path / "kept")
    results = smsim.load_results(kept / "results.nc")
    stored = results["availability"].dataset
    assert stored["rate"].values.tolist() == [0.25, 0.5]
    np.testing.assert_allclose(stored["truth"], [[1, 0.75 * 0.75 + 0.25 * 0.5], [1, 0.5]])
    assert smsim.check(results).status_of(rate=0.5) == "fail"
    sound = stored["estimate"][1].notnull().all(["estimator", "horizon", "t"])
    assert smsim.replay(kept / "unfinished", int(sound.argmax("replication")), scenario=1).matches
    finished = smsim.run(kept / "study.toml", kept / "unfinished", jobs=1, report=False)
    for name in ("estimate", "std_error", "lower", "upper"):
        assert finished["availability"][name].equals(stored[name])
