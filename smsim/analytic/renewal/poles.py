"""The complex frequencies z at which det(I - K(z)) = 0, K_ij(z) being p_ij E exp(i z X_ij).

The renewal measure has the transform (I - K)^-1, so such a pole z = w - i d adds a multiple of
exp(-d t) cos(w t + phase) to every curve (Feller, "An Introduction to Probability Theory and Its
Applications", volume 2, chapters XI and XIV). A kernel comes here as pieces of uniform density.
"""

import cmath
import math
from typing import NamedTuple

import numpy as np

from smsim.arrays import Bools, Floats, Ints
from smsim.compilation import compiled

# A sojourn that keeps less than this share of a swing leaves 1e-13 of it after ten cycles, and
# the first lattices resolve ten cycles.
_COHERENT = 0.05
# The search moves by a radian of the longest cycle's phase, within these shares of the frequency.
_WIDEST_STEP, _NARROWEST_STEP = 1 / 8, 1 / 1024
_MOST_ITERATIONS, _MOST_POLES = 40, 1024
_BINS_PER_OCTAVE, _OCTAVES = 16, 24


class Pieces(NamedTuple):
    """Edge `edge[k]` has the share `mass[k]` of its law spread over `centre[k]` +- `radius[k]`.

    The pieces are in the order of their edges.
    """

    edge: Ints
    centre: Floats
    radius: Floats
    mass: Floats


@compiled(error_model="numpy")
def bin_points(first: Ints, position: Floats, mass: Floats, probability: Floats) -> Floats:
    """The rows of `Pieces` for a sample: geometric bins that keep its mean and its variance.

    Edge e has the points from `first[e]` up to `first[e + 1]`. A fifth row has the widths of the
    bins, below which a density cannot be told.
    """
    u, n_bins, most = np.uint64, _BINS_PER_OCTAVE * _OCTAVES, 0
    for e in range(len(probability)):
        most += min(first[e + 1] - first[e], n_bins)
    rows, sums, n = np.empty((5, most)), np.zeros((n_bins, 4)), 0
    # The bits of a float without its sign rise with it, by 2^52 in each octave.
    bits, unsigned = position.view(np.int64), 2**63 - 1
    for e in range(len(probability)):
        top = 0
        for k in range(u(first[e]), u(first[e + 1])):
            top = max(top, bits[k])
        for k in range(u(first[e]), u(first[e + 1])):
            cell = min(u(top - (bits[k] & unsigned)) // u(2**52 // _BINS_PER_OCTAVE), u(n_bins - 1))
            total, x, weight = sums[cell, 0], position[k], mass[k]
            origin = sums[cell, 3] if total else x
            gap = x - origin
            sums[cell, 0], sums[cell, 3] = total + weight, origin
            sums[cell, 1] += weight * gap
            sums[cell, 2] += weight * gap * gap
        for b in range(n_bins if first[e] < first[e + 1] else 0):
            total = sums[b, 0]
            if total > 0:
                shift = sums[b, 1] / total
                rows[0, n], rows[1, n] = e, sums[b, 3] + shift + 1e-300
                rows[2, n] = math.sqrt(3 * max(sums[b, 2] / total - shift * shift, 0.0))
                rows[3, n], rows[4, n] = total / probability[e], rows[1, n] / _BINS_PER_OCTAVE
                sums[b, 0] = sums[b, 1] = sums[b, 2] = 0.0
                n += 1
    return rows[:, :n].copy()


@compiled(error_model="numpy")
def shortest_paths(source: Ints, target: Ints, edges: Bools, lengths: Floats, size: int) -> Floats:
    """The shortest way along one or more `edges` between each two states, by Floyd and Warshall."""
    paths = np.full((size, size), np.inf)
    for e in range(len(source)):
        if edges[e]:
            paths[source[e], target[e]] = lengths[e]
    for k in range(size):
        for i in range(size):
            if paths[i, k] < np.inf:
                for j in range(size):
                    paths[i, j] = min(paths[i, j], paths[i, k] + paths[k, j])
    return paths


@compiled(error_model="numpy")
def shortest_cycle(source: Ints, target: Ints, edges: Bools, lengths: Floats, size: int) -> float:
    """The shortest way along `edges` from any state back to itself."""
    cycle, paths = np.inf, shortest_paths(source, target, edges, lengths, size)
    for i in range(size):
        cycle = min(cycle, paths[i, i])
    return cycle


@compiled(error_model="numpy", inline="always")
def _small_sinc(u: float) -> tuple[float, float]:
    """sin(u) / u and its derivative by their series, which is right to 1e-13 up to 1 / 2."""
    sinc = slope = 1.0
    for n in range(10, 0, -2):
        sinc = 1 - sinc * (u * u) * (1 / (n * (n + 1)))
        slope = 1 - slope * (u * u) * (1 / (n * (n + 3)))
    return sinc, -u / 3 * slope


@compiled(error_model="numpy", inline="always")
def _cos_and_sin(angle: float) -> tuple[float, float]:
    """By doubling an eighth of the angle three times. Unlike the C library's, this vectorises."""
    turns = angle * (1 / (2 * np.pi))
    u = (turns - np.rint(turns)) * (2 * np.pi / 8)
    sinc, slope = _small_sinc(u)
    cos, sin = sinc + u * slope, u * sinc
    for _ in range(3):
        cos, sin = 1 - 2 * sin * sin, 2 * sin * cos
    return cos, sin


@compiled(error_model="numpy")
def _waves(w: float, centre: Floats, radius: Floats) -> Floats:
    """For each piece, the real and imaginary parts of E exp(i w X), then of E X exp(i w X)."""
    waves = np.empty((4, len(centre)))
    for k in range(len(centre)):
        x, a = centre[k], radius[k]
        (cos, sin), (sinc, slope) = _cos_and_sin(w * a), _small_sinc(w * a)
        if w * a > 0.5:
            sinc = sin / (w * a)
            slope = (cos - sinc) / (w * a)
        cos, sin = _cos_and_sin(w * x)
        waves[0, k], waves[1, k] = cos * sinc, sin * sinc
        waves[2, k] = x * sinc * cos + a * slope * sin
        waves[3, k] = x * sinc * sin - a * slope * cos
    return waves


@compiled(error_model="numpy")
def _transforms(w: float, pieces: Pieces, n_edges: int) -> tuple[np.ndarray, Floats]:
    """By edge, E exp(i w X) and its group delay d arg / dw; both 0 where it is not coherent."""
    value, delay = np.zeros(n_edges, np.complex128), np.zeros(n_edges)
    waves, k = _waves(w, pieces.centre, pieces.radius), 0
    for e in range(n_edges):
        own_value = own_moment = 0j
        while k < len(pieces.edge) and pieces.edge[k] == e:
            mass = pieces.mass[k]
            own_value += complex(mass * waves[0, k], mass * waves[1, k])
            own_moment += complex(mass * waves[2, k], mass * waves[3, k])
            k += 1
        if abs(own_value) >= _COHERENT:
            value[e], delay[e] = own_value, max((own_moment / own_value).real, 0.0)
    return value, delay


@compiled(error_model="numpy")
def _log_derivative(
    entries: np.ndarray, factors: Floats, source: Ints, target: Ints, size: int
) -> complex:
    """trace((I - K)^-1 D), K having `entries` and D those times `factors`, by state elimination."""
    k, d = np.zeros((size, size), np.complex128), np.zeros((size, size), np.complex128)
    for e in range(len(source)):
        k[source[e], target[e]], d[source[e], target[e]] = entries[e], entries[e] * factors[e]
    total = 0j
    for m in range(size):
        visits = 1 / (1 - k[m, m] + 1e-150)
        total += d[m, m] * visits
        for i in range(m + 1, size):
            if k[i, m] != 0:
                through = k[i, m] * visits
                change = (d[i, m] + through * d[m, m]) * visits
                for j in range(m + 1, size):
                    d[i, j] += change * k[m, j] + through * d[m, j]
                    k[i, j] += through * k[m, j]
    return total


@compiled(error_model="numpy")
def _newton(
    w: float, pieces: Pieces, source: Ints, target: Ints, probability: Floats, size: int
) -> tuple[complex, float, float]:
    """The pole that Newton's method finds from w (or NaN), its jumps per time, and the next step.

    Near w, K_e(z) is taken as K_e(w) exp(i delay_e (z - w)). That needs no exponential moment, so
    it serves heavy tails too.
    """
    value, delay = _transforms(w, pieces, len(source))
    longest = np.zeros(size)
    for e in range(len(source)):
        longest[source[e]] = max(longest[source[e]], delay[e])
    cycle = 0.0
    for i in range(size):
        cycle += longest[i]
    trust = min(1 / cycle, w * _WIDEST_STEP)
    step, z = max(trust, w * _NARROWEST_STEP), complex(w)
    entries = np.zeros(len(source), np.complex128)
    for _ in range(_MOST_ITERATIONS):
        for e in range(len(source)):
            entries[e] = probability[e] * value[e] * cmath.exp(1j * delay[e] * (z - w))
        slope = _log_derivative(entries, delay, source, target, size)
        if not 0 < abs(slope) < np.inf:
            break
        move = -1j / slope
        z += move * min(trust / abs(move), 1.0)
        if abs(z.real - w) > 2 * step or -z.imag > w / 2:
            break
        if abs(move) < 1e-3 * abs(z.imag) + 1e-11 * w:
            for e in range(len(source)):
                delay[e] = 1.0
            jumps = _log_derivative(entries, delay, source, target, size)
            return z, abs(jumps / slope), step
    return complex(np.nan), np.nan, step


@compiled(error_model="numpy")
def find_poles(
    low: float,
    high: float,
    pieces: Pieces,
    source: Ints,
    target: Ints,
    probability: Floats,
    size: int,
) -> Floats:
    """Rows of frequency w, rate of decay d and jumps per time, for the poles from `low` to `high`.

    Only those with d < w / 2 are sought: the others fade before they have swung. The rows are in
    the order of w.
    """
    found, count, w = np.empty((_MOST_POLES, 3)), 0, low
    while w < high and count < _MOST_POLES:
        z, jumps, step = _newton(w, pieces, source, target, probability, size)
        start, w = w, w + step
        # Starting again above the pole corrects the delays, and finds the least damped of a pair.
        for _ in range(2):
            if abs(z.real - start) > 0.01 * step:
                start = z.real
                again, more, _step = _newton(start, pieces, source, target, probability, size)
                if again.real > 0:
                    z, jumps = again, more
        new = z.real > 0
        for k in range(max(count - 8, 0), count):
            new &= abs(z - complex(found[k, 0], -found[k, 1])) > 0.05 * abs(z.imag) + 1e-8 * w
        if new:
            place, count = count, count + 1
            while place and found[place - 1, 0] > z.real:
                for column in range(3):
                    found[place, column] = found[place - 1, column]
                place -= 1
            found[place, 0], found[place, 1], found[place, 2] = z.real, max(-z.imag, 0.0), jumps
    return found[:count]
