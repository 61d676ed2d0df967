import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import smsim
from smsim.analysis import analyse, judge
from smsim.analysis.verdicts.tolerances import read_tolerances
from tests.analysis.synthetic import estimates, with_errors
from tests.analysis.verdicts.reading import having, row


def reshaped(law):
    return lambda z: z.copy(data=(law.ppf(stats.norm.cdf(z)) - law.mean()) / law.std())


def slowed(data):
    factor = (data.horizon / 1e4) ** (1 / 6)
    return with_errors(data, lambda z: z * factor).assign(std_error=data.std_error * factor)


def test_a_correct_estimator_passes_every_check(good):
    verdict = smsim.check(good)
    assert {check.status for check in verdict.checks} == {"pass"} and verdict.status == "pass"
    assert row(verdict, "coverage").holds_from == 1e3 and row(verdict, "rate").holds_from == 1e4


def test_a_flaw_within_tolerance_passes_however_many_the_replications():
    data = with_errors(estimates(200_000, points=1), lambda z: 1.03 * z + 0.1)
    assert smsim.check(data).status == "pass"


@pytest.mark.parametrize(
    ("plant", "failing"),
    [
        (lambda d: d.assign(std_error=0.8 * d.std_error), {"std_error", "coverage"}),
        (lambda d: d.assign(std_error=1.3 * d.std_error), {"std_error", "coverage"}),
        (lambda d: d.assign(std_error=0 * d.std_error), {"std_error", "coverage"}),
        (lambda d: d.assign(asymptotic_variance=2 * d.asymptotic_variance), {"spread"}),
        (lambda d: with_errors(d, lambda z: z - 0.4), {"bias"}),
        (lambda d: with_errors(d, reshaped(stats.gamma(4))), {"skewness"}),
        (lambda d: with_errors(d, reshaped(stats.laplace())), {"kurtosis"}),
        (slowed, {"rate"}),
    ],
)
def test_a_fault_fails_the_checks_that_are_about_it(good, plant, failing):
    verdict = smsim.check(plant(good))
    assert verdict.status == "fail"
    assert failing <= having(verdict, "fail") <= failing | {"kurtosis"}


def test_errors_without_a_variance_fail_by_their_distance_from_the_normal_law(good):
    cauchy = with_errors(good, lambda z: z.copy(data=stats.cauchy.ppf(stats.norm.cdf(z))))
    assert smsim.check(cauchy).status_of(check="normal_distance") == "fail"


def test_a_claimed_rate_is_the_one_checked(good):
    assert smsim.check(slowed(good).assign_coords(rate=1 / 3)).status == "pass"
    assert having(smsim.check(good.assign_coords(rate=2 / 3)), "fail") == {"rate"}


def test_a_check_names_its_worst_point_and_the_size_from_which_it_holds():
    data = estimates(horizons=(1e2, 1e3, 1e4, 1e5))
    early = smsim.check(with_errors(data, lambda z: z + (z.t == 3) * (z.horizon == 1e3)))
    assert row(early, "bias").holds_from == 1e4
    late = row(smsim.check(with_errors(data, lambda z: z + (z.t == 3))), "bias")
    assert (late.status, late.point, late.holds_from) == ("fail", {"t": 3}, None)
    assert late.value == pytest.approx(1, abs=4 * late.mcse) and "1 of 5 points" in late.message


def test_on_the_edge_of_a_tolerance_neither_sure_verdict_is_common():
    """100 estimators whose bias is just the tolerance: a pass has risk 0.05, any fail 0.01."""
    data = estimates(400, horizons=[1e4], points=100).rename(t="estimator").drop_vars("std_error")
    verdict = smsim.check(with_errors(data, lambda z: z + 0.25))
    statuses = [check.status for check in verdict.checks if check.measure == "bias"]
    assert statuses.count("pass") <= 5 + 3 * np.sqrt(100 * 0.05 * 0.95)
    assert statuses.count("fail") == 0 and len(statuses) == 100


def test_many_points_do_not_make_a_false_fail():
    data = with_errors(estimates(400, horizons=[1e4], points=1_000), lambda z: z + 0.25)
    assert smsim.check(data).status == "inconclusive"


@pytest.mark.parametrize("replications", [1, 2, 5, 19, 20, 50])
def test_few_replications_are_inconclusive_and_more_are_advised(replications):
    verdict = smsim.check(estimates(replications, points=20))
    assert verdict.status == "inconclusive" and 500 < verdict.replications_needed <= 5_000


@pytest.mark.parametrize(("bias", "status"), [(0.0, "pass"), (0.6, "fail")])
def test_the_advised_replications_settle_the_verdict(bias, status):
    """The advice aims at 90%, so 10 studies may leave 1 + 3 standard errors, or 3, unsettled."""
    found = []
    for seed in range(10):
        first = smsim.check(with_errors(estimates(50, seed=seed), lambda z: z + bias))
        more = estimates(first.replications_needed or 1_000, seed=100 + seed)
        found.append(smsim.check(with_errors(more, lambda z: z + bias)).status)
    assert found.count(status) >= 7 and set(found) <= {status, "inconclusive"}


def test_the_advice_grows_as_a_measure_nears_its_tolerance(good):
    def needed(bias):
        data = with_errors(good, lambda z: stats.zscore(z, axis=1) + 0 * z + bias)
        return row(smsim.check(data), "bias").replications_needed

    assert needed(0.24) == pytest.approx(4 * needed(0.23), rel=0.1)


def test_what_does_not_apply_is_named_and_blocks_nothing(good):
    bare = good.isel(horizon=[1]).drop_vars("asymptotic_variance")
    for data in (bare.drop_vars("std_error"), bare.assign(std_error=np.nan * bare.std_error)):
        verdict = smsim.check(data)
        assert having(verdict, "skipped") == {"rate", "std_error", "spread", "coverage"}
        assert verdict.status == "pass" and "Not checked" in verdict.headline


def test_an_estimator_that_claims_no_variance_has_its_efficiency_reported(good):
    wide = with_errors(good, lambda z: 2 * z).assign(std_error=2 * good.std_error)
    verdict = smsim.check(wide.assign_coords(claims_variance=0))
    efficiency = row(verdict, "efficiency")
    assert verdict.status == "pass"
    assert efficiency.value == pytest.approx(0.25, abs=4 * efficiency.mcse)


def test_growing_trajectories_stand_for_the_horizon(good):
    data = good.rename(horizon="trajectories").assign_coords(horizon=5.0)
    verdict = smsim.check(data.assign_coords(exposure=("trajectories", [np.nan, np.nan])))
    assert verdict.status == "pass" and having(verdict, "skipped") == {"spread"}
    assert "10,000 trajectories" in verdict.headline and row(verdict, "rate").status == "pass"


@pytest.mark.parametrize("analytic", [True, False])
def test_points_of_empty_theory_are_listed_and_do_not_block(good, analytic):
    good["truth"][:3] = [np.nan, np.inf, 3.0]
    good["estimate"][..., 0], good["estimate"][..., 2], good["std_error"][..., 2] = np.nan, 3, 0
    good["asymptotic_variance"][2] = 1e-17
    # At t = 3 the estimate is a count of two expected events.
    counts = np.random.default_rng(1).poisson(2, good.estimate.shape[:2])
    good["truth"][3], good["estimate"][..., 3] = 2e-4, counts / 1e4
    good["std_error"][..., 3], good["asymptotic_variance"][3] = np.sqrt(counts) / 1e4, 2e-4
    data = good.assign(minimum=0.0)
    verdict = smsim.check(data if analytic else data.drop_vars("asymptotic_variance"))
    assert verdict.status == "pass"
    assert {points.reason: points.points for points in verdict.left_out} == {
        "no finite exact value": "t = 0 to 1",
        "zero variance": "t = 2",
        "too few events expected": "t = 3",
    }


@pytest.mark.parametrize(("events", "faulty"), [(2, "inconclusive"), (15, "fail")])
def test_with_too_few_events_everywhere_there_is_no_pass(good, events, faulty):
    data = good.assign(minimum=good.truth - 0.01 * events**0.5)
    verdict = smsim.check(data)
    assert verdict.status == "inconclusive" and verdict.replications_needed is None
    assert "longer horizon" in str(verdict)
    assert smsim.check(data.assign(std_error=data.std_error / 2)).status == faulty
    assert smsim.check(data, {"events": 1}).status == "pass"


def test_a_plain_error_fails_even_where_the_variance_is_zero(good):
    good["estimate"][..., 0], good["std_error"][..., 0], good["asymptotic_variance"][0] = 0.9, 0, 0
    verdict = smsim.check(good)
    assert having(verdict, "fail") == {"plain_error"}
    assert row(verdict, "plain_error").point == {"t": 0}


@pytest.mark.parametrize("analytic", [True, False])
def test_a_wrong_constant_fails(good, analytic):
    data = good.assign(estimate=0 * good.estimate + 0.5).drop_vars("std_error")
    assert smsim.check(data if analytic else data.drop_vars("asymptotic_variance")).status == "fail"


def test_a_run_in_which_nothing_ever_happened_is_inconclusive(good):
    data = good.assign(estimate=0 * good.estimate + 1, std_error=0 * good.std_error, maximum=1.0)
    data = data.assign(truth=0 * good.truth + 0.9999).drop_vars("asymptotic_variance")
    assert smsim.check(data).status == "inconclusive"


def test_wild_estimates_do_not_hide_their_point(good):
    data = with_errors(good, lambda z: z * (1 + 500 * (z.t == 1))).assign(minimum=0.0)
    assert smsim.check(data.drop_vars("asymptotic_variance")).status == "fail"


@pytest.mark.parametrize("variable", ["estimate", "std_error"])
@pytest.mark.parametrize(
    ("count", "status"), [(40, "pass"), (41, "inconclusive"), (120, "fail"), (4_000, "fail")]
)
def test_more_than_one_percent_undefined_is_no_pass(good, variable, count, status):
    good[variable][-1, :count, 2] = np.nan
    verdict = smsim.check(good)
    assert verdict.status == row(verdict, "undefined").status == status


def test_an_estimator_with_no_estimate_at_all_fails(good):
    assert smsim.check(good.assign(estimate=np.nan * good.estimate)).status == "fail"


@pytest.mark.parametrize(("level", "status"), [(0.95 ** (1 / 4), "pass"), (0.95, "fail")])
def test_a_band_is_judged_on_whole_curves_of_the_judged_points(good, level, status):
    z = stats.norm.ppf((1 + level) / 2)
    half = (z * good.horizon**-0.5).expand_dims(interval=["band"])
    data = good.assign(lower=good.estimate - half, upper=good.estimate + half)
    data["asymptotic_variance"][0] = 0
    data["upper"].loc[{"t": 0}] = data["lower"].sel(t=0)
    check = row(smsim.check(data), "coverage")
    held = (abs(data.estimate - data.truth) <= half).isel(t=slice(1, None)).all("t")
    assert (check.status, check.point) == (status, {})
    assert check.value == held.sel(horizon=1e4).mean()
    # As a measure, the band's coverage counts the point that it always misses.
    assert analyse(data).overview().coverage.tolist() == [0, 0]


def test_bradleys_band_follows_the_level(good):
    check = row(smsim.check(good.assign_attrs(level=0.9)), "coverage")
    assert (check.status, check.low, check.high) == ("pass", 0.85, 0.95)


def test_the_studys_tolerances_hold_unless_others_are_given(good):
    biased = with_errors(good, lambda z: z + 0.15)
    tree = xr.DataTree.from_dict(
        {"/": xr.Dataset(attrs={"tolerances": '{"bias": 0.05}'}), "q": biased}
    )
    assert smsim.check(biased).status == "pass" and smsim.check(tree).status == "fail"
    assert smsim.check(tree, {"rate": 0.2}).status == "fail"
    assert smsim.check(tree, {"bias": 0.3}).status == "pass"
    assert judge(analyse(tree).summaries).status == "pass"


@pytest.mark.parametrize(
    ("table", "words"),
    [
        ({"skewnes": 1}, "did you mean 'skewness'"),
        ({"bias": -1}, "tolerances: bias: should be greater than 0"),
        ({"coverage": 2.5}, "less than 1"),
        ({"coverage": 0.925}, "half-width"),
        ({"rate": "0.1"}, "valid number"),
        (0.1, "expected a table"),
    ],
)
def test_bad_tolerances_are_refused(good, table, words):
    with pytest.raises(smsim.InputError, match=words):
        read_tolerances(table)
    with pytest.raises(smsim.InputError, match=words):
        smsim.check(good, table)


def test_the_files_hold_every_measure_and_the_verdict(good, tmp_path):
    both = xr.concat([good, good.assign(estimate=0 * good.estimate)], "estimator", data_vars="all")
    both = both.assign_coords(estimator=["sound", "=zero"])
    analysis = analyse({"curve": both, "number": both.isel(t=1, drop=True)})
    analysis.write(tmp_path)
    table = pd.read_csv(tmp_path / "summary.csv").set_index(["quantity", "estimator", "horizon"])
    errors = (good.estimate - good.truth).sel(horizon=1e4)
    assert len(table) == 2 * 2 * (5 + 1) and "'=zero" in table.index.levels[1]
    bias = table.sort_index().loc["curve", "sound", 1e4].bias
    assert bias.values == pytest.approx(errors.mean("replication").values)
    stored = json.loads((tmp_path / "verdict.json").read_text(), parse_constant=pytest.fail)
    assert stored["status"] == "fail" and len(stored["checks"]) == len(analysis.verdict.checks)
    assert analysis.verdict.status_of(estimator="sound") == "pass"
    assert len(analysis.overview_text().splitlines()) == 1 + 2 * 2 * 2 + 1
