"""The transforms of uniform pieces, and the poles that are found from them."""

import numpy as np
import pytest
from scipy import stats

from smsim.analytic.renewal.poles import Pieces, _waves, find_poles


@pytest.mark.parametrize("w", [1e-6, 0.3, np.pi, 40.0, 3e3])
def test_a_piece_has_the_transforms_of_its_uniform_density(w):
    rng = np.random.default_rng(1)
    centre = rng.uniform(0.5, 5, 203)
    radius = np.append(0, np.minimum(rng.exponential(2 / w, 202), 0.5))
    nodes, weights = np.polynomial.legendre.leggauss(60)
    x = centre[:, None] + radius[:, None] * nodes
    value, moment = (x**power * np.exp(1j * w * x) @ weights / 2 for power in (0, 1))
    expected = [value.real, value.imag, moment.real, moment.imag]
    # The angle w x is itself rounded, by up to 5 w times the precision.
    np.testing.assert_allclose(_waves(w, centre, radius), expected, rtol=0, atol=1e-12 + 1e-14 * w)


def test_a_cycle_of_erlang_sojourns_has_its_poles_on_a_circle():
    stages, rate = (150, 250), 200.0
    mesh = np.linspace(0, 2.5, 1001)
    centre, radius = (mesh[1:] + mesh[:-1]) / 2, np.diff(mesh) / 2
    mass = np.concatenate([np.diff(stats.gamma.cdf(mesh * rate, k)) for k in stages])
    pieces = Pieces(np.arange(2).repeat(1000), np.tile(centre, 2), np.tile(radius, 2), mass)
    found = find_poles(1.0, 11.0, pieces, np.array([0, 1]), np.array([1, 0]), np.ones(2), 2)
    angles = 2 * np.pi * np.arange(1, 4) / sum(stages)  # (1 - i z / rate)^400 = 1
    np.testing.assert_allclose(found[:, 0], rate * np.sin(angles), rtol=2e-3)
    np.testing.assert_allclose(found[:, 1], rate * (1 - np.cos(angles)), rtol=1e-2)
