import numpy as np
import pytest
import xarray as xr

import smsim
from smsim.analysis import Margins
from smsim.analysis.comparison.paired import Pairing, Side
from smsim.analysis.measures.dimensions import lay_out
from tests.analysis.synthetic import estimates, with_errors


@pytest.fixture
def old():
    return estimates(2_000)


def having(comparison, status):
    return {change.measure for change in comparison.changes if change.status == status}


def test_rounding_is_no_change(old):
    assert smsim.compare(old, old.assign(estimate=old.estimate * (1 + 1e-15))).status == "identical"


def test_a_small_change_is_told_and_is_no_worse(old):
    new = old.copy(deep=True)
    new["estimate"][:, :200, 0] += 1e-4
    comparison = smsim.compare(old, new)
    assert comparison.status == "no worse"
    assert "2% of the estimates (by up to 0.0001) differ" in str(comparison)


@pytest.mark.parametrize(
    ("change", "worse"),
    [
        (lambda d: with_errors(d, lambda z: 1.07 * z).assign(std_error=1.07 * d.std_error), "rmse"),
        (lambda d: with_errors(d, lambda z: z + 0.25), "bias"),
        (lambda d: d.assign(std_error=0.85 * d.std_error), "std_error coverage"),
        (lambda d: d.assign(std_error=1.5 * d.std_error), "std_error coverage"),
        (lambda d: d.assign(estimate=d.estimate.where(d.replication % 20 > 0)), "undefined"),
        (lambda d: d.drop_vars("std_error"), "undefined"),
    ],
)
def test_a_regression_is_worse_in_its_own_measure(old, change, worse):
    comparison = smsim.compare(old, change(old))
    assert comparison.status == "worse" and having(comparison, "worse") == set(worse.split())


def test_a_mended_fault_is_better(old):
    faulty = with_errors(old, lambda z: z + 1).assign(std_error=0.7 * old.std_error)
    comparison = smsim.compare(faulty, old)
    assert comparison.status == "better"
    assert having(comparison, "better") == {"rmse", "bias", "std_error", "coverage"}


def test_a_regression_at_one_small_horizon_and_one_time_is_found_there(old):
    new = with_errors(old, lambda z: z * (1 + 0.2 * (z.t == 2) * (z.horizon == 1e3)))
    change = smsim.compare(old, new).changes[0]
    assert (change.measure, change.status) == ("rmse", "worse")
    assert change.point == {"horizon": 1e3, "t": 2} and change.new / change.old == pytest.approx(
        1.2
    )


def test_a_regression_where_there_was_no_error_is_found(old):
    old["estimate"][..., 0], old["std_error"][..., 0], old["asymptotic_variance"][0] = 1, 0, 0
    new = old.assign(estimate=old.estimate - 0.1 * (old.t == 0))
    assert having(smsim.compare(old, new), "worse") == {"rmse"}


def test_unpaired_runs_of_one_estimator_are_not_called_worse(old):
    comparison = smsim.compare(old, estimates(2_000, seed=2))
    assert comparison.status == "inconclusive" and "replications would settle it" in str(comparison)


def test_the_paired_errors_are_the_real_spread_of_the_differences():
    """Each of 2,000 points is an independent pair of runs: a spread is good to 0.016."""
    old = estimates(400, horizons=[1e4], points=2_000)
    old = with_errors(old, lambda z: z + 0.5).assign(std_error=0.7 * old.std_error)
    noise = np.random.default_rng(5).normal(0, 0.4, old.estimate.shape)
    sides = [Side(lay_out(data), ["wald"]) for data in (old, with_errors(old, lambda z: z + noise))]
    with np.errstate(all="ignore"):
        found = {w.criterion.measure: w.criterion for w in Pairing(*sides).worsenings(Margins())}
    for measure in ("rmse", "bias", "std_error", "coverage"):
        ratio = found[measure].mcse.mean() / found[measure].value.std()
        assert ratio == pytest.approx(1, abs=4 * 0.016), measure


def test_runs_are_paired_by_label_and_not_by_position(old):
    new = old.isel(replication=slice(None, 500, -1), t=[3, 1], horizon=[1]).transpose("t", ...)
    comparison = smsim.compare(old, new)
    assert comparison.status == "identical" and comparison.replications == 1_499
    assert "only 2 of the 5 values of t" in str(comparison)


def test_estimators_pair_by_label_or_as_told(old):
    both = xr.concat([old, with_errors(old, lambda z: 2 * z)], "estimator", data_vars="all")
    both = both.assign_coords(estimator=["tight", "loose"])
    assert smsim.compare(both, both.isel(estimator=[1, 0])).status == "identical"
    assert smsim.compare(both, both, estimators={"tight": "loose"}).status == "worse"
    assert smsim.compare(both.isel(estimator=[0]), both.isel(estimator=[1])).status == "worse"
    with pytest.raises(smsim.InputError, match="share no estimator"):
        smsim.compare(both, both.assign_coords(estimator=["a", "b"]))


def test_stored_intervals_are_compared_where_both_runs_have_them(old):
    def own(data, width):
        return data.assign(
            lower=old.estimate - width * old.std_error, upper=old.estimate + width * old.std_error
        )

    assert having(smsim.compare(own(old, 1.96), own(old, 1.5)), "worse") == {"coverage"}
    assert "share no own interval" in str(comparison := smsim.compare(own(old, 1.96), old))
    assert comparison.status == "identical"
    bare = old.drop_vars("std_error")
    assert having(smsim.compare(own(bare, 1.96), bare), "worse") == {"undefined"}


def test_margins_can_be_set(old):
    new = with_errors(old, lambda z: 1.07 * z).assign(std_error=1.07 * old.std_error)
    assert smsim.compare(old, new, margins={"rmse": 0.1}).status == "no worse"


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda d: d.assign(truth=d.truth + 0.1), "runs of one model"),
        (lambda d: d.assign_coords(horizon=[5, 50]), "no horizon in common"),
        (lambda d: d.rename(t="x"), "laid out by"),
        (lambda d: {"other": d}, "share no quantity"),
    ],
)
def test_runs_that_cannot_be_compared_are_refused(old, change, words):
    with pytest.raises(smsim.InputError, match=words):
        smsim.compare(old, change(old))
