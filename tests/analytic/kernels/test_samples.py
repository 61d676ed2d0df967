"""Kernels made from samples: their standard errors, their gaps and their ties."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import smsim
from smsim.analytic import ask, ask_model, evaluate
from smsim.analytic.catalogue import BUILT_IN
from smsim.analytic.kernels.from_laws import ModelKernel
from smsim.analytic.kernels.from_sample import SampleKernel
from tests.analytic.oracles import alternating, exponential, fixed
from tests.places import REFERENCE

NAMES = [name for name, quantity in BUILT_IN.items() if quantity.has_variance]
KEYS = {"states": list("abc"), "up": ["a", "b"], "initial": {"a": 0.6, "b": 0.1, "c": 0.3}}


def kernel_of(source, target, durations, discrete=False, counts=None, size=3, absorbing=()):
    columns = np.array(source), np.array(target), np.array(durations, dtype=float)
    final = np.isin(np.arange(size), absorbing)
    return SampleKernel.from_sojourns(*columns, size, final, discrete, counts)


def sample(discrete, censored, rows=45):
    rng = np.random.default_rng(2)
    source, target = np.arange(rows) % 3, rng.integers(-censored, 3, rows)
    durations = rng.integers(1, 6, rows) if discrete else rng.uniform(0.1, 5, rows)
    target[:3], durations[:3] = [1, 2, 0], 6
    return source, target, durations


def test_the_empirical_kernel_of_the_reference_sample_gives_the_reference_estimates(paper_model):
    log, model = pd.read_csv(REFERENCE / "sample.csv"), paper_model("barbu_limnios")
    states, durations = log.state.values - 1, np.diff(log.time.values)
    done = states[:-1] != states[1:]
    kernel = kernel_of(states[:-1][done], states[1:][done], durations[done], discrete=True)
    for name, rows in pd.read_csv(REFERENCE / "sample_estimates.csv").groupby("quantity"):
        answer = evaluate(kernel, ask_model(model, name, rows.t))[name]
        np.testing.assert_allclose(answer.value, rows.estimate, rtol=1e-10)
        np.testing.assert_allclose(np.sqrt(answer.variance), rows.std_error, rtol=1e-10)


@pytest.mark.parametrize("censored", [False, True])
@pytest.mark.parametrize("discrete", [True, False])
def test_every_standard_error_is_that_of_the_infinitesimal_jackknife(discrete, censored):
    mixed = smsim.define_quantity("blend", lambda availability, mttf: availability * mttf)
    names = [name for name in NAMES if discrete or not (BUILT_IN[name].density or "pmf" in name)]
    question = ask([*names, mixed], discrete=discrete, times=[2, 5], **KEYS)
    rows, step = sample(discrete, censored), None if discrete else 1 / 256

    def answers(counts, variance):
        return evaluate(kernel_of(*rows, discrete, counts), question, variance=variance, step=step)

    found, squares = answers(None, True), dict.fromkeys(question.names, 0.0)
    for row in np.eye(len(rows[0])):
        more, less = answers(1 + 1e-5 * row, False), answers(1 - 1e-5 * row, False)
        for name in squares:
            squares[name] += ((more[name].value - less[name].value) / 2e-5) ** 2
    for name, expected in squares.items():
        # A lattice blurs the sums of sojourns that lie within a step of t, and orders them by node.
        lattice = not discrete and name in question.formulas and question.formulas[name].readings
        tolerance = 0.005 if lattice else 1e-6
        np.testing.assert_allclose(found[name].variance, expected, tolerance, 1e-12, err_msg=name)


def test_one_step_to_failure_gives_the_kaplan_meier_curve_and_greenwoods_formula():
    rng = np.random.default_rng(3)
    lives, follow = rng.weibull(1.5, 300), rng.uniform(0.3, 3, 300)
    seen, durations = lives <= follow, np.minimum(lives, follow)
    kernel = kernel_of(np.zeros(300, int), np.where(seen, 1, -1), durations, size=2, absorbing=[1])
    times = np.array([0.2, 0.7, 1.5])
    keys = {"states": ["up", "down"], "up": ["up"], "initial": "up", "discrete": False}
    found = evaluate(kernel, ask(["reliability", "holding_cdf"], times=times, **keys))
    curve = stats.ecdf(stats.CensoredData.right_censored(durations, ~seen)).sf.evaluate(times)
    at_risk = (durations >= durations[seen, None]).sum(axis=1)
    greenwood = curve**2 * (
        (durations[seen] <= times[:, None]) @ (1 / at_risk / np.maximum(at_risk - 1, 1))
    )
    np.testing.assert_allclose(found["reliability"].value, curve, rtol=1e-12)
    np.testing.assert_allclose(found["holding_cdf"].variance[0], greenwood, rtol=1e-10)
    np.testing.assert_allclose(found["reliability"].variance, greenwood, rtol=0.05)


def test_the_lattice_of_an_estimate_adds_little_to_its_standard_error(paper_model):
    model = paper_model("hamlat")
    (path,) = smsim.simulate(model, 2e5, seed=4)
    kernel = kernel_of(path.states[:-1], path.states[1:], np.diff(path.jump_times))
    question = ask_model(
        model, ["reliability", "availability", "operational_time"], [0.3, 1, 5, 50]
    )
    found, fine = evaluate(kernel, question), evaluate(kernel, question, step=2.0**-11)
    for name in question.names:
        errors = np.sqrt(fine[name].variance)
        np.testing.assert_array_less(np.abs(found[name].value - fine[name].value), 0.1 * errors)
        np.testing.assert_allclose(np.sqrt(found[name].variance), errors, rtol=0.03)


def test_a_fixed_sojourn_stays_sharp_in_a_sample():
    model = alternating(exponential(1.0), fixed(np.e), initial={"down": 1.0})
    (path,) = smsim.simulate(model, 4e4, seed=1)
    kernel = kernel_of(path.states[:-1], path.states[1:], np.diff(path.jump_times), size=2)
    question = ask_model(model, "availability", np.e * np.array([1 - 1e-6, 1, 1.5, 2]))
    found, truth = (evaluate(k, question)["availability"] for k in (kernel, ModelKernel(model)))
    np.testing.assert_allclose(found.value[:2], [0, 1], atol=1e-12)
    np.testing.assert_array_less(
        np.abs(found.value - truth.value), 4 * np.sqrt(found.variance) + 1e-12
    )


def test_whole_days_in_continuous_time_are_solved_as_discrete_time():
    rows, names = sample(True, True), ["reliability", "operational_time"]
    days = evaluate(kernel_of(*rows, True), ask(names, discrete=True, times=[3, 4], **KEYS))
    weeks = kernel_of(rows[0], rows[1], rows[2] / 7)
    found = evaluate(weeks, ask(names, discrete=False, times=[3 / 7, 3.5 / 7], **KEYS))
    np.testing.assert_allclose(found["reliability"].value, days["reliability"].value[0])
    np.testing.assert_allclose(found["reliability"].variance, days["reliability"].variance[0])
    spent = days["operational_time"].value
    np.testing.assert_allclose(found["operational_time"].value * 7, [spent[0], spent.mean()])


@pytest.mark.parametrize("minutes", [False, True])
def test_an_estimate_at_one_time_does_not_depend_on_the_other_times(minutes):
    source, target, durations = sample(False, True, rows=90)
    kernel = kernel_of(source, target, np.round(durations * 1440) / 1440 if minutes else durations)
    few, many = (
        evaluate(kernel, ask("availability", discrete=False, times=times, **KEYS))["availability"]
        for times in ([2, 5.5], [100, 2, 0.3, 5.5])
    )
    np.testing.assert_allclose(many.value[1::2], few.value, rtol=1e-10)
    np.testing.assert_allclose(many.variance[1::2], few.variance, rtol=1e-10)


def test_a_state_that_was_never_left_spoils_only_what_can_reach_it():
    kernel = kernel_of([0, 1, 1, 2], [1, 0, 2, -1], [1, 2, 3, 4], discrete=True)
    names = ["reliability", "availability", "mttf", "stationary", "transition_probability"]
    found = evaluate(kernel, ask(names, discrete=True, times=[0, 4], **KEYS))
    assert found["reliability"].value == pytest.approx([0.7, 0.7 - 0.6 * 0.5 - 0.1 * 0.5])
    assert np.isfinite(found["mttf"].value) and not found["mttf"].notes
    assert np.isnan(found["transition_probability"].value).any(axis=1).tolist() == [
        False,
        False,
        True,
    ]
    for name in ("availability", "stationary"):
        assert np.isnan(found[name].value).all() and np.isnan(found[name].variance).all()
        assert "'c' was never left" in found[name].notes[0]


def test_leftover_mass_is_not_renormalised_and_ends_the_curves():
    kernel = kernel_of([0, 0, 1, 2], [2, -1, 0, 0], [1.3, 2.9, 1.0, np.e])
    keys = KEYS | {"initial": "a"}
    found = evaluate(kernel, ask(["reliability", "mttf"], discrete=False, times=[2.9, 3], **keys))
    assert found["reliability"].value == pytest.approx([0.5, np.nan], nan_ok=True)
    assert np.isnan(found["mttf"].value)
    assert "0.5 of its mass" in found["mttf"].notes[0] and "parametric" in found["mttf"].notes[0]


@pytest.mark.parametrize("discrete", [True, False])
def test_a_sample_with_no_failure_is_exactly_reliable(discrete):
    durations = [1, 2, 3, 2] if discrete else [0.7, np.e, np.pi, 0.1]
    kernel = kernel_of([0, 1, 0, 1], [1, 0, 1, 0], durations, discrete)
    question = ask("reliability", discrete=discrete, times=[0, 5, 900], **KEYS | {"initial": "a"})
    found = evaluate(kernel, question)["reliability"]
    assert (found.value == 1).all() and (found.variance == 0).all()
