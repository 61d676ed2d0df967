"""Unavailability and unreliability keep their digits, in exact values and in estimates."""

import numpy as np
import pytest
from scipy import stats

import smsim
from smsim.analytic import QUANTITIES
from tests.analytic.oracles import alternating, exponential, fixed, law


def assert_three_digits(found, expected):
    np.testing.assert_array_less(
        np.abs(found["value"] - expected), found["error"] + 1e-14 * expected
    )
    np.testing.assert_array_less(found["error"], 1e-3 * expected)


@pytest.mark.parametrize("down", [0, 1])
@pytest.mark.parametrize(("failure", "repair"), [(2e-12, 1.0), (1e-3, 5e8)])
def test_two_states_are_down_with_a_chance_of_1e_12(failure, repair, down):
    model = alternating(exponential(failure), exponential(repair), initial=["up", "down"][down])
    times, total = np.array([1.0, 40.0, 1e4]), failure + repair
    expected = failure / total * -np.expm1(-total * times) + down * np.exp(-total * times)
    assert_three_digits(smsim.solve(model, "unavailability", times, variance=False), expected)


@pytest.mark.parametrize("down", [0, 1])
def test_so_are_they_in_discrete_time(down):
    laws = law("geometric", p=1e-12), law("geometric", p=0.5)
    model = alternating(*laws, "discrete", initial=["up", "down"][down])
    times = np.array([1, 50, 5000])
    left = (0.5 - 1e-12) ** times
    expected = 1e-12 / (0.5 + 1e-12) * (1 - left) + down * left
    assert_three_digits(smsim.solve(model, "unavailability", times), expected)


def test_a_fixed_repair_is_under_way_if_the_failure_came_within_its_length():
    life, times = stats.weibull_min(3, scale=1e5), np.array([10.0, 200.0])
    model = alternating(law("weibull", shape=3, scale=1e5), fixed(8.0))
    expected = life.cdf(times[1:]) - life.cdf(times[1:] - 8)
    assert_three_digits(smsim.solve(model, "unavailability", times[1:], variance=False), expected)
    assert_three_digits(smsim.solve(model, "unreliability", times), life.cdf(times))


def test_a_redundant_pair_fails_twice_in_a_row_once_in_a_trillion():
    rate = 1e-7
    generator = [[-2 * rate, 2 * rate, 0], [1, -1 - rate, rate], [0, 1, -1]]
    model = smsim.Model.from_generator(generator, initial="1", up=["1", "2"])
    times = np.array([100.0, 5000.0])
    found = smsim.solve(model, "unreliability", times, variance=False)
    np.testing.assert_allclose(found["value"], 2 * rate**2 * (times - 1), rtol=1e-3)


@pytest.mark.parametrize("name", ["availability", "reliability"])
def test_their_estimates_are_the_complements_with_the_same_standard_errors(name):
    paths = smsim.simulate(alternating(exponential(0.2), exponential(1.0)), 3000, seed=1)
    good, bad = (smsim.estimate(paths, each, [1, 8], up=["up"]) for each in (name, f"un{name}"))
    np.testing.assert_allclose(bad["estimate"], 1 - good["estimate"], atol=1e-12)
    np.testing.assert_allclose(bad["std_error"], good["std_error"], rtol=1e-9)


@pytest.mark.parametrize("name", ["unavailability", "unreliability", "law_parameters"])
def test_a_user_s_quantity_takes_the_place_of_a_later_built_in_one(name, monkeypatch):
    monkeypatch.setitem(QUANTITIES, name, QUANTITIES[name])
    smsim.define_quantity(name, lambda availability: 100 * (1 - availability))
    model = alternating(exponential(1.0), exponential(3.0))
    assert smsim.solve(model, name, 20)["value"].item() == pytest.approx(25)
    keys = {"horizons": [300], "replications": 2, "seed": 1, "times": [20]}
    results = smsim.run(smsim.Study(model=model, quantities=[name], **keys), jobs=1)
    assert results[name]["estimate"].mean() > 10 and "truth_fault" not in results[name].attrs
    with pytest.raises(smsim.InputError, match="not simulated"):
        smsim.solve(model, name, 20, method="monte-carlo")
