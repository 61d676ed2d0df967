"""Exact curves that use nothing of smsim. Each function gives (value, bound on its own error)."""

from typing import NamedTuple

import numpy as np
from scipy import special


class Sojourn(NamedTuple):
    """`shift` plus `scale` times a standard variable of the `family`, with its `shape`."""

    family: str
    shape: float
    scale: float
    shift: float = 0.0


class Chain(NamedTuple):
    """Edges (source, target, probability, sojourn), a mask of the up states, and the start."""

    edges: list
    up: np.ndarray
    start: int


def erlang_ring(chain, quantity, t):
    """A ring of Erlang sojourns with one rate: the number of finished phases is Poisson."""
    rate = 1 / chain.edges[0][3].scale
    up = np.repeat(chain.up, [int(sojourn.shape) for *_, sojourn in chain.edges])
    failing, mean = up & ~np.roll(up, -1), rate * t
    width = 10 * np.sqrt(mean) + 50
    counts = np.arange(int(max(mean - width, 0)), int(mean + width))
    # From the ratios of neighbours, since the usual formula loses digits at a mean of millions.
    logs = np.append(0, np.log(mean / counts[1:]).cumsum())
    chances = np.exp(logs - logs.max())
    chances /= chances.sum()
    cycles, phase = np.divmod(counts, len(up))

    def so_far(marked):
        return cycles * marked.sum() + np.append(0, marked.cumsum())[phase]

    by_count = {
        "availability": up[phase],
        "unavailability": ~up[phase],
        "rocof": rate * failing[phase],
        "expected_failures": so_far(failing),
        "operational_time": so_far(up) / rate,
    }
    value = chances @ by_count[quantity]
    return value, 1e-12 * value + 1e-20


def shifted_ring(chain, quantity, t):
    """A ring of shifted gamma sojourns with one scale, or of shifted Levy ones: sums stay so."""
    sojourns, size = [sojourn for *_, sojourn in chain.edges], len(chain.up)
    levy = sojourns[0].family == "levy"
    typical = sum(each.shift + (0 if levy else each.shape * each.scale) for each in sojourns)
    cycles = np.arange(int(1.5 * t / typical) + 400)[:, None]

    def totals(parts):
        return (cycles * np.sum(parts) + np.cumsum(parts)).ravel()

    left = t - totals([each.shift for each in sojourns])
    begun, left = left > 0, np.maximum(left, 1e-300)
    with np.errstate(all="ignore"):
        if levy:
            z = totals([np.sqrt(each.scale) for each in sojourns]) / np.sqrt(2 * left)
            over, density = special.erfc(z), z * np.exp(-z * z) / np.sqrt(np.pi) / left
        else:
            shape, scale = totals([each.shape for each in sojourns]), sojourns[0].scale
            over = special.gammainc(shape, left / scale)
            logs = special.xlogy(shape, left / scale) - left / scale - special.gammaln(shape)
            density = np.exp(logs) / left
    over, density = np.where(begun, over, 0), np.where(begun, density, 0)
    up = np.tile(chain.up, len(over) // size)
    failing, inside = up & ~np.roll(up, -1), -np.diff(over, prepend=1)
    value = {
        "availability": inside @ up,
        "unavailability": inside @ ~up,
        "rocof": density @ failing,
        "expected_failures": over @ failing,
    }[quantity]
    # The logarithms of the gamma density are large and cancel.
    return value, 1e-9 * value if quantity == "rocof" else 1e-12 * max(value, 1)


def phase_type(chain, quantity, t):
    """Erlang sojourns on any graph, by the matrix exponential of the chain of phases."""
    owner = np.repeat(np.arange(len(chain.edges)), [int(edge[3].shape) for edge in chain.edges])
    source, target, probability = (np.array([edge[k] for edge in chain.edges]) for k in range(3))
    entry = np.zeros((len(chain.up), len(owner)))
    entry[source, owner.searchsorted(np.arange(len(source)))] = probability
    last = np.append(np.diff(owner) > 0, True)
    moves = np.where(last[:, None], entry[target[owner]], np.eye(len(owner), k=1))
    rates = moves / np.array([edge[3].scale for edge in chain.edges])[owner, None]
    up = chain.up[source[owner]]
    failing = up * (rates @ ~up)
    if quantity in ("reliability", "unreliability", "failure_rate"):
        rates[~up] = 0
    now, spent = _exponential(rates, t, np.column_stack([up, failing]))
    now, spent = entry[chain.start] @ now, entry[chain.start] @ spent
    with np.errstate(all="ignore"):
        value = {
            "availability": now @ up,
            "reliability": now @ up,
            "unavailability": now @ ~up,
            "unreliability": now @ ~up,
            "solve_renewal": now @ ~up,
            "rocof": now @ failing,
            "failure_rate": now @ failing / (now @ up) if now @ up > 1e-200 else np.nan,
            "operational_time": spent[0],
            "expected_failures": spent[1],
        }[quantity]
    return value, 1e-12 * value


def _exponential(rates, t, columns):
    """exp(t A), and its integral times `columns`, for the generator A with these `rates`.

    Every term is positive, and each squaring restores the rows' sums, so that small entries keep
    their digits however stiff A is.
    """
    leaving = rates.sum(axis=1)
    squarings = max(int(np.ceil(np.log2(4 * leaving.max() * t))), 6)
    step, size = t / 2**squarings, len(rates)
    fastest = leaving.max()
    block = np.zeros((size + columns.shape[1],) * 2)
    block[:size, :size], block[:size, size:] = rates - np.diag(leaving), columns
    positive = (block + fastest * np.eye(len(block))) * step
    term = total = np.eye(len(block))
    for k in range(1, 20):
        term = term @ positive / k
        total = total + term
    total = total * np.exp(-fastest * step)
    now, spent = total[:size, :size], total[:size, size:]
    for _ in range(squarings):
        now = np.where(now > 1e-300, now / now.sum(axis=1, keepdims=True), 0)
        now, spent = now @ now, spent + now @ spent
    return now, spent


def laplace(chain, quantity, t):
    """Any graph, by the Fourier series of the Bromwich integral with an exponential filter.

    The series is that of Abate and Whitt, "The Fourier-series method for inverting transforms of
    probability distributions". Its length doubles, on two contours in turn, until they agree.
    """
    shortest = min(sojourn.shift + sojourn.scale for *_, sojourn in chain.edges)
    terms, before = int(np.clip(16 * t / shortest, 256, 2**13)), np.nan
    for doubling in range(6):
        contour, k = 22.0 + 2 * (doubling % 2), np.arange(terms << doubling)
        series = _transform(chain, quantity, (contour / 2 + 1j * np.pi * k) / t).real
        weights = (-1.0) ** k * np.exp(-36 * (k / len(k)) ** 8) * np.where(k, 1, 0.5)
        value = np.exp(contour / 2) / t * (series @ weights)
        size = max(abs(value), 1 / t if quantity == "rocof" else 1)
        error, before = 2 * abs(value - before) + 1e-9 * size, value
        if error < 1e-8 * size or len(k) >= 2**15:
            break
    return value, error


def _transform(chain, quantity, s):
    size = len(chain.up)
    kernel = np.zeros((len(s), size, size), complex)
    staying = np.zeros((len(s), size), complex)
    for i, j, p, sojourn in chain.edges:
        logs = _log_transform(sojourn.family, sojourn.shape, s * sojourn.scale) - s * sojourn.shift
        kernel[:, i, j] = p * np.exp(logs)
        staying[:, i] -= p * special.expm1(logs) / s
    failing = chain.up * (kernel @ ~chain.up)
    given = {
        "availability": staying * chain.up,
        "reliability": staying * chain.up,
        "unavailability": staying * ~chain.up,
        "operational_time": staying * chain.up / s[:, None],
        "rocof": failing,
        "expected_failures": failing / s[:, None],
    }[quantity]
    kept = kernel * chain.up if quantity == "reliability" else kernel
    return np.linalg.solve(np.eye(size) - kept, given[..., None])[:, chain.start, 0]


def _log_transform(family, shape, z):
    """log E exp(-z X) for the standard variable. A Lomax shape is 1/2, 3/2 or 5/2."""
    if family == "gamma":
        return -shape * special.log1p(z)
    if family == "levy":
        return -np.sqrt(2 * z)
    if family == "uniform":
        return np.log(-special.expm1(-z) / z)
    # The transform of (1 + x)^-c rises in c by parts; far from 0 a quadrature has more digits.
    survival = np.sqrt(np.pi / z) * special.erfcx(np.sqrt(z))
    for c in np.arange(0.5, shape):
        survival = (1 - z * survival) / c
    nodes, weights = special.roots_laguerre(40)
    far = np.abs(z) > 8
    survival[far] = (1 + nodes / z[far, None]) ** -shape @ weights / z[far]
    return special.log1p(-z * survival)
