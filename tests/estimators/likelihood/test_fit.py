import itertools
import math

import numpy as np
import pytest
from scipy import optimize, special, stats

import smsim
from smsim import InputError, SmsimWarning, Trajectory
from smsim.estimators.likelihood.single_law import fit_law
from smsim.models import LAWS, make_law
from tests.estimators.likelihood.plain_likelihood import (
    CONTINUOUS,
    DISCRETE,
    assert_is_peak,
    log_likelihood,
    model_of,
    sojourn_rows,
    ways_of,
)

pytestmark = pytest.mark.filterwarnings("error")

SMOOTH = [
    ("continuous", "exponential", (0.5,), (2.0,)),
    ("continuous", "weibull", (2.0, 3.0), (0.7, 1.0)),
    ("continuous", "gamma", (3.0, 1.0), (0.8, 1.0)),
    ("continuous", "lognormal", (1.0, 0.4), (-0.5, 0.9)),
    ("continuous", "normal", (3.0, 1.0), (0.8, 0.7)),
    ("discrete", "geometric", (0.25,), (0.6,)),
    ("discrete", "poisson", (5.0,), (2.0,)),
    ("discrete", "negative_binomial", (2.0, 0.4), (1.0, 0.5)),
    ("discrete", "discrete_weibull", (0.95, 2.0), (0.5, 0.9)),
]


def fork(time, name, slow, quick):
    """From a, a slow way to b and a quick way back to a. Nothing leaves b."""
    return model_of(time, [("a", "a", 0.6, name, *quick), ("a", "b", 0.4, name, *slow)])


def alternating(lengths, end=0, discrete=False):
    times = np.cumsum([0, *lengths])
    states = np.arange(len(times)) % 2
    return Trajectory(("a", "b"), states, times, times[-1] + end, discrete)


@pytest.mark.parametrize(("time", "name", "slow", "quick"), SMOOTH, ids=[row[1] for row in SMOOTH])
def test_the_fit_is_the_peak_of_the_likelihood_censored_at_both_ends(time, name, slow, quick):
    model, discrete = fork(time, name, slow, quick), time == "discrete"
    data = smsim.simulate(model, 5, trajectories=600, seed=1, start_censored=True)
    data += smsim.simulate(model, 7, trajectories=200, seed=2)
    fit = smsim.fit(data, name, absorbing="b", starts=0)
    rows = sojourn_rows(data)
    rows = [column[rows[0] == 0] for column in rows]
    family, size = (DISCRETE if discrete else CONTINUOUS)[name], len(slow)

    def height(x):
        ways = {(0, 0): (1 - x[0], family(*x[1 : 1 + size])), (0, 1): (x[0], family(*x[-size:]))}
        return log_likelihood(rows, ways, discrete)

    point, errors = fit.parameters[["estimate", "std_error"]].to_numpy()[1:].T
    assert_is_peak(height, point, errors, fit)
    assert np.abs((point - [0.4, *quick, *slow]) / errors).max() < 4


def test_an_exponential_fit_has_its_closed_form():
    fit = smsim.fit(alternating([1, 2, 3, 0.5], end=4), "exponential")
    rates = fit.parameters.query("parameter == 'rate'")
    assert rates["estimate"].tolist() == pytest.approx([2 / 8, 2 / 2.5])
    assert rates["std_error"].tolist() == pytest.approx(rates["estimate"] / math.sqrt(2), rel=1e-3)
    top = 2 * math.log(2 / 8) + 2 * math.log(2 / 2.5) - 4
    assert (fit.log_likelihood, fit.aic, fit.bic) == pytest.approx(
        (top, 4 - 2 * top, 2 * math.log(5) - 2 * top)
    )


@pytest.mark.parametrize(("shape", "scale"), [(0.2, 1e-9), (2, 1e12), (300, 5.0)])
def test_a_large_censored_sample_gets_scipys_weibull_fit_at_any_scale(shape, scale):
    rng = np.random.default_rng(3)
    life, limit = rng.weibull(shape, (2, 4000))
    seen = np.minimum(life, limit)
    sample = stats.CensoredData.right_censored(seen, limit < life)
    expected, _, unit = stats.weibull_min.fit(sample, shape, floc=0, scale=1)
    law = fit_law("weibull", seen * scale, life <= limit, limit < life, discrete=False)
    assert (law.shape, law.scale / scale) == pytest.approx((expected, unit), rel=2e-4)


def test_of_two_peaks_the_higher_is_found_whatever_the_order_of_the_data():
    # Many sojourns are still going at the end, and either way out could account for them.
    quick = [("a", "b", 0.35, "exponential", 3), ("a", "c", 0.25, "exponential", 2)]
    model = model_of("continuous", [*quick, ("a", "d", 0.4, "deterministic", 99)])
    data = smsim.simulate(model, 5, trajectories=300, seed=5)
    rows = sojourn_rows(data)
    rows = [column[rows[0] == 0] for column in rows]

    def depth(x):
        p, laws = special.expit(x[0]), [CONTINUOUS["exponential"](np.exp(u)) for u in x[1:]]
        return -log_likelihood(rows, {(0, 1): (p, laws[0]), (0, 2): (1 - p, laws[1])}, False)

    peaks = [-optimize.minimize(depth, start).fun for start in ([2, -1, 1], [-1, 1, -2])]
    assert abs(peaks[0] - peaks[1]) > 5
    fits = [smsim.fit(d, "exponential", absorbing=list("bcd")) for d in (data, data[::-1])]
    assert fits[0].log_likelihood == pytest.approx(max(peaks), abs=1e-6)
    assert fits[0].model == fits[1].model
    assert any("at least 2 peaks" in note for note in fits[0].notes)


@pytest.mark.parametrize(("pool", "laws"), [(None, 4), ("source", 3), ("target", 3), ("all", 1)])
def test_pooled_transitions_share_one_law(pool, laws, paper_model):
    data = smsim.simulate(paper_model("barbu_limnios"), 3000, seed=1)
    data = [data[0].until(data[0].jump_times[-1])]
    fit = smsim.fit(data, "geometric", pool=pool)
    source, target, length, _ = (column[:-1] for column in sojourn_rows(data))
    for i, j, law in zip(fit.model.source, fit.model.target, fit.model.sojourns, strict=True):
        same = {None: (source == i) & (target == j), "source": source == i, "target": target == j}
        assert law.p == pytest.approx(1 / length[same.get(pool, slice(None))].mean(), rel=1e-6)
    assert fit.n_parameters == laws + 1


def test_the_criteria_find_the_true_laws_and_the_model_saves(tmp_path):
    model = model_of(
        "continuous", [("a", "b", 1, "lognormal", 0, 1), ("b", "a", 1, "exponential", 2)]
    )
    data = smsim.simulate(model, 5000, seed=1)
    fit = smsim.fit(data, criterion="bic", up=["a"])
    assert [law.name for law in fit.model.sojourns] == ["lognormal", "exponential"]
    best = fit.candidates.groupby("transitions")["bic"].min()
    assert best.sum() == pytest.approx(fit.bic)
    assert smsim.fit(data, {"a->b": "gamma", "*": "weibull"}).bic > fit.bic
    fit.model.save(tmp_path / "fitted.toml")
    assert smsim.load_model(tmp_path / "fitted.toml") == fit.model


def test_aic_and_bic_part_where_the_gain_lies_between_their_penalties():
    lengths = stats.weibull_min(1.08).ppf(np.arange(0.5, 300) / 300)
    path = Trajectory(("a",), np.zeros(301), np.cumsum([0, *lengths]), np.cumsum(lengths)[-1])
    shape, _, scale = stats.weibull_min.fit(lengths, floc=0)
    gain = stats.weibull_min(shape, scale=scale).logpdf(lengths).sum()
    assert 2 < 2 * (gain + 300 * (math.log(lengths.mean()) + 1)) < math.log(300)
    for criterion, name in (("aic", "weibull"), ("bic", "exponential")):
        fit = smsim.fit(path, ["exponential", "weibull"], criterion=criterion)
        assert fit.model.sojourns[0].name == name


def test_a_choice_among_many_tied_laws_changes_one_at_a_time():
    truth = [("a", 0.3, "lognormal", 0, 1), ("b", 0.3, "exponential", 1), ("c", 0.4, "gamma", 3, 1)]
    model = model_of("continuous", [("a", *row) for row in truth])
    data = smsim.simulate(model, 1e3, 1000, seed=1)
    peers = {
        "exponential": stats.expon, "weibull": stats.weibull_min, "gamma": stats.gamma,
        "lognormal": stats.lognorm,
    }  # fmt: skip
    fit = smsim.fit(data, list(peers), absorbing=["b", "c"])
    _, target, length, _ = sojourn_rows(data)
    for state, law in enumerate(fit.model.sojourns):  # Nothing is censored, so each is apart.
        x = length[target == state]
        fits = {name: peer.fit(x, floc=0) for name, peer in peers.items()}
        assert law.name == min(fits, key=lambda n: len(fits[n]) + peers[n].nnlf(fits[n], x))
    assert len(fit.candidates) < 4**3


def test_uniform_ends_follow_the_sample_and_the_censored_sojourns():
    # With n sojourns seen and one censored at c, the width w solves (n + 1) / w = 1 / (high - c).
    a, b = smsim.fit(alternating([2, 5, 3, 7, 4, 6], end=5), "uniform").model.sojourns
    assert (a.low, a.high, b.low, b.high) == pytest.approx((2, 2 + 3 * 4 / 3, 5, 7), rel=1e-5)
    data = [alternating([2, 5, 3, 7, 4, 6], end=9, discrete=True)]
    rows, fit = sojourn_rows(data), smsim.fit(data, "uniform")
    ways = ways_of(fit.model)
    best = max(
        log_likelihood(rows, ways | {(0, 1): (1, DISCRETE["uniform"](low, high))}, True)
        for low, high in itertools.product((1, 2), range(10, 30))
    )
    assert fit.log_likelihood == pytest.approx(best)
    assert fit.parameters.query("law == 'uniform'")["std_error"].isna().all()


def test_a_table_is_the_product_limit_estimate_with_greenwoods_error():
    data = [
        Trajectory(("a", "b"), [0, 1][: 1 + ended], [0, x][: 1 + ended], x, True)
        for x, ended in [(1, 1), (1, 1), (1, 0), (2, 1), (2, 0), (4, 1), (4, 0)]
    ]
    fit = smsim.fit(data, "table", absorbing="b")
    assert fit.model.sojourns[0].pmf == pytest.approx(
        [2 / 7, 5 / 28, 0, 15 / 56, 15 / 56], abs=1e-6
    )
    last = fit.parameters.iloc[-1]
    greenwood = 15 / 56 * math.sqrt(2 / (7 * 5) + 1 / (4 * 3) + 1 / (2 * 1))
    assert (last["parameter"], last["std_error"]) == ("pmf 5", pytest.approx(greenwood, rel=1e-3))


def test_a_note_gives_the_moments_of_a_truncated_normal_law():
    lengths = stats.truncnorm(-1, np.inf, 5, 5).rvs(200, random_state=1)
    result = smsim.fit(alternating(lengths), "normal", pool="all")
    (note,) = (note for note in result.notes if "truncated at 0" in note)
    # In an exponential family, the fitted law has the moments of the sample.
    assert f"mean {lengths.mean():.4g} and sd {lengths.std():.4g}" in note
    assert result.parameters.set_index("parameter")["estimate"]["mean"] < lengths.mean() - 0.5


def test_a_deterministic_law_is_fitted_only_where_the_sojourns_agree():
    path = alternating([0.1, 2, 0.1, 3, 0.1])
    fit = smsim.fit(path, {"a->b": "deterministic", "b->a": "exponential"})
    assert fit.model.sojourns[0].value == pytest.approx(0.1)
    with pytest.raises(InputError, match="no deterministic laws can give the sojourns of b -> a"):
        smsim.fit(path, "deterministic")


def test_a_transition_seen_once_gets_the_memoryless_law_with_a_warning():
    with pytest.warns(SmsimWarning, match="b -> a has at most one whole sojourn"):
        fit = smsim.fit(alternating([1, 2, 3]), "weibull")
    assert [law.name for law in fit.model.sojourns] == ["weibull", "exponential"]


def test_a_limit_of_a_family_is_reached_and_has_no_standard_error():
    path = alternating([1, 2, 1, 3, 1, 3, 1, 4], discrete=True)
    fit = smsim.fit(path, {"a->b": "geometric", "*": "negative_binomial"})
    assert fit.log_likelihood == pytest.approx(
        stats.poisson(2).logpmf([1, 2, 2, 3]).sum(), abs=1e-3
    )
    assert fit.parameters.query("law != ''")["std_error"].isna().all()
    assert sum("at a limit of its family" in note for note in fit.notes) == 2


def test_the_initial_law_is_the_shares_of_first_states_or_stationary():
    data = [alternating([1, 2, 3, 4])]
    assert smsim.fit(data, "exponential").model.initial == {"a": 1, "b": 0}
    fit = smsim.fit(data, "exponential", initial="stationary")
    assert fit.model.initial == pytest.approx({"a": 0.4, "b": 0.6})


@pytest.mark.parametrize("name", [name for name in LAWS["discrete"] if name != "deterministic"])
def test_weights_in_proportion_to_a_law_give_that_law_back(name):
    values = {row[1]: row[2] for row in SMOOTH} | {"uniform": (3, 9), "table": ([0.2, 0, 0.8],)}
    keys = dict(zip(LAWS["discrete"][name].ranges, values[name], strict=True))
    law, steps = make_law({"law": name} | keys, True), np.arange(1, 120)
    fitted = fit_law(name, steps, law.pdf(steps), discrete=True)
    assert fitted.pdf(steps) == pytest.approx(law.pdf(steps), abs=1e-6)
    assert fit_law(name, steps, 0 * steps, discrete=True, start=law) is law


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"laws": "wiebull"}, "did you mean 'weibull'"),
        ({"laws": "poisson"}, "poisson is a discrete law, but the data are in continuous time"),
        ({"laws": []}, "give a name"),
        ({"laws": {"a->b": "gamma"}}, "none is given for b -> a"),
        ({"laws": {"a->z": "gamma"}}, "unknown state 'z'"),
        ({"laws": {"a": "gamma"}}, "'a' is no transition"),
        ({"laws": ["gamma", "deterministic"]}, "ask for it alone"),
        ({"pool": "sorce"}, "did you mean 'source'"),
        ({"criterion": "dic"}, "unknown criterion"),
        ({"absorbing": ["b"]}, "the data leave the state 'b'"),
        ({"up": ["z"]}, "up: unknown state 'z'"),
        ({"starts": -1}, "starts: give a whole number"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        smsim.fit(alternating([1, 2, 3, 4]), **options)


def test_data_without_a_jump_are_refused():
    with pytest.raises(InputError, match="nothing to fit"):
        smsim.fit(alternating([], end=5))
