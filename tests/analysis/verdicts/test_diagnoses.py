import json
import re

import numpy as np
import pytest
import xarray as xr
from scipy import stats

import smsim
from smsim.analysis.verdicts.parts import FAULTS
from tests.analysis.synthetic import estimates, with_errors
from tests.analysis.verdicts.reading import causes, message

SAMPLED = ("estimate", "std_error")


def faults(verdict):
    return [cause for cause in causes(verdict) if cause in FAULTS]


def replaced(data, other):
    return data.assign({name: other[name].variable for name in SAMPLED})


def test_a_pass_has_no_diagnosis(good, starter):
    assert smsim.check(good).diagnoses == smsim.check(starter()).diagnoses == ()


@pytest.mark.parametrize("horizons", [[0, 1], [1]])
@pytest.mark.parametrize(
    ("factor", "cause", "words"),
    [
        (
            0.78,
            "std_error_too_small",
            r"about 2[123]% too small; the estimates themselves are fine",
        ),
        (1.5, "std_error_too_large", r"about (4[89]|5[012])% too large"),
        (0.125, "std_error_too_small", r"about (7\.9|8|8\.1) times too small"),
        (0, "std_error_too_small", "are 0"),
    ],
)
def test_wrong_standard_errors_are_named_with_their_size(good, horizons, factor, cause, words):
    verdict = smsim.check(good.assign(std_error=factor * good.std_error).isel(horizon=horizons))
    assert faults(verdict) == [cause] and re.search(words, message(verdict, cause))


def test_a_variance_given_as_a_standard_error_is_recognised(starter):
    for power in (0, 1):
        results = starter(lambda d, k=power: d.assign(std_error=d.std_error**2 * d.horizon**k))
        assert faults(smsim.check(results)) == ["variance_as_std_error"]


@pytest.mark.parametrize(("asked", "given", "way"), [(5, 6, "later"), (6, 5, "earlier")])
def test_a_shift_by_one_step_is_found_between_the_times_of_the_study(starter, asked, given, way):
    times, others = ([first, first + 10, first + 25] for first in (asked, given))
    other = starter(times=others)["reliability"]
    verdict = smsim.check(starter(lambda data: replaced(data, other), times))
    assert faults(verdict) == ["time_shift"] and f"one step {way}" in message(verdict, "time_shift")


def test_a_shift_along_the_times_is_found_without_a_model(good):
    verdict = smsim.check(replaced(good, good.isel(t=[1, 2, 3, 4, 4])))
    assert faults(verdict) == ["time_shift"] and "later" in message(verdict, "time_shift")


def test_another_quantity_is_recognised_though_the_study_does_not_have_it(starter, starter_run):
    model = smsim.Model.from_dict(json.loads(starter_run.attrs["model"]))
    other = smsim.solve(model, "availability", [5, 15, 30])["value"]
    verdict = smsim.check(starter(lambda d: d.assign(estimate=d.estimate - d.truth + other)))
    assert faults(verdict) == ["other_quantity"]
    assert "match availability" in message(verdict, "other_quantity")
    verdict = smsim.check(starter(lambda d: d.assign(estimate=1 - d.estimate)))
    assert "match 1 - reliability" in message(verdict, "other_quantity")


@pytest.mark.parametrize("bias", [0.01, 0.03, -0.1])
def test_a_bias_that_matches_no_curve_is_given_none(starter, bias):
    verdict = smsim.check(starter(lambda d: d.assign(estimate=d.estimate + bias)))
    assert faults(verdict) == ["bias_persists"]


def test_with_one_horizon_a_bias_is_not_said_to_persist(good):
    verdict = smsim.check(with_errors(good, lambda z: z + 0.5).isel(horizon=[1]))
    assert verdict.status == "fail" and not faults(verdict)
    assert "The bias in standard deviations is 0.5" in verdict.text(width=200)


def test_a_slow_rate_is_named(good):
    factor = (good.horizon / 1e4) ** (1 / 6)
    slow = with_errors(good, lambda z: z * factor).assign(std_error=good.std_error * factor)
    verdict = smsim.check(slow)
    assert causes(verdict) == ["slow_rate"] and "rate 0.3" in message(verdict, "slow_rate")


def test_a_flaw_that_fades_is_put_down_to_the_horizon_with_a_forecast_that_holds():
    def at(horizons):
        data = estimates(horizons=horizons)
        return smsim.check(data.assign(std_error=data.std_error / (1 + 2_500 / data.horizon)))

    verdict = at((2.5e3, 1e4))
    said = message(verdict, "horizon_too_short")
    assert verdict.status == "fail" and causes(verdict) == ["horizon_too_short"]
    assert said.startswith("Nothing points to a fault") and "coverage rises" in said
    horizon = float(re.search(r"about ([\d,]+)\.$", said)[1].replace(",", ""))
    assert horizon < 2e5 and at((horizon / 4, horizon)).status == "pass"


@pytest.mark.parametrize("horizons", [[60, 240], [100, 1_000], [400]])
def test_a_correct_estimator_at_a_short_horizon_is_not_blamed(paper_model, horizons):
    study = smsim.Study(
        paper_model("barbu_limnios"), horizons=horizons, replications=800,
        quantities=["reliability", "availability"], times=[5, 20, 50],
    )  # fmt: skip
    verdict = smsim.check(smsim.run(study, jobs=1, progress=False))
    assert verdict.status != "pass" and not faults(verdict)
    assert "horizon_too_short" in causes(verdict)


@pytest.mark.filterwarnings("ignore::smsim.SmsimWarning")
def test_undefined_estimates_come_with_the_commonest_exception(small):
    def fragile(trajectories, target):
        if (draw := target.rng.random()) < 0.1:
            raise KeyError("rare")
        if draw < 0.5:
            raise ValueError(f"only {draw:.3f} of the data")
        return np.full(len(target.times), draw)

    verdict = smsim.check(smsim.run(small(estimators=fragile), jobs=1, progress=False))
    assert re.search(r"commonest reason.*ValueError: only", message(verdict, "undefined"))


def test_a_built_in_estimator_gives_its_own_reason(small):
    study = small(horizons=[60], quantities="mttr", times=None, replications=60)
    verdict = smsim.check(smsim.run(study, jobs=1, progress=False))
    assert re.search(r"commonest reason.*never left", message(verdict, "undefined"))


def test_skewed_errors_miss_on_one_side(good):
    law = stats.gamma(4)
    skewed = with_errors(good, lambda z: z.copy(data=(law.ppf(stats.norm.cdf(z)) - 4) / 2))
    assert causes(smsim.check(skewed)) == ["one_sided_misses"]


def test_a_spread_under_the_analytic_one_is_remarked_on(good):
    tight = with_errors(good, lambda z: z / 2).assign(std_error=good.std_error / 2)
    verdict = smsim.check(tight.assign_coords(claims_variance=0))
    assert verdict.status == "pass" and causes(verdict) == ["beats_the_bound"]


def test_an_interval_that_covers_by_being_everything_or_nothing_is_remarked_on(good):
    wide = xr.where(good.replication % 20 > 0, 100.0, 0.0)
    verdict = smsim.check(good.assign(lower=good.estimate - wide, upper=good.estimate + wide))
    assert verdict.status == "pass" and causes(verdict) == ["uninformative_interval"]


def test_a_reliability_that_rises_is_remarked_on(good):
    flat = good.assign(estimate=good.estimate - good.truth, truth=0 * good.truth)
    assert causes(smsim.check(flat.assign_attrs(quantity="availability"))) == []
    verdict = smsim.check(flat.assign_attrs(quantity="reliability"))
    assert verdict.status == "pass" and causes(verdict) == ["not_monotone"]
    share = smsim.summarize(flat.isel(t=[0, 1]).assign_attrs(quantity="reliability")).not_monotone
    # The second of two independent estimates exceeds the first by a tenth of their spread.
    assert share.values == pytest.approx(stats.norm.sf(0.1 / 2**0.5), abs=4 * 0.5 / 4_000**0.5)


def test_wrong_standard_errors_are_named_though_the_horizons_are_too_close_for_a_trend():
    data = estimates(1_000, horizons=(8e3, 1e4))
    verdict = smsim.check(data.assign(std_error=0.75 * data.std_error))
    assert faults(verdict) == ["std_error_too_small"]


def test_a_bias_that_holds_the_error_up_is_no_slow_rate_even_with_few_replications():
    for seed in range(5):
        data = estimates(60, horizons=(2.5e3, 1e4), points=1, seed=seed).assign_coords(t=["only"])
        assert faults(smsim.check(data.assign(estimate=data.estimate + 0.2))) == ["bias_persists"]


def test_times_that_are_words_do_not_stop_the_diagnosis(good):
    shifted = replaced(good, good.isel(t=[1, 2, 3, 4, 4])).assign_coords(t=list("abcde"))
    assert "one entry of `times` later" in message(smsim.check(shifted), "time_shift")
