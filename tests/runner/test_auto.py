"""replications = "auto" stops at a look, with the bits of a fixed run of that size."""

import numpy as np
import pytest

import smsim
from smsim import InputError


def model(rate):
    return smsim.Model.from_generator([[-rate, rate], [1, -1]], initial="1", up=["1"])


def right_only_for_one(paths, target):
    """A normal estimate of 1 with its right standard error, whatever the truth."""
    error = paths[0].horizon ** -0.5
    return target.rng.normal(1, error), error


@pytest.fixture
def study():
    keys = {"horizons": 20, "quantities": "mttf", "estimators": right_only_for_one}
    return smsim.Study(
        model, vary={"rate": [1, 4]}, replications="auto", max_replications=400, **keys
    )


def test_each_scenario_stops_for_itself_with_the_bits_of_a_fixed_run(study, tmp_path):
    results = smsim.run(study, tmp_path, jobs=1, report=False)
    assert results["mttf"]["replications_made"].values.tolist() == [400, 100]
    verdict = smsim.check(tmp_path)
    assert (verdict.status_of(rate=1), verdict.status_of(rate=4)) == ("inconclusive", "fail")
    fixed = smsim.run(study, replications=400, jobs=1)["mttf"]["estimate"]
    expected = fixed.where((fixed["rate"] == 1) | (fixed["replication"] < 100))
    np.testing.assert_array_equal(results["mttf"]["estimate"], expected)
    written = (tmp_path / "results.nc").stat().st_mtime_ns
    assert smsim.run(study, tmp_path, jobs=1, report=False).identical(results)
    assert (tmp_path / "results.nc").stat().st_mtime_ns == written
    assert smsim.replay(tmp_path, 399, study=study, scenario=0).matches


def test_a_shard_needs_a_number(study):
    with pytest.raises(InputError, match="give the shards a number"):
        smsim.run(study, shard="1/2")
