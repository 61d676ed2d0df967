"""What a run puts in results.nc, held against the reference and against plain arithmetic."""

import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import smsim
from tests.places import REFERENCE, STUDIES


def test_the_file_opens_with_plain_xarray_and_has_the_documented_layout(small, tmp_path):
    study = small(quantities=["reliability", "mttf", "kernel"], estimators=["empirical", "markov"])
    returned = smsim.run(study, tmp_path, replications=3, report=False)
    with xr.open_datatree(tmp_path / "results.nc") as tree:
        assert tree.identical(returned) and list(tree.children) == list(study.quantities)
        own = {"reliability": ("t",), "mttf": (), "kernel": ("source", "target", "t")}
        for name, dims in own.items():
            data = tree[name].dataset
            assert data["truth"].dims == data["asymptotic_variance"].dims == dims
            assert data["std_error"].dims == ("estimator", "horizon", "replication", *dims)
            assert data["claims_variance"].values.tolist() == [1, 0] and "lower" not in data
        assert tree.attrs["format_version"] == 2
        assert json.loads(tree.attrs["versions"])["numpy"] == np.__version__
        model = smsim.Model.from_dict(json.loads(tree.attrs["model"]))
        recorded = smsim.Study(model, **json.loads(tree.attrs["study"]))
    assert smsim.run(recorded).identical(returned)


def test_the_stored_truth_is_the_reference(small):
    exact = pd.read_csv(REFERENCE / "exact.csv").query("model == 'barbu_limnios'")
    exact = exact[exact["quantity"] == "reliability"]
    data = smsim.run(small(quantities="reliability", times=exact["t"], replications=1))
    np.testing.assert_allclose(data["reliability"]["truth"], exact["value"], atol=1e-10)
    variance = data["reliability"]["asymptotic_variance"]
    np.testing.assert_allclose(variance, exact["asymptotic_variance"], rtol=1e-8, atol=1e-12)


def assert_variance(estimates, expected):
    """Within four standard errors of a sample variance."""
    squares = (estimates - estimates.mean()) ** 2
    assert abs(squares.mean() - expected) < 4 * squares.std() / np.sqrt(len(squares))


def test_long_trajectories_divide_the_variance_by_their_number(small):
    study = small(horizons=[100, 20_000], trajectories=4, replications=500, times=10)
    data = smsim.run(study, jobs=1)["availability"].dataset.squeeze()
    np.testing.assert_array_equal(data["exposure"], [np.nan, 80_000])
    assert_variance(data["estimate"].values[1], data["asymptotic_variance"].item() / 80_000)


def test_short_trajectories_are_not_held_against_a_variance_that_is_not_theirs():
    # The first sojourn is always in a, and a quarter of the paths end it at 1: a binomial share.
    law = {"law": "table", "pmf": [0.25, 0.75]}
    stays = {"a": law, "b": {"law": "deterministic", "value": 20}}
    model = smsim.Model.from_embedded_chain(
        [[0, 1], [1, 0]], states=["a", "b"], time="discrete", initial={"a": 1}, up=["a"],
        sojourn_from=stays,
    )  # fmt: skip
    keys = {"horizons": 5, "trajectories": [100, 400], "times": 1, "replications": 2000}
    results = smsim.run(smsim.Study(model, quantities="reliability", **keys), jobs=1)
    data = results["reliability"].dataset.squeeze()
    assert data["estimate"].dims == ("trajectories", "replication") and data["horizon"] == 5
    assert_variance(data["estimate"].values[1], 0.25 * 0.75 / 400)
    assert data["asymptotic_variance"] / (400 * 5) > 4 * 0.25 * 0.75 / 400
    assert data["exposure"].isnull().all() and "only if each is long" in data.attrs["notes"]
    assert smsim.check(results).status_of(check="variance") == "pass"


def test_levels_and_resampled_intervals_get_dimensions(small):
    study = small(
        quantities="reward_cdf",
        levels=[8, 9],
        times=10,
        replications=2,
        horizons=2000,
        intervals=["wald", "bootstrap"],
        estimators={"name": "empirical", "resamples": 39},
    )
    data = smsim.run(study)["reward_cdf"].dataset
    assert data["lower"].dims == ("interval", "estimator", "horizon", "replication", "t", "x")
    assert data["interval"].values.tolist() == ["bootstrap"] and data["x"].values.tolist() == [8, 9]
    assert (data["lower"] < data["upper"]).all() and data.attrs["intervals"] == "wald,bootstrap"


@pytest.mark.parametrize("name", ["demo", "demo_hamlat"])
def test_the_demos_intervals_cover_at_the_largest_horizon(name):
    study = smsim.load_study(STUDIES / f"{name}.toml")
    results = smsim.run(study.replace(horizons=study.horizons[-1], replications=400), jobs=1)
    for node in results.children.values():
        data = node.dataset.sel(t=[10, 50]).squeeze()
        covered = abs(data["estimate"] - data["truth"]) <= 1.96 * data["std_error"]
        assert (abs(covered.mean("replication") - 0.95) < 4 * np.sqrt(0.95 * 0.05 / 400)).all()
