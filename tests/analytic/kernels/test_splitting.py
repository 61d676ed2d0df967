"""Point masses on a lattice, against the hat function of each node."""

import numpy as np
import pytest

from smsim.analytic.kernels.base import split_batch, split_onto_lattice

SOURCE, STEP = np.array([0, 0, 1]), 0.25


@pytest.mark.parametrize("scale", [0.01, 1, 100])
def test_each_node_gets_its_hat_functions_share_and_the_rest_lies_beyond(scale):
    rng = np.random.default_rng(1)
    lengths, counts = np.array([7, 0, 1, 40, 3, 300]), np.array([1500, 9, 30, 0, 513, 700])
    start, first_point = np.append(0, lengths.cumsum()), np.append(0, counts.cumsum())
    edge, mass = rng.integers(3, size=counts.sum()), rng.random(counts.sum())
    position = rng.exponential(scale, counts.sum())
    position[:6] = 0, -0.0, 6 * STEP, 6.5 * STEP, 7 * STEP, np.inf
    lattice, beyond = np.ones((3, start[-1])), np.ones(2 * len(lengths))
    split_batch(edge, position, mass, SOURCE, STEP, lattice, beyond, first_point, start)
    for b, length in enumerate(lengths):
        own = slice(*first_point[b : b + 2])
        hats = np.maximum(1 - np.abs(position[own, None] / STEP - np.arange(length)), 0)
        expected = (mass[own] * (edge[own] == np.arange(3)[:, None])) @ hats
        np.testing.assert_allclose(lattice[:, start[b] : start[b + 1]], 1 + expected, rtol=1e-12)
        rest = np.bincount(SOURCE[edge[own]], mass[own] * (1 - hats.sum(axis=1)), 2) * (length > 0)
        np.testing.assert_allclose(beyond[2 * b : 2 * b + 2], 1 + rest, rtol=1e-12)


def test_a_mass_that_misses_a_node_by_rounding_is_not_split():
    position, lattice, beyond = np.array([0.3, 0.1 + 0.2 + 0.4, 0.8]), np.zeros((3, 8)), np.zeros(2)
    split_onto_lattice(np.arange(3), position, np.ones(3), SOURCE, 0.1, lattice, beyond)
    assert np.argwhere(lattice).tolist() == [[0, 3], [1, 7]]
    assert lattice.sum() == 2 and beyond.tolist() == [0, 1]
