import tracemalloc

import numpy as np
import pytest
import xarray as xr
from scipy import stats

import smsim
from smsim.analysis import read_estimates
from smsim.analysis.measures import dimensions
from tests.analysis.synthetic import estimates, two_methods

# What the R package rsimsum 0.13.1 gives for two_methods(): value and error, plain then shrunk.
RSIMSUM = {
    "bias": [0.08895368757532, 0.05625370613332, -0.305071247773, 0.03924146481045],
    "relative_bias": [0.04447684378766, 0.02812685306666, -0.1525356238865, 0.01962073240522],
    "empirical_se": [0.795547541475, 0.03987719498998, 0.5549581174232, 0.02781753686112],
    "mse": [0.6376441698264, 0.06985681407976, 0.3995070857512, 0.03772164911545],
    "relative_precision": [0, 0, 105.5000157134, 16.18189854928],
    "model_se": [0.7312741871198, 0.01112653600048, 0.6021139253732, 0.003473923432555],
    "relative_error": [-8.079134307423, 4.815168479971, 8.497183205266, 5.47437960076],
    "coverage": [0.92, 0.01918332609325, 0.925, 0.01862458053219],
    "bias_eliminated_coverage": [0.905, 0.02073342711662, 0.955, 0.01465861521427],
    "power": [0.83, 0.02656124997059, 0.83, 0.02656124997059],
}


def scalar(estimate, truth=0.0, **others):
    variables = {"estimate": estimate, **others}
    return xr.Dataset({k: ("replication", v) for k, v in variables.items()}).assign(truth=truth)


def test_the_measures_and_their_errors_are_those_of_rsimsum():
    summary = smsim.summarize(read_estimates(two_methods(), truth=2.0))
    for name, expected in RSIMSUM.items():
        found = np.column_stack([summary[name], summary[f"{name}_mcse"]]).ravel()
        assert found == pytest.approx(expected, rel=1e-11, abs=1e-12), name


def test_the_further_measures_are_those_of_scipy_over_the_defined_estimates():
    rng = np.random.default_rng(1)
    x, se = rng.gamma(3.0, size=1_000), rng.uniform(1, 2, size=1_000)
    broken = np.concatenate([[np.nan, np.inf], x, [-np.inf]])
    summary = smsim.summarize(scalar(broken, 3.2, std_error=np.pad(se, (2, 1), "edge")), level=0.8)
    half = stats.norm.ppf(0.9) * se
    expected = {
        "undefined": 3,
        "undefined_se": 3,
        "undefined_interval": 3,
        "mean": x.mean(),
        "rmse": np.sqrt(np.mean((x - 3.2) ** 2)),
        "standardised_bias": (x.mean() - 3.2) / x.std(ddof=1),
        "skewness": stats.skew(x),
        "excess_kurtosis": stats.kurtosis(x),
        "se_ratio": np.sqrt(np.mean(se**2)) / x.std(ddof=1),
        "z_mean": np.mean((x - 3.2) / se),
        "z_sd": np.std((x - 3.2) / se, ddof=1),
        "miss_below": np.mean(x + half < 3.2),
        "miss_above": np.mean(x - half > 3.2),
        "width": np.mean(2 * half),
        "width_mcse": stats.sem(2 * half),
    }
    assert {name: summary[name].item() for name in expected} == pytest.approx(expected, rel=1e-11)
    # The grid has steps of 1/32, over which the normal law gains at most 0.0125.
    exact = stats.kstest(stats.zscore(x), "norm").statistic
    assert exact - 0.0125 <= summary.normal_distance <= exact


def test_every_monte_carlo_error_is_the_real_spread_of_its_measure():
    """600 independent studies of skewed estimates, whose horizons share their noise."""
    rng, studies = np.random.default_rng(2), 600
    first, more = rng.gamma(8.0, size=(2, 1_000, studies)) - 8
    errors = np.array([first, (first + more) / 2]) / 8**0.5
    dims = ("horizon", "replication", "study")
    std_error = np.array([1, 0.5**0.5])[:, None, None] * np.exp(0.15 * errors)
    data = xr.Dataset(
        {"estimate": (dims, 1.3 + errors), "std_error": (dims, std_error), "truth": 1.0},
        {"horizon": [1, 2]},
    )
    summary = smsim.summarize(data.assign(asymptotic_variance=1.0)).sel(horizon=2)
    # rsimsum's errors of these two assume normal estimates, which these are not.
    normal_only = ("empirical_se", "relative_error")
    names = [n for n in summary.data_vars if f"{n}_mcse" in summary and n not in normal_only]
    assert len(names) > 20
    for name in names:
        ratio = float(np.sqrt((summary[f"{name}_mcse"] ** 2).mean()) / summary[name].std())
        # A spread from 600 studies has a relative error of 0.03, and of 0.06 for the kurtosis.
        if name == "normal_distance":  # a largest gap varies less than the gap at a fixed place
            assert 1 - 4 * 0.03 < ratio < 1.5
        else:
            assert abs(ratio - 1) < 4 * (0.06 if name == "excess_kurtosis" else 0.03), name


def test_the_rate_is_the_slope_of_log_rmse_over_the_last_decade():
    data = estimates(300, horizons=(10, 1_000, 3_000, 10_000), points=1)
    rmse = np.sqrt(((data.estimate - data.truth) ** 2).mean("replication")).values[:, 0]
    slope = np.polyfit(np.log(data.horizon[1:]), np.log(rmse[1:]), 1)[0]
    rate = smsim.summarize(data.isel(horizon=[2, 0, 3, 1])).convergence_rate.values[:, 0]
    assert np.isnan(rate[0]) and rate[-1] == pytest.approx(-slope)


def test_the_largest_error_is_over_t_where_the_truth_is_finite():
    data = xr.concat([estimates(100, seed=seed) for seed in (1, 2)], "state", data_vars="all")
    data["truth"][0, 1], data["truth"][1, 3] = np.nan, np.inf
    data["estimate"][1, 0, 7, 2] = np.nan
    errors = abs(data.estimate - data.truth).where(np.isfinite(data.truth), 0)
    largest = errors.max("t", skipna=False)
    summary = smsim.summarize(data.transpose("t", ...))
    xr.testing.assert_allclose(summary.max_error, largest.mean("replication").T)
    unknown = summary.isel(state=1, t=3)
    assert unknown.bias.isnull().all() and unknown.coverage.isnull().all()
    assert (unknown.empirical_se > 0).all()


def test_a_tiny_spread_far_from_zero_keeps_its_digits():
    x = 1e8 + np.random.default_rng(3).normal(0, 1e-2, 500)
    summary = smsim.summarize(scalar(x, 1e8))
    assert summary.empirical_se == pytest.approx(np.std(x - 1e8, ddof=1), rel=1e-9)


def test_a_constant_has_no_spread_and_its_point_interval_covers():
    summary = smsim.summarize(scalar(np.full(50, 0.1 + 0.2), 0.3, std_error=np.zeros(50)))
    assert summary.empirical_se == 0 and summary.coverage == 1 and np.isnan(summary.skewness)


def test_samples_with_no_event_are_counted_where_the_estimates_vary():
    summary = smsim.summarize(scalar([1, 0.9, 1, 0.8], 0.9, std_error=[0, 0.1, 1e-9, np.nan]))
    assert summary.zero_se == 2
    assert smsim.summarize(scalar([1, 1], 1, std_error=[0, 0])).zero_se == 0


def test_one_replication_has_a_bias_and_no_spread():
    summary = smsim.summarize(scalar([1.5], 1.0))
    assert summary.bias == 0.5 and np.isnan(summary.empirical_se) and np.isnan(summary.bias_mcse)
    assert "coverage" not in summary and "model_se" not in summary


def test_stored_intervals_may_be_unbounded_or_undefined():
    lower, upper = [-1, -np.inf, 1, np.nan, 2], [1, -1, np.inf, 1, 1]
    summary = smsim.summarize(scalar(np.zeros(5), lower=lower, upper=upper))
    assert summary.undefined_interval == 2 and summary.width == np.inf
    assert summary.coverage == summary.miss_below == summary.miss_above == pytest.approx(1 / 3)


def test_the_transformed_interval_is_the_logit_one():
    p, se = np.random.default_rng(4).uniform(0.02, 0.3, 400), np.full(400, 0.04)
    data = scalar(p, 0.1, std_error=se).assign(minimum=0.0, maximum=1.0)
    covers = abs(np.log(p / (1 - p) * 9)) <= stats.norm.ppf(0.975) * se / (p * (1 - p))
    assert smsim.summarize(data, interval="transformed").coverage == covers.mean()


def test_the_size_of_the_blocks_changes_nothing(monkeypatch):
    data = xr.concat([estimates(90, seed=seed) for seed in (1, 2)], "estimator", data_vars="all")
    data["estimate"][1, :, :40, 2] = np.nan
    whole = smsim.summarize(data)
    monkeypatch.setattr(dimensions, "BLOCK_VALUES", 250)
    xr.testing.assert_allclose(smsim.summarize(data), whole, rtol=1e-12)


def test_memory_does_not_grow_with_the_replications(tmp_path, monkeypatch):
    monkeypatch.setattr(dimensions, "BLOCK_VALUES", 50_000)
    peaks = []
    for replications in (1_000, 1_000, 10_000):
        estimates(replications, points=50).to_netcdf(tmp_path / "made.nc", engine="h5netcdf")
        tracemalloc.start()
        smsim.check(tmp_path / "made.nc")
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    # The larger file holds 16 MB.
    assert peaks[2] < peaks[1] + 1.5e6


@pytest.mark.parametrize(
    ("change", "keys", "words"),
    [
        (lambda d: d.drop_vars("truth"), {}, "no variable 'truth'"),
        (lambda d: d.rename(replication="run"), {}, "no dimension 'replication'"),
        (lambda d: d.isel(replication=[]), {}, "is empty"),
        (lambda d: d.assign(truth=d.estimate), {}, "changes with the replication"),
        (lambda d: d.assign(lower=d.estimate), {}, "give both or neither"),
        (lambda d: xr.DataTree.from_dict({"mttf": d.drop_vars("truth")}), {}, "mttf: the dataset"),
        (lambda d: d, {"level": 95}, "write 0.95"),
        (lambda d: d, {"interval": "wold"}, "did you mean 'wald'"),
        (lambda d: d, {"reference": "other"}, "unknown estimator"),
    ],
)
def test_bad_input_is_refused_with_the_mend(change, keys, words):
    with pytest.raises(smsim.InputError, match=words):
        smsim.summarize(change(estimates(5)), **keys)
