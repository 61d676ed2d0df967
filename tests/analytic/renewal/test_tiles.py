"""The tiled recursion, convolution and variance, against the plain sums that they stand for."""

import numpy as np
import pytest

from smsim.analytic.kernels.from_sample import SampleKernel
from smsim.analytic.renewal.curves import Curve, Solver, System
from smsim.analytic.renewal.recursion import Lattice
from smsim.analytic.renewal.variance import curve_variance

# Around the ends of runs, half tiles and tiles, and on both sides of the length for a resolvent.
SHAPES = [(1, 1), (1, 65), (2, 31), (2, 129), (3, 32), (3, 33), (3, 193), (3, 415), (9, 70)]
SHAPES += [(2, 7), (2, 8), (4, 9), (4, 17), (4, 48), (4, 49), (2, 176), (2, 177)]
SHAPES += [(8, 256), (8, 257)]  # In discrete time, the last that goes side by side and the next.


def lattice_of(size, length, discrete, censored=0):
    """A sample with short and long sojourns. In continuous time some of their mass is on node 0."""
    rng = np.random.default_rng([size, length])
    source, target = rng.integers(size, size=(2, 60 * size))
    durations = rng.exponential(np.where((source + target) % 2, 1.5, 3 + length / 3))
    durations = np.ceil(durations) if discrete else durations
    target[:censored] = -1
    never = np.zeros(size, bool)
    kernel = SampleKernel.from_sojourns(source, target, durations, size, never, discrete)
    return Lattice.of(kernel, 1.0, length)


def node_by_node(lattice, g, going_on, forward):
    kernel, u = lattice.kernel, np.zeros_like(g)
    q = np.zeros((len(g), len(g), lattice.length))
    q[kernel.source, kernel.target] = lattice.mass * going_on[:, None]
    q = q.swapaxes(0, 1) if forward else q
    for k in range(lattice.length):
        earlier = np.einsum("ijx,jx->i", q[:, :, k:0:-1], u[:, :k])
        u[:, k] = np.linalg.solve(np.eye(len(g)) - q[:, :, 0], g[:, k] + earlier)
    return u


@pytest.mark.parametrize("discrete", [True, False])
@pytest.mark.parametrize(("size", "length"), SHAPES)
def test_the_renewal_equation_is_solved_in_both_directions(size, length, discrete):
    lattice, rng = lattice_of(size, length, discrete), np.random.default_rng(1)
    for share in (1, 0.6):
        going_on, g = rng.random(len(lattice.mass)) < share, rng.random((size, length))
        for forward in (True, False):
            found = lattice.solve(g.copy(), going_on, forward=forward)
            np.testing.assert_allclose(found, node_by_node(lattice, g, going_on, forward), 1e-12)


@pytest.mark.parametrize("samples", [2, 8, 9, 19])
def test_samples_that_are_solved_side_by_side_get_the_bits_that_each_gets_alone(samples):
    """Their reaches differ, and the smallest lack some of the transitions."""
    rng, length = np.random.default_rng(samples), 70
    sizes = rng.integers(2, 60, samples)
    source, target = rng.integers(3, size=(2, sizes.sum()))
    durations = np.ceil(rng.exponential(rng.uniform(0.3, 40, samples).repeat(sizes)))
    start, never = np.append(0, sizes.cumsum()), np.zeros(3, bool)
    kernel = SampleKernel.from_sojourns(source, target, durations, 3, never, True, start=start)
    lattice, g = Lattice.of(kernel, 1.0, length), rng.random((3, samples * length))
    for forward in (True, False):
        found = lattice.solve(g.copy(), kernel.target != 2, forward=forward)
        for sample in range(samples):
            alone, own = Lattice.of(kernel.select([sample]), 1.0, length), lattice.columns(sample)
            going_on = alone.kernel.target != 2
            solved = alone.solve(g[:, own].copy(), going_on, forward=forward)
            np.testing.assert_array_equal(found[:, own], solved)
            expected = node_by_node(alone, g[:, own], going_on, forward)
            np.testing.assert_allclose(solved, expected, 1e-12)


def availability(size):
    every, up = np.ones(size, bool), np.arange(size) % 2 * 1.0
    return Curve(System(every, every, up, 0 * up, 0 * up), np.eye(size)[0], 0.0)


@pytest.mark.parametrize(("size", "length"), SHAPES[2:])
def test_the_influence_is_the_convolution_of_the_visits_with_the_later_changes(size, length):
    lattice, curve = lattice_of(size, length, False), availability(size)
    source, target, up = lattice.kernel.source, lattice.kernel.target, curve.system.rest
    gains, every = up[target] - up[source], np.ones(len(source), bool)
    first = lattice.kernel.by_state(gains[:, None] * lattice.mass)
    later = node_by_node(lattice, first, every, False)
    visits = node_by_node(lattice, np.outer(curve.start, np.arange(length) == 0), every, True)
    expected = [
        gain * visits[i] + np.convolve(visits[i], later[j])[:length]
        for i, j, gain in zip(source, target, gains, strict=True)
    ]
    found = Solver(lattice, 0.5).influence(curve, -1)[0]
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-13)


@pytest.mark.parametrize("curves", [1, 2])
@pytest.mark.parametrize("censored", [0, 1, 40])
@pytest.mark.parametrize(
    "nodes", [range(150), [0, 3, 4, 40, 41, 41, 97, 149], [90, 147], [15, 16, 17, 31], [149] * 520]
)
def test_near_and_distant_nodes_have_the_variance_of_the_formula(nodes, censored, curves):
    lattice, rng = lattice_of(3, 150, True, censored), np.random.default_rng(2)
    kernel, cuts = lattice.kernel, lattice.kernel.cuts
    tables, nodes = rng.normal(size=(curves, *lattice.mass.shape)), np.array(nodes)
    factors = rng.normal(size=(curves, len(nodes)))
    outside, expected = rng.normal(size=(curves, 3)), np.zeros(len(nodes))
    terms = [(i, -1, kernel.weight[i]) for i in range(3)]
    terms += zip(cuts.state, cuts.position, cuts.weight, strict=True)
    for t, node in enumerate(nodes):
        for i, age, weight in terms:
            edges, ages = kernel.source == i, np.arange(int(age) + 1, node + 1)
            g = np.einsum("c,cex->ex", factors[:, t], tables[:, edges][..., node - ages])
            g = np.append(g, factors[:, t] @ outside[:, i])
            q = np.append(lattice.mass[edges][:, ages], lattice.survival[i, node])
            expected[t] += weight * q @ (g - q @ g / q.sum()) ** 2 if q.any() else 0
    influences = list(zip(tables, outside, strict=True))
    found = curve_variance(lattice, 0.0, influences, factors, nodes)
    np.testing.assert_allclose(found, expected, rtol=1e-12, atol=1e-25)


def test_a_small_spread_keeps_its_digits_beside_a_large_mean_and_a_light_outlier():
    """The longest sojourn, which the sums meet first, has almost no mass and a far-off g."""
    durations, counts = np.arange(1.0, 61), np.append(np.ones(59), 1e-20)
    zeros, never = np.zeros(60, int), np.zeros(1, bool)
    kernel = SampleKernel.from_sojourns(zeros, zeros, durations, 1, never, True, counts)
    noise = np.random.default_rng(3).integers(8, size=61) / 8
    table = np.append(0, 2.0**30 + noise[1:])[None]
    influences, last = [(table, np.empty(0))], np.array([60, 60])
    found = curve_variance(Lattice.of(kernel, 1.0, 61), 0.0, influences, np.ones((1, 2)), last)
    expected = (noise[1:60].var() + 1e-20 / 59 * (2.0**30 + noise[1:60].mean()) ** 2) / 59
    np.testing.assert_allclose(found, expected, rtol=1e-12)
