"""What all coarse lattices miss alike: swings, narrow functions and second moments."""

import numpy as np
import pytest
from scipy import linalg, stats

import smsim
from tests.analytic.oracles import alternating, assert_honest, exponential, fixed, law, model_of


def erlang(phases, rate):
    return law("gamma", shape=phases, rate=rate)


def ring(size, phases, up):
    edges = [(str(i), str((i + 1) % size), 1.0, erlang(phases, phases)) for i in range(size)]
    return model_of("continuous", edges, up=[str(i) for i in up])


def phase_law(rate, t, period):
    """The law of the number of finished Erlang phases, modulo the `period`."""
    counts = np.arange(*(max(int(rate * t + k * np.sqrt(rate * t)), 0) for k in (-12, 12)))
    return np.bincount(counts % period, stats.poisson.pmf(counts, rate * t))


def test_a_ring_of_twelve_sharp_sojourns_still_swings_after_a_hundred_cycles():
    model = ring(12, 100, range(6))
    available = phase_law(100, 1203, 1200)[:600].sum()
    rocof = 100 * phase_law(100, 1204.5, 1200)[599]
    assert (available, rocof) == pytest.approx((0.622380, 0.10599), abs=5e-6)
    assert_honest(smsim.solve(model, "availability", 1203, variance=False), available, oracle=1e-9)
    assert_honest(smsim.solve(model, "rocof", 1204.5), rocof, 1e-4)


def test_a_pattern_of_up_states_that_shows_only_a_high_harmonic_is_not_washed_out():
    expected = phase_law(300, 200.5, 600)[:300].sum()
    model = ring(8, 300, range(0, 8, 2))
    found = smsim.solve(model, "availability", 200.5, variance=False, tolerance=1e-3)
    assert expected > 0.52
    assert_honest(found, expected, 1e-3)


def test_a_cycle_that_is_entered_late_swings_from_then_on():
    edges = [
        ("new", "up", 1.0, fixed(1000.0)),
        ("up", "down", 1.0, erlang(50, 100)),
        ("down", "up", 1.0, erlang(50, 100)),
    ]
    model, expected = (
        model_of("continuous", edges, up=["up"]),
        phase_law(100, 20.25, 100)[:50].sum(),
    )
    found = smsim.solve(model, "availability", 1020.25, variance=False, tolerance=1e-3)
    assert_honest(found, expected, 1e-3)


def test_a_ring_whose_stages_are_loops_of_short_sojourns_swings_too():
    # A geometric number of exponential sojourns is an exponential one, here of rate 1.
    short, size = exponential(20.0), 30
    edges = [(str(i), str(i), 0.95, short) for i in range(size)]
    edges += [(str(i), str((i + 1) % size), 0.05, short) for i in range(size)]
    model = model_of("continuous", edges, up=[str(i) for i in range(15)])
    found = smsim.solve(model, "availability", 247, variance=False, tolerance=1e-3)
    assert_honest(found, phase_law(1, 247, size)[:15].sum(), 1e-3)


def test_a_sharp_peak_with_a_heavy_tail_swings_whichever_other_times_are_asked(monkeypatch):
    monkeypatch.setattr("smsim.analytic.renewal.accuracy._LONGEST", 2**18)  # to save time at 36,100
    up, down = ({"scipy": "lomax", "c": 1.5, "scale": 0.02, "loc": x} for x in (24, 12))
    found = smsim.solve(alternating(up, down), "rocof", [3632, 36100])
    # Simulation gives 0.158 with a standard error of 0.002.
    assert found["value"][0] == pytest.approx(0.15897, abs=found["error"].values[0] + 1e-5)
    assert found["error"][0] < 1e-3


def test_a_swing_that_no_lattice_can_show_is_in_the_error(monkeypatch):
    monkeypatch.setattr("smsim.analytic.renewal.accuracy._LONGEST", 2**13)
    model = alternating(erlang(50_000, 1e5), erlang(50_000, 1e5))
    found = smsim.solve(model, "availability", 5000.25, variance=False)
    missed = abs(found["value"] - phase_law(1e5, 5000.25, 10**5)[:50_000].sum())
    assert 0.2 < missed < found["error"] and "is not met at t = 5000.25" in found.notes


def test_the_constant_in_a_long_count_needs_the_variance_of_the_sojourns():
    # The renewal function is t / m + (variance / m^2 - 1) / 2, up to an exponentially small term.
    model = model_of("continuous", [("a", "a", 1.0, erlang(3, 3))])
    found = smsim.solve(model, "renewal_function", 5000, variance=False)
    assert_honest(found, [[[1 + 5000 + (1 / 3 - 1) / 2]]])


STIFF = np.array([[-0.01, 0.01], [10, -10]])


def test_a_narrow_g_at_the_start_is_not_missed():
    model = smsim.Model.from_generator(STIFF, initial="1")
    found = smsim.solve_renewal(model, {"2": lambda t: np.exp(-10 * t)}, [1, 87_600])
    assert_honest(found, np.transpose([linalg.expm(STIFF)[:, 1], [0.01 / 10.01] * 2]))


def test_a_narrow_g_anywhere_is_not_missed():
    # The renewals of a Poisson process of rate 2 have the density 2.
    model = model_of("continuous", [("a", "a", 1.0, exponential(2.0))])
    found = smsim.solve_renewal(model, {"a": lambda t: (t > 77.7) & (t < 77.73)}, 50_000)
    assert_honest(found, [[2 * 0.03]], oracle=1e-10)


def test_two_lattices_without_a_finite_value_are_not_convergence():
    nines = smsim.define_quantity("nines", lambda availability: -np.log10(1 - availability))
    model = alternating(law("weibull", shape=2, scale=1e6), exponential(10.0))
    found = smsim.solve(model, nines, [8760, 43_800], variance=False)
    # The density of the first failure times the mean repair. Second failures add 3e-5 of that.
    down = 0.1 * stats.weibull_min.pdf(8759.9, 2, scale=1e6)
    assert found["value"].values[0] == pytest.approx(-np.log10(down), abs=3e-5)
    nowhere = smsim.define_quantity("nowhere", lambda availability: np.log(availability - 2))
    assert smsim.solve(model, nowhere, 8760).attrs["step"] > 10
