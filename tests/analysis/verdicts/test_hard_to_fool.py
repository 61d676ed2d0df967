"""Estimators that once fooled the verdict, and correct ones that it once failed."""

import re

import numpy as np
import pytest
import xarray as xr
from scipy import stats

import smsim
from smsim.analysis.verdicts.tolerances import read_tolerances
from smsim.analytic import ask_model, evaluate
from smsim.analytic.catalogue import BUILT_IN
from smsim.analytic.kernels.from_laws import ModelKernel
from smsim.study.plateaus import plateau_distance
from tests.analysis.synthetic import estimates, with_errors
from tests.analysis.verdicts.reading import causes, having, message, row

TAIL = (15, 120, 150)


def scaled(data, factor):
    return data.assign(estimate=data.estimate * factor, std_error=data.std_error * factor)


def with_rate(data, rate):
    factor = (data.horizon / data.horizon.max()) ** (0.5 - rate)
    estimate = (data.estimate - data.truth) * factor + data.truth
    return data.assign(estimate=estimate, std_error=data.std_error * factor)


def test_a_first_horizon_of_few_events_gives_no_rate_and_no_fail(paper_model):
    study = smsim.Study(
        paper_model("barbu_limnios"), horizons=[500, 20_000], replications=800, quantities="mttf"
    )
    results = smsim.run(study, jobs=1, progress=False)
    summary = smsim.summarize(results["mttf"]).isel(horizon=-1, estimator=0)
    assert summary.convergence_rate - 3 * summary.convergence_rate_mcse > 0.5
    verdict = smsim.check(results)
    assert verdict.status != "fail" and "faster_than_claimed" not in causes(verdict)
    assert row(verdict, "rate").status == "skipped" and "= 500" in row(verdict, "rate").message
    assert row(verdict, "rate").message.endswith("add one of about 5,000.")


def test_the_rate_is_fitted_from_the_sizes_that_have_enough_events():
    """The first horizon has 5 events, and errors cut to a third, as a bounded estimate's are."""
    data = estimates(horizons=(1e3, 4e3, 1e4), points=1)
    data = with_errors(data, lambda z: z * xr.where(z.horizon == 1e3, 1 / 3, 1))
    assert row(smsim.check(data), "rate").status == "fail"
    data = data.assign(minimum=data.truth - (5 / 1e3) ** 0.5)
    rate = row(smsim.check(data), "rate")
    rmse = np.sqrt(((data.estimate - data.truth) ** 2).mean("replication")).values.ravel()
    assert rate.status == "pass"
    assert rate.value == pytest.approx(np.log(rmse[1] / rmse[2]) / np.log(2.5))


def test_the_error_of_the_fitted_rate_is_its_real_spread():
    data = estimates(1_000, horizons=(1e3, 4e3, 1e4), points=200)  # The points are independent.
    summary = smsim.summarize(data.assign(minimum=data.truth - 0.07)).isel(horizon=-1)
    assert (summary.rate_fitted_from == 4e3).all()
    ratio = summary.asymptotic_rate.std() / summary.asymptotic_rate_mcse.mean()
    assert ratio == pytest.approx(1, abs=4 / np.sqrt(2 * 200))


def test_leaving_out_an_early_size_costs_no_pass():
    data = estimates(horizons=(1e2, 5e3, 1e4), points=1)
    data = data.assign(minimum=data.truth - 0.1)
    rate = row(smsim.check(data, {"rate": 0.02}), "rate")
    assert rate.value - 1.64 * rate.mcse < 0.48 and rate.status == "pass"


def test_a_correct_estimator_passes_beside_points_of_few_events(starter):
    verdict = smsim.check(starter(times=TAIL))
    assert verdict.status == "pass" and "1 of 3 points was fully judged" in verdict.headline
    exact = starter(times=TAIL)["reliability"].sel(t=150)
    needed = (30 * exact.asymptotic_variance / exact.truth**2).item()
    said = float(re.search(r"horizon of about ([\d,]+)", verdict.headline)[1].replace(",", ""))
    assert needed <= said < 1.1 * needed


@pytest.mark.parametrize(("factor", "analytic"), [(0, 1), (0.5, 1), (3, 1), (0.5, 0), (3, 0)])
def test_a_gross_error_at_points_of_few_events_fails(starter, factor, analytic):
    def plant(data):
        data = scaled(data, xr.where(data.t > 15, factor, 1.0))
        return data if analytic else data.drop_vars("asymptotic_variance")

    verdict = smsim.check(starter(plant, TAIL))
    assert verdict.status == "fail" and "bias_persists" in causes(verdict)


@pytest.mark.parametrize("events", [0.01, 0.3, 1, 3, 10, 25])
@pytest.mark.parametrize("kind", ["count", "pseudo-count", "lognormal", "reciprocal"])
def test_the_small_sample_bias_of_a_correct_estimator_is_no_gross_error(kind, events):
    rng, shape = np.random.default_rng(1), (20_000,)
    counts, v = rng.poisson(events, shape), events**-0.5
    ratio = {
        "count": counts / events,
        "pseudo-count": (counts + 1) / events,
        "lognormal": np.exp(v * rng.standard_normal(shape)),
        "reciprocal": events / np.where(counts > 0, counts, np.nan),
    }[kind]
    data = estimates(20_000, horizons=[1e4], points=2).assign(minimum=0.0)
    truth = 1e-5
    data["truth"][1], data["asymptotic_variance"][1] = truth, 1e4 * truth**2 / events
    data["estimate"][0, :, 1] = truth * ratio
    data["std_error"][0, :, 1] = truth * v * (ratio if kind == "lognormal" else ratio**0.5)
    verdict = smsim.check(
        data.assign_coords(claims_variance=int(kind != "reciprocal" or events > 3))
    )
    assert [points.reason for points in verdict.left_out] == ["too few events expected"]
    assert "gross_error" not in having(verdict, "fail")


def test_tiny_standard_errors_or_wild_estimates_at_points_of_few_events_fail(starter):
    def narrow(data):
        return data.assign(std_error=data.std_error * xr.where(data.t > 15, 0.1, 1.0))

    def wild(data):
        factor = xr.where(data.t > 15, 6.0, 1.0)
        mean = data.estimate.mean("replication")
        return data.assign(
            estimate=(data.estimate - mean) * factor + mean, std_error=data.std_error * factor
        )

    verdict = smsim.check(starter(narrow, TAIL))
    assert verdict.status_of(check="coverage") == "fail" and "std_error_too_small" in causes(
        verdict
    )
    assert smsim.check(starter(wild, TAIL)).status_of(check="variance") == "fail"


@pytest.mark.parametrize("sign", [1, -1])
def test_a_constant_bias_within_the_tolerance_is_no_pass(starter, sign):
    def plant(data):
        bias = sign * 0.2 * np.sqrt(data.asymptotic_variance / 20_000)
        return data.assign(estimate=data.estimate + bias)

    verdict = smsim.check(starter(plant))
    bias = row(verdict, "bias")
    assert (bias.status, bias.holds_from) == ("fail", None) and "bias_persists" in causes(verdict)
    said = float(re.search(r"from a horizon of about ([\d,]+)", bias.message)[1].replace(",", ""))
    assert said == pytest.approx(20_000 * (0.25 / bias.value) ** 2, rel=0.1)


@pytest.mark.parametrize("power", [1 / 2, 1 / 6])
def test_a_bias_that_shrinks_beside_the_spread_passes(power):
    data = with_errors(
        estimates(50_000, points=1), lambda z: z + 0.15 * (z.horizon / 1e4) ** -power
    )
    assert smsim.check(data).status == "pass"


def test_a_bias_that_passes_through_zero_before_the_asymptotics_is_not_held_against_it():
    data = with_errors(estimates(50_000, (1e2, 1e4), 1), lambda z: z + 0.1 * (z.horizon > 1e2))
    assert smsim.check(data).status == "fail"
    assert smsim.check(data.assign(minimum=data.truth - 0.15)).status == "pass"


@pytest.mark.parametrize("intervals", ["bootstrap", "wald,band", "own", "wald,studentized"])
def test_an_interval_that_was_never_made_is_no_pass(good, intervals):
    verdict = smsim.check(good.assign_attrs(intervals=intervals))
    assert verdict.status == verdict.status_of(check="coverage") == "inconclusive"
    assert f"the {intervals.split(',')[-1]} interval" in message(verdict, "undefined")


def test_an_interval_that_only_another_estimator_made_is_no_pass(good):
    half = (1.96 * good.std_error).expand_dims(interval=["bootstrap"])
    made = good.assign(lower=good.estimate - half, upper=good.estimate + half)
    lost = made.assign(lower=np.nan * made.lower, upper=np.nan * made.upper)
    both = xr.concat([made, lost], xr.DataArray(["a", "b"], dims="estimator"), data_vars="all")
    verdict = smsim.check(both.assign_attrs(intervals="bootstrap"))
    assert [verdict.status_of(estimator=name) for name in "ab"] == ["pass", "inconclusive"]
    # The results list `own` as soon as one estimator has it, which asks nothing of the others.
    unasked = both.drop_vars("std_error").assign_coords(interval=["own"])
    assert smsim.check(unasked.assign_attrs(intervals="wald,own")).status == "pass"


@pytest.mark.parametrize("intervals", [["bootstrap"], ["wald", "band"]])
def test_a_function_has_the_intervals_that_its_study_asks_for(paper_model, intervals):
    def share_up(trajectories, target):
        return np.full(len(target.times), np.mean(trajectories[0].states < 2))

    study = smsim.Study(
        paper_model("barbu_limnios"), horizons=200, replications=4, quantities="availability",
        times=[20, 30], estimators={"name": share_up, "resamples": 40}, intervals=intervals,
    )  # fmt: skip
    summary = smsim.analysis.analyse(smsim.run(study, jobs=1, progress=False))
    coverages = [check for check in summary.verdict.checks if check.measure == "coverage"]
    assert [check.interval for check in coverages] == intervals
    assert (summary.summaries["availability"].undefined_interval < 4).all()


def test_an_error_that_falls_faster_than_claimed_is_consistent(good):
    verdict = smsim.check(with_rate(good, 1.0).assign_coords(claims_variance=0))
    assert verdict.status == "pass" and causes(verdict) == ["faster_than_claimed"]
    assert row(verdict, "rate").value == pytest.approx(1, abs=4 * row(verdict, "rate").mcse)


def test_a_conservative_interval_is_called_so_and_can_be_accepted(good):
    def covering(share):
        half = stats.norm.ppf((1 + share) / 2) * good.horizon**-0.5
        return good.assign(lower=good.estimate - half, upper=good.estimate + half)

    wide, narrow = smsim.check(covering(0.9865)), smsim.check(covering(0.9))
    assert wide.status == narrow.status == "fail"
    assert causes(wide) == ["conservative"] and "conservative" in row(wide, "coverage").message
    assert causes(narrow) == ["std_error_too_small"] and "conservative" not in narrow.text(True)
    one_sided = {"coverage": {"below": 0.025}}
    accepted = smsim.check(covering(0.9865), one_sided)
    assert accepted.status == "pass" and causes(accepted) == ["conservative"]
    assert (row(accepted, "coverage").low, row(accepted, "coverage").high) == (0.925, None)
    assert smsim.check(covering(0.9), one_sided).status == "fail"


@pytest.mark.parametrize(
    "table",
    [{"bias": {"above": 0.1}}, {"bias.above": 0.1}, {"bias": {"above": 0.1, "below": np.inf}}],
)
def test_a_one_sided_tolerance_limits_that_side_alone(good, table):
    statuses = [smsim.check(with_errors(good, lambda z, d=d: z + d), table) for d in (-0.3, 0.2)]
    assert [verdict.status_of(check="bias") for verdict in statuses] == ["pass", "fail"]


@pytest.mark.parametrize(
    ("table", "words"),
    [
        ({"bias": {}}, "bias: give a finite `below`"),
        ({"bias": {"under": 0.1}}, "unknown key 'under'; choose from below, above"),
        ({"coverage": {"below": 0.925}}, "half-width"),
        ({"std_error": {"above": -1}}, "std_error, above: should be greater than 0"),
        ({"undefined": {"above": 0.1}}, "undefined: should be a valid number"),
    ],
)
def test_a_bad_one_sided_tolerance_is_refused(table, words):
    with pytest.raises(smsim.InputError, match=words):
        read_tolerances(table)


def test_a_faulty_truth_is_reported_as_such_and_fails_no_estimator(good):
    wrong = good.assign(truth=good.truth + 1).assign_attrs(truth_fault="Simulation gives 2, not 3.")
    verdict = smsim.check({"sound": good, "doubtful": wrong})
    assert (verdict.status, verdict.status_of("sound")) == ("inconclusive", "pass")
    assert causes(verdict) == ["truth_fault"] and "gives 2" in message(verdict, "truth_fault")
    assert "truth of doubtful is at fault" in verdict.headline and not verdict.replications_needed


@pytest.mark.parametrize(
    ("off", "bound", "status"),
    [
        (0.0, 0.1, "pass"),
        (0.15, 0.18, "inconclusive"),
        (0.5, 0.6, "inconclusive"),
        (1.2, 0.6, "fail"),
    ],
)
def test_the_error_of_a_simulated_truth_decides_no_verdict(off, bound, status):
    """`off` and `bound` are in standard deviations at the larger horizon."""
    data = estimates(20_000, points=1).assign_attrs(truth_method="monte-carlo")
    verdict = smsim.check(data.assign(truth=data.truth + off / 100, truth_error=bound / 100))
    assert verdict.status == status and ("bias_persists" in causes(verdict)) == (status == "fail")
    assert verdict.status_of(check="variance") == "pass"


def slow_to_fail(**keys):
    """State 1 lasts about 30 steps, and next to never under 10."""
    laws = [{"law": "poisson", "mean": 30}, *[{"law": "geometric", "p": 0.3}] * 2]
    transitions = [
        {"from": a, "to": b, "probability": 1, "sojourn": law}
        for a, b, law in zip("123", "231", laws, strict=True)
    ]
    return smsim.Model(time="discrete", states=list("123"), transitions=transitions, **keys)


@pytest.mark.parametrize(
    ("quantity", "keys"),
    [
        ("reliability", {"up": ["1"], "initial": {"1": 0.5, "3": 0.5}}),
        ("mean_reward", {"initial": "1", "reward": {"1": 0.5, "2": 1, "3": 0}}),
    ],
)
def test_a_plateau_inside_the_range_has_few_events_and_fails_no_correct_estimator(quantity, keys):
    design = {"horizons": [5_000, 50_000], "replications": 400, "times": [5, 10, 14, 30]}
    study = smsim.Study(slow_to_fail(**keys), quantities=quantity, **design)
    verdict = smsim.check(smsim.run(study, jobs=1, progress=False))
    assert not having(verdict, "fail") and verdict.points.judged >= 1


def test_the_events_at_a_plateau_are_the_failures_that_a_sample_holds():
    model = slow_to_fail(up=["1"], initial={"1": 0.5, "3": 0.5})
    study = smsim.Study(
        model, horizons=50_000, replications=2, quantities="reliability", times=[14]
    )
    data = smsim.run(study, jobs=1, progress=False)["reliability"]
    events = (data["plateau_distance"] ** 2 * 50_000 / data["asymptotic_variance"]).item()
    law, cycle = model.sojourns[0], sum(law.mean for law in model.sojourns)
    assert events == pytest.approx(50_000 / cycle * law.cdf(14), rel=0.01)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", ["barbu_limnios", "hamlat", "illness_death"])
def test_every_curve_has_a_plateau_distance_or_none_from_a_spread_start(paper_model, name):
    model = paper_model(name)
    start = dict.fromkeys(model.states, 1 / len(model.states))
    model = model.replace(initial=start, reward=dict(zip(model.states, [0.5, 1, 0], strict=True)))
    curves = [n for n, q in BUILT_IN.items() if q.formula and "t" in q.dims]
    curves = [n for n in curves if model.discrete or not n.endswith("_pmf")]
    question, kernel = ask_model(model, curves, times=[0, 1, 3]), ModelKernel(model)
    answers = evaluate(kernel, question)
    found = {n: plateau_distance(kernel, question, n, answers[n]) for n in curves}
    assert found["reliability"][0] == 0 and found["transition_function"] is None
