"""`smsim.estimate` on fixed samples: its numbers, its defaults and what it refuses."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import smsim
from smsim import InputError, SmsimWarning, Trajectory
from tests.places import REFERENCE

UP = {"up": ["1", "2"], "initial": {"1": 1.0}}


def path(states, times, horizon, labels="abc", **keys):
    return Trajectory(tuple(labels), [labels.index(s) for s in states], times, horizon, **keys)


def spells(*rows):
    """One trajectory for each (state, next state or "" if censored, length)."""
    return [path(i + j, [0, x][: 1 + len(j)], x) for i, j, x in rows]


@pytest.fixture(scope="module")
def sample():
    log = pd.read_csv(REFERENCE / "sample.csv").iloc[:-1]
    return Trajectory(("1", "2", "3"), log["state"] - 1, log["time"], 400, discrete=True)


@pytest.fixture(scope="module")
def continuous(paper_model):
    return smsim.simulate(paper_model("hamlat"), 3000, seed=1)


@pytest.fixture(scope="module")
def patients(paper_model):
    return smsim.simulate(paper_model("illness_death"), 5, trajectories=300, seed=1)


@pytest.mark.parametrize("estimator", ["empirical", "recursive"])
def test_the_reference_sample_gives_the_reference_estimates(sample, estimator):
    for quantity, rows in pd.read_csv(REFERENCE / "sample_estimates.csv").groupby("quantity"):
        found = smsim.estimate(sample, quantity, rows["t"], estimator=estimator, **UP)
        for part in ("estimate", "std_error"):
            np.testing.assert_allclose(found[part], rows[part], rtol=0, atol=1e-9)


def test_without_censoring_product_limit_is_empirical(sample):
    whole = sample.until(sample.jump_times[-1])
    one, other = (
        smsim.estimate(whole, "availability", range(30), estimator=name, **UP)
        for name in ("empirical", "product_limit")
    )
    np.testing.assert_allclose(one.to_dataarray(), other.to_dataarray(), atol=1e-12)


def test_the_product_limit_kernel_is_the_exact_aalen_johansen_step_function():
    # Five at risk at 1, four at 2 (the one censored at 2 among them), two at 3, one at 4.
    data = spells(("a", "b", 1), ("a", "", 2), ("a", "c", 2), ("a", "b", 3), ("a", "", 4))
    times = [1 - 1e-7, 1, 2, 3 - 1e-7, 3, 4, 4.5]
    found = smsim.estimate(data, "kernel", times, absorbing=["b", "c"])["estimate"].sel(source="a")
    np.testing.assert_allclose(found.sel(target="b"), [0, 0.2, 0.2, 0.2, 0.5, 0.5, np.nan])
    np.testing.assert_allclose(found.sel(target="c"), [0, 0, 0.2, 0.2, 0.2, 0.2, np.nan])
    mean = smsim.estimate(data, "mttf", up=["a"], absorbing=["b", "c"])
    assert np.isnan(mean["estimate"])
    assert "0.3" in mean.attrs["notes"] and "parametric" in mean.attrs["notes"]


def kaplan_meier(rows):
    lengths = np.array([x for _, _, x in rows])
    return stats.ecdf(stats.CensoredData.right_censored(lengths, [not j for _, j, _ in rows]))


def random_spells(seed, count=60):
    rng = np.random.default_rng(seed)
    ways = [("a", "b"), ("a", "c"), ("b", "c"), ("a", ""), ("b", "")]
    rows = [(*ways[rng.integers(5)], float(rng.integers(1, 7))) for _ in range(count)]
    return [*rows, ("a", "b", 7.0), ("b", "c", 7.0)]


@pytest.mark.filterwarnings("ignore:The confidence interval is undefined")
def test_the_holding_law_and_its_interval_are_those_of_kaplan_meier_and_greenwood():
    rows, times = random_spells(1), [2, 3, 4.5]
    found = smsim.estimate(spells(*rows), "holding_cdf", times, absorbing="c", interval="wald")
    expected = kaplan_meier([row for row in rows if row[0] == "a"]).cdf
    np.testing.assert_allclose(found["estimate"].sel(state="a"), expected.evaluate(times))
    upper = expected.confidence_interval().high.evaluate(times)
    np.testing.assert_allclose(found["upper"].sel(state="a"), upper)


def pooled_laws(rows, pool, estimator="product_limit", times=(1, 2, 3, 4, 5, 6, 7)):
    options = {"absorbing": "c", "estimator": estimator, "pool": pool, "resamples": 2}
    cdf = smsim.estimate(spells(*rows), "sojourn_cdf", times, **options)["estimate"].values
    return cdf, smsim.estimate(spells(*rows), "transition_probability", **options)[
        "estimate"
    ].values


@pytest.mark.parametrize("pool", ["source", "all"])
def test_a_law_pooled_by_source_or_over_all_is_kaplan_meier_of_the_pool(pool):
    rows = random_spells(2)
    cdf, p = pooled_laws(rows, pool)
    expected = kaplan_meier([row for row in rows if pool == "all" or row[0] == "a"]).cdf
    np.testing.assert_allclose(cdf[0, 1:], [expected.evaluate(range(1, 8))] * 2)
    targets = [j for i, j, _ in rows if i == "a" and j]
    assert p[0, 1] == pytest.approx(targets.count("b") / len(targets))


@pytest.mark.filterwarnings("ignore::smsim.SmsimWarning")
def test_the_empirical_law_pooled_by_target_counts_the_sojourns_that_end_there():
    rows = random_spells(3)
    expected = stats.ecdf([x for _, j, x in rows if j == "c"]).cdf.evaluate(range(1, 8))
    np.testing.assert_allclose(pooled_laws(rows, "target", "empirical")[0][:2, 2], [expected] * 2)


def test_censored_sojourns_pooled_by_target_maximise_the_likelihood():
    rows = random_spells(4, 150)

    def parts(free):
        laws = np.exp(free[1:].reshape(2, 7))
        share = 1 / (1 + np.exp(-free[0]))
        return {"a": np.array([share, 1 - share]), "b": np.array([0, 1])}, laws / laws.sum(1)[
            :, None
        ]

    def deviance(free):
        p, laws = parts(free)
        return -sum(
            np.log(p[i][int(j == "c")] * laws[int(j == "c"), int(x) - 1])
            if j
            else np.log(p[i] @ laws[:, int(x) :].sum(axis=1))
            for i, j, x in rows
        )

    p, laws = parts(optimize.minimize(deviance, np.zeros(15)).x)
    cdf, found = pooled_laws(rows, "target")
    np.testing.assert_allclose(cdf[0, 1:], laws.cumsum(axis=1), atol=1e-4)
    np.testing.assert_allclose(found[0, 1:], p["a"], atol=1e-4)


@pytest.mark.parametrize("pool", ["source", "target", "all"])
def test_pooling_never_renormalises_the_mass_that_censoring_leaves(pool):
    rows = [("a", "c", 1), ("a", "c", 2), ("a", "", 3), ("a", "", 3)]
    options = {"absorbing": ["b", "c"], "pool": pool, "resamples": 2}
    found = smsim.estimate(spells(*rows), "holding_cdf", [1, 3, 4], **options)
    np.testing.assert_allclose(found["estimate"].sel(state="a"), [0.25, 0.5, np.nan], atol=1e-9)


@pytest.mark.parametrize(("boundary", "at_zero"), [("reflect", 0), ("atom", 5 / 64)])
def test_the_smoothed_kernel_follows_its_formula_at_the_boundary(boundary, at_zero):
    data = spells(("a", "b", 0.5), ("a", "c", 3))
    options = {"estimator": "smoothed", "bandwidth": 1, "boundary": boundary}
    found = smsim.estimate(data, "kernel", [0, 0.5, 3, 4], absorbing=["b", "c"], **options)
    kernel = found["estimate"].sel(source="a")
    np.testing.assert_allclose(kernel.sel(target="b"), [at_zero, 0.25, 0.5, 0.5], atol=1e-12)
    np.testing.assert_allclose(kernel.sel(target="c"), [0, 0, 0.25, 0.5], atol=1e-12)
    assert found["bandwidth"].sel(source="a", target="b") == 1


def test_the_smoothed_failure_rate_of_one_sojourn_is_its_density_over_its_survival():
    lengths, t = np.random.default_rng(1).gamma(1.5, size=200), np.array([0, 0.5, 2, 4])
    data = spells(*[("a", "b", x) for x in lengths])
    options = {"up": ["a"], "absorbing": ["b", "c"], "estimator": "smoothed", "resamples": 20}
    found = smsim.estimate(data, "failure_rate", t, **options)
    h = float(found["bandwidth"].sel(source="a", target="b"))
    z = np.clip((np.array([t, -t])[..., None] - lengths) / h, -1, 1)
    density = np.mean(0.75 * (1 - z**2), axis=2).sum(axis=0) / h
    cdf = np.mean(0.5 + 0.75 * z - 0.25 * z**3, axis=2)
    np.testing.assert_allclose(found["estimate"], density / (1 - cdf[0] + cdf[1]), rtol=1e-3)
    assert (found["std_error"] > 0).all() and "bootstrap" in found.attrs["notes"]


def test_equal_sojourns_stay_an_atom_and_a_density_says_so():
    data, keys = path("ababab", np.arange(6) / 10, 0.55, "ab"), {"estimator": "smoothed", "up": "a"}
    found = smsim.estimate(data, "reliability", [0.099, 0.101], **keys)
    np.testing.assert_allclose(found["estimate"], [1, 0], atol=1e-12)
    assert "atom" in smsim.estimate(data, "rocof", [0.15], resamples=2, **keys).attrs["notes"]


def test_the_defaults_are_product_limit_transformed_and_the_shares_of_first_states():
    data = [path("abab", [0, 1, 2, 4], 5, "ab")] * 3 + [path("bab", [0, 2, 3], 4, "ab")]
    found = smsim.estimate(data, "availability", [0], up=["a"])
    assert found["estimate"].item() == pytest.approx(0.75)
    assert (found.attrs["estimator"], found.attrs["interval"]) == ("product_limit", "transformed")
    assert "shares of first states (a = 0.75, b = 0.25)" in found.attrs["notes"]


@pytest.mark.parametrize(("initial", "share"), [("uniform", 0.5), ("stationary", 0.25), ("b", 0)])
def test_the_initial_law_can_be_asked_for(initial, share):
    data = path("ababa", [0, 1, 4, 5, 8], 8, "ab")
    found = smsim.estimate(data, "availability", [0], up=["a"], initial=initial)
    assert found["estimate"].item() == pytest.approx(share)


def test_a_sample_without_failure_is_flagged():
    found = smsim.estimate(path("ababa", [0, 1, 3, 4, 7], 7), "reliability", [5], up=["a", "b"])
    assert found["estimate"].item() == pytest.approx(1)
    assert found["std_error"].item() == pytest.approx(0, abs=1e-7)
    assert "no failure" in found.attrs["notes"]


def test_an_interval_of_no_width_past_the_longest_life_is_flagged():
    data, keys = spells(("a", "b", 1), ("a", "b", 2)), {"up": ["a"], "absorbing": ["b", "c"]}
    assert "at t = 3 the" in smsim.estimate(data, "reliability", [1.5, 3], **keys).attrs["notes"]
    assert "no width" not in smsim.estimate(data, "reliability", [0, 1.5], **keys).attrs["notes"]
    notes = smsim.estimate(data, "reliability", [9, 0.5, 1.5, 3, 4], **keys).attrs["notes"]
    assert "at t = 0.5, 3 to 9 the reliability is" in notes


def test_a_mean_of_sojourns_that_are_all_alike_is_flagged():
    data = path("ababa", [0, 1, 3, 7, 9], 9)
    assert "mdt has a standard error of 0" in smsim.estimate(data, "mdt", up=["a"]).attrs["notes"]
    assert "no width" not in smsim.estimate(data, "mut", up=["a"]).attrs["notes"]


def test_mttr_over_several_down_states_points_to_mdt():
    data = path("abababaca", [0, 5, 6, 10, 11, 15, 16, 20, 50], 50)
    mttr, mdt = (smsim.estimate(data, name, up=["a"]) for name in ("mttr", "mdt"))
    assert (mttr["estimate"].item(), mdt["estimate"].item()) == pytest.approx((31 / 2, 33 / 4))
    assert "periods that occur is mdt" in mttr.attrs["notes"]


def test_a_state_that_was_never_left_is_undefined_unless_it_is_absorbing():
    data = spells(("a", "b", 1), ("a", "b", 2))
    assert np.isnan(smsim.estimate(data, "availability", [3], up=["a"])["estimate"].item())
    found = smsim.estimate(data, "availability", [1.5], up=["a"], absorbing=["b"])
    assert found["estimate"].item() == pytest.approx(0.5)


def test_a_first_sojourn_that_began_earlier_is_left_out_with_a_note():
    data = path("ababa", [0, 0.1, 1, 4, 5], 5, "ab", start_censored=True)
    found = smsim.estimate(data, "mean_sojourn")
    assert found["estimate"].sel(state="a") == pytest.approx(3)
    assert "began before" in found.attrs["notes"]


@pytest.mark.parametrize("estimator", ["empirical", "smoothed"])
def test_dropping_many_censored_sojourns_warns(patients, continuous, estimator):
    with pytest.warns(SmsimWarning, match="censored.*'product_limit'"):
        smsim.estimate(patients, "kernel", [1], estimator=estimator, absorbing="dead")
    with warnings.catch_warnings(action="error"):
        smsim.estimate(patients, "kernel", [1], absorbing="dead")
        smsim.estimate(continuous, "kernel", [1], estimator=estimator)


def test_the_bootstrap_repeats_with_its_seed_and_agrees_with_the_formula(sample):
    def lower(seed):
        options = {"interval": "bootstrap", "resamples": 400, "seed": seed}
        return smsim.estimate(sample, "mean_sojourn", **options)["lower"].sel(state="1").item()

    assert lower(1) == lower(1) != lower(2)
    wald = smsim.estimate(sample, "mean_sojourn", interval="wald").sel(state="1")
    # The 2.5% point of 400 draws has a standard error of 0.13 standard deviations.
    assert abs(lower(1) - wald["lower"]) < 4 * 0.13 * wald["std_error"]


def test_the_reward_distribution_gets_bootstrap_errors(sample):
    found = smsim.estimate(sample, "reward_cdf", [10], levels=[9], resamples=50, **UP)
    # To earn 9 or less in 10 steps is to have failed by step 9.
    survival = smsim.estimate(sample, "reliability", [9], **UP)
    assert found["estimate"].item() == pytest.approx(1 - survival["estimate"].item())
    assert found["std_error"].item() == pytest.approx(survival["std_error"].item(), rel=4 / 10)


def test_a_users_function_gets_a_target_and_may_give_its_own_interval(sample):
    def own(trajectories, target, width):
        assert trajectories == [sample] and target.up == ("1", "2") and target.level == 0.9
        return target.times, None, target.times - width, target.times + width

    found = smsim.estimate(sample, "mean_reward", [3, 4], estimator=own, width=2, level=0.9, **UP)
    assert found["lower"].values.tolist() == [1, 2] and found.attrs["interval"] == "own"


@pytest.mark.parametrize(
    ("returned", "message"),
    [
        (None, "returned None"),
        ({"estimate": [1, 1]}, r"a dict; return estimate, \("),
        (pd.DataFrame({"estimate": [1, 1]}), r"a DataFrame; return estimate, \("),
        ([1, 2, 3], r"shape \(3,\)"),
        (([1, 1], [1, -1]), "below 0"),
        (([1, 1], [1, 1], [2, 2], [0, 0]), "lower is above upper"),
        ("text", "real numbers"),
    ],
)
def test_a_users_function_that_returns_nonsense_is_told_so(sample, returned, message):
    with pytest.raises(InputError, match=message):
        smsim.estimate(sample, "reliability", [3, 4], estimator=lambda *_: returned, **UP)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"estimator": "smoothed"}, "discrete; take the estimator 'empirical'"),
        ({"estimator": "emprical"}, "did you mean 'empirical'"),
        ({"estimator": "Kaplan-Meier"}, "called 'product_limit'"),
        ({"estimator": "mine"}, "module:function"),
        ({"estimator": {"label": "x"}}, "add its name"),
        ({"estimator": "os:getcwd"}, "only a study imports code"),
        ({"pol": "all"}, "did you mean 'pool'"),
        ({"pool": "state"}, "pool.*'source'"),
        ({"estimator": "recursive", "every": 5}, "add half_width"),
        ({"interval": "logit"}, "unknown interval"),
        ({"interval": "own"}, "gives no 'own'"),
        ({"interval": "studentized", "pool": "all"}, "take the interval 'bootstrap'"),
        ({"interval": "band", "resamples": 10}, "at least 39"),
        ({"level": 95}, "write 0.95"),
        ({"absorbing": ["3"]}, "leave the state '3'"),
        ({"absorbing": ["4"]}, "absorbing: unknown state"),
        ({"seed": -1}, "seed"),
    ],
)
def test_what_makes_no_sense_is_refused_with_its_mend(sample, keys, message):
    with pytest.raises(InputError, match=message):
        smsim.estimate(sample, "reliability", [5], **UP, **keys)


@pytest.mark.parametrize("estimator", ["empirical", "product_limit", "recursive"])
@pytest.mark.parametrize("quantity", ["failure_rate", "rocof"])
def test_a_density_from_a_step_estimator_is_refused(continuous, estimator, quantity):
    with pytest.raises(InputError, match="take the estimator 'smoothed'"):
        smsim.estimate(continuous, quantity, [5], estimator=estimator, **UP)


def test_data_that_are_not_alike_trajectories_are_refused(sample, continuous):
    for data, message in [
        ([], "no trajectory"),
        ("log.csv", "read_traj"),
        ([sample, *continuous], "2"),
    ]:
        with pytest.raises(InputError, match=message):
            smsim.estimate(data, "stationary")
