import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from scipy import optimize

import smsim
from smsim.hidden import fit, infer
from smsim.hidden.fitting.e_step import expectation_step
from smsim.hidden.inference import check_inputs
from smsim.hidden.passes.posterior import filter_states
from smsim.hidden.passes.scaled_passes import scaled_forward_backward
from tests.hidden import cases
from tests.hidden.cases import (
    EMISSIONS,
    HARD,
    INITIAL,
    KERNELS,
    close,
    geometric,
    hidden_model,
    normals,
    poisson,
    table,
)

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "ignore::smsim.SmsimWarning")


def two_states(first=4.0, second=0.3, emitting=((0, 1), (2.5, 0.7)), **keys):
    edges = {"ab": (1, poisson(first)), "ba": (1, geometric(second))}
    return hidden_model(edges, normals(*emitting), **keys)


@settings(max_examples=40, phases=[Phase.generate])
@given(
    kernel=st.sampled_from(list(KERNELS)),
    emissions=st.sampled_from(list(EMISSIONS)),
    laws=st.sampled_from([None, "nonparametric", "negative_binomial", "discrete_weibull"]),
    pool=st.sampled_from([None, "source", "target", "all"]),
    lengths=st.lists(st.integers(1, 60), min_size=1, max_size=4),
    seed=st.integers(0, 10**6),
)
def test_em_never_lowers_the_likelihood(kernel, emissions, laws, pool, lengths, seed):
    model = hidden_model(KERNELS[kernel], EMISSIONS[emissions], INITIAL)
    rng = np.random.default_rng(seed)
    source = hidden_model(KERNELS["states that lead to themselves"], EMISSIONS[emissions])
    seen = [cases.observe(source, n - 1, seed + n).astype(object) for n in lengths]
    for one in seen:
        one[1:][rng.random(len(one) - 1) < 0.15] = None
    try:
        result = fit(
            seen, model, laws=laws, pool=pool if laws else None, iterations=6, tolerance=0,
            accelerate=False,
        )  # fmt: skip
    except smsim.InputError as error:  # the data come from another model, which this may rule out
        assert "can emit" in str(error)
        return
    assert result.history.log_likelihood.diff().min() > -1e-9
    close(result.log_likelihood, infer(result.model, seen).log_likelihood.sum(), 1e-8)


def test_em_ends_where_a_general_optimiser_of_the_likelihood_does():
    """Many short sequences, so that half the sojourns are censored; and gaps."""
    paths = smsim.simulate(two_states(), horizon=7, trajectories=60, seed=1)
    seen = [np.where(np.arange(8) == n % 9, np.nan, p.observations) for n, p in enumerate(paths)]

    def loss(x):
        model = two_states(x[0], x[1], (x[2:4], x[4:6]), initial={"a": x[6], "b": 1 - x[6]})
        return -filter_states(*check_inputs(model, seen)).log_likelihood.sum()

    bounds = [(1.5, 9), (0.05, 0.9), (-1, 1), (0.3, 2), (1.5, 4), (0.3, 2), (0.1, 0.9)]
    peak = optimize.minimize(loss, [4, 0.3, 0, 1, 2.5, 0.7, 0.5], bounds=bounds, tol=1e-11)
    result = fit(seen, two_states(7, 0.6, ((-1, 2), (2, 2))), tolerance=1e-9)
    model = result.model
    close(result.log_likelihood, -peak.fun, 1e-5)
    close([model.sojourns[0].mean, 1 / model.sojourns[1].mean], peak.x[:2], 2e-3)
    close([*model.emissions.mean, model.initial["a"]], peak.x[[2, 4, 6]], 2e-3)
    assert result.converged and result.n_parameters == 7
    assert result.bic == pytest.approx(2 * peak.fun + 7 * np.log(np.isfinite(seen).sum()))


def test_with_the_states_in_view_the_free_kernel_is_the_product_limit_estimate():
    edges = {"ab": (0.6, table(0.2, 0.3, 0.5)), "ac": (0.4, table(0.5, 0.1, 0.4))}
    edges |= {"ba": (1, table(0.3, 0.3, 0.4)), "ca": (1, table(0.6, 0.4))}
    model = hidden_model(edges, cases.symbols({"a": 1.0}, {"b": 1.0}, {"c": 1.0}))
    paths = smsim.simulate(model, horizon=5, trajectories=200, seed=1)
    fitted = fit(paths, model, tolerance=1e-12).model
    expected = smsim.estimate(paths, "kernel", [1, 2, 3], estimator="product_limit").estimate
    close(smsim.solve(fitted, "kernel", [1, 2, 3]).value, expected, 1e-6)


@pytest.mark.parametrize("emissions", EMISSIONS)
@pytest.mark.parametrize("kernel", KERNELS)
def test_the_scaled_e_step_is_that_in_logs(kernel, emissions):
    model = hidden_model(KERNELS[kernel], EMISSIONS[emissions], INITIAL)
    parameters, signal = check_inputs(model, [cases.observe(model, n, n) for n in (0, 25, 9)])
    _, total, counts, smoothed = scaled_forward_backward(parameters, signal, 256)
    exact = filter_states(parameters, signal, by_age=True)
    close(total, exact.log_likelihood.sum())
    close(counts, exact.smooth()[0])
    close(smoothed, exact.smooth()[1])


@pytest.mark.parametrize("gap", [12, 4])
@pytest.mark.parametrize("case", HARD)
def test_the_e_step_loses_nothing_to_underflow(case, gap):
    edges, seen = HARD[case]
    model = hidden_model(edges, normals((6 - gap / 2, 1), (6 + gap / 2, 1)), {"a": 1})
    total, smoothed = cases.by_sojourns_in_logs(model, seen)
    point = expectation_step(*check_inputs(model, seen))
    assert point.log_likelihood == pytest.approx(total, rel=1e-12)
    close(point.statistics.emitted[:, 0], smoothed.sum(axis=0), 1e-8)


@pytest.mark.parametrize("emissions", ["categorical", "order 1"])
def test_drawn_paths_follow_the_posterior(emissions):
    model = hidden_model(KERNELS["states that lead to themselves"], EMISSIONS[emissions], INITIAL)
    draws = 4_000
    parameters, signal = check_inputs(model, [["x", "y", None, "y", "x", "x"]] * draws)
    forward = filter_states(parameters, signal, by_age=True)
    for drawn, mean in list(
        zip(forward.draw(np.random.default_rng(1)), forward.smooth(), strict=True)
    )[::2]:
        # A count of at most 6 for each sequence has a variance of at most 6 times its mean.
        assert (np.abs(drawn - mean) <= 4 * np.sqrt(6 * mean)).all()
    drawn = forward.draw(np.random.default_rng(2))[1].reshape(3, draws, 6).mean(axis=1)
    chance = forward.smooth()[1][:, :6]
    assert (np.abs(drawn - chance) <= 4 * np.sqrt(chance * (1 - chance) / draws)).all()


@pytest.mark.parametrize(
    "emissions",
    [normals((3, 0.7), (0, 1)), cases.counts(6, 1)],
)
def test_without_a_model_both_methods_find_the_truth_and_its_labels(emissions):
    model = hidden_model({"ab": (1, table(0.1, 0.2, 0.7)), "ba": (1, poisson(5))}, emissions)
    seen = cases.observe(model, 4_000, 1)
    free = {"states": 2, "emissions": model.emissions.law, "starts": 2}
    em, sem = fit(seen, **free), fit(seen, **free, method="sem", iterations=40)
    # Twice the gain over the truth is about chi-squared; stochastic EM is well within that of EM.
    spread = np.sqrt(2 * em.n_parameters)
    gain = em.log_likelihood - float(infer(model, seen).log_likelihood)
    assert 0 < 2 * gain < em.n_parameters + 4 * spread
    assert abs(em.log_likelihood - sem.log_likelihood) < spread / 2
    for result in (em, sem):
        assert result.model.emissions.mean[0] < result.model.emissions.mean[1]
        matched = result.matched_to(model)
        # Four standard errors of a mean of 1,300 counts, and of a share among 520 sojourns.
        close(matched.emissions.mean, model.emissions.mean, 4 * np.sqrt(6 / 1_300))
        close(matched.sojourns[0].pdf(3), 0.7, 4 * np.sqrt(0.21 / 520))
        assert set(result.history.start) == {1, 2} and len(result.starts) == 2
    assert fit(seen, **free, method="sem", iterations=40).model == sem.model


def test_more_starts_escape_a_model_whose_states_are_alike():
    seen = cases.observe(two_states(), 500, 1)
    stuck = hidden_model(
        {"ab": (1, geometric(0.5)), "ba": (1, geometric(0.5))}, normals((1, 2), (1, 2))
    )
    one, three = (fit(seen, stuck, starts=n, fixed="initial") for n in (1, 3))
    assert three.starts.log_likelihood[0] == one.log_likelihood < three.log_likelihood - 50


def test_symbols_are_matched_by_name_whatever_their_order(paper_model):
    model = paper_model("hidden_m1")
    seen = cases.observe(model, 6_000, 1)
    result = fit(seen, states=3, emissions="categorical", order=1, max_sojourn=8, starts=1)
    assert result.model.emissions.symbols != model.emissions.symbols
    matched = result.matched_to(model)
    close(infer(matched, seen).log_likelihood, result.log_likelihood, 1e-7)
    assert (matched.emissions.pmf[:, :3].argmax(axis=2) == [[0], [1], [2]]).all()


def test_what_is_fixed_stays_and_the_fit_saves_as_a_model_file(tmp_path):
    model = two_states(up=["a"])
    result = fit(cases.observe(model, 300, 1), model, fixed=["emissions", "initial"])
    assert result.model.to_dict()["emissions"] == model.to_dict()["emissions"]
    assert (result.model.initial, result.model.up) == (model.initial, ("a",))
    assert result.model.sojourns != model.sojourns and result.n_parameters == 2
    result.model.save(tmp_path / "fitted.toml")
    assert smsim.load_model(tmp_path / "fitted.toml") == result.model


NOISE = np.random.default_rng(0).standard_normal(200)
STUCK = np.where(np.arange(200) // 20 % 2, 5.0, NOISE)
NORMAL = {"states": 2, "emissions": "normal", "starts": 1}


@pytest.mark.parametrize("method", ["em", "sem"])
@pytest.mark.parametrize(
    ("seen", "options", "words"),
    [
        (STUCK, NORMAL, "sd of state '2' has collapsed to its floor"),
        (np.ones(50), NORMAL, "collapsed to its floor of 0.0001"),
        (NOISE, {"model": two_states(emitting=((0, 1), (99, 1)))}, "state 'b' has lost all"),
        (STUCK + NOISE, NORMAL | {"max_sojourn": 12}, "reach the limit of 12 steps"),
        (STUCK[:40] + NOISE[40:80], NORMAL, "state '2' is never left"),
        (STUCK + NOISE, NORMAL | {"iterations": 2}, "had not settled by iteration 2"),
    ],
)
def test_a_degenerate_fit_says_so_and_stays_finite(seen, options, words, method):
    with pytest.warns(smsim.SmsimWarning) as caught:
        result = fit(seen, **{"method": method, "iterations": 15} | options)
    assert any(words in str(warning.message) for warning in caught)
    assert np.isfinite([*result.history.log_likelihood, *result.parameters.estimate]).all()


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({}, "give a model to start from"),
        (NORMAL | {"model": two_states()}, "not both"),
        (NORMAL | {"emissions": "gaussian"}, "unknown emission law"),
        (NORMAL | {"laws": "weibull"}, "did you mean 'discrete_weibull'"),
        (NORMAL | {"order": 1}, "order: give 0"),
        (NORMAL | {"states": 0}, "states: give from 1"),
        (NORMAL | {"starts": 0}, "starts: "),
        (NORMAL | {"method": "saem"}, "did you mean 'sem'"),
        (NORMAL | {"fixed": ["emissions"]}, "without a model"),
        (NORMAL | {"emissions": "poisson"}, "t = 0: a poisson state emits whole numbers"),
        (NORMAL | {"observations": [None, None]}, "every observation is missing"),
        ({"model": two_states(), "max_sojourn": 9}, "named laws have no longest"),
        ({"model": two_states(), "pool": "all"}, "laws of different kinds"),
    ],
)
def test_bad_options_are_refused(options, words):
    with pytest.raises(smsim.InputError, match=words):
        fit(**{"observations": NOISE} | options)
