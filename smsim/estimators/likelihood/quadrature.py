"""Integrals of a smooth density, by Gauss-Legendre rules in log x between the law's quantiles.

In log x the named laws have no singularity at 0, and every mass is a sum of positive terms, so
both tails keep their digits.
"""

import math

import numpy as np

from smsim.arrays import Floats
from smsim.compilation import compiled
from smsim.models import Law

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(4)

# The cumulative hazards at the knots. Where the log-density changes by d over a piece, the rule
# misses about 6e-10 d^8 of that piece. So d is under 1 in the bulk, and grows to 4 in the tails,
# which go down to 1e-30 and up to where the survival function underflows.
_LOW = np.exp(np.concatenate([np.arange(-70, -30, 4), np.arange(-30, -14, 2), np.arange(-14, -7)]))
_LOW = np.append(_LOW, np.exp(np.arange(-7, 0, 0.4)))
_HIGH = np.concatenate([[1, 1.4, 1.9, 2.5, 3.2], np.arange(4, 16), np.arange(16, 36, 2)])
_HIGH = np.append(_HIGH, np.arange(36, 690, 4))
_BELOW, _ABOVE = -np.expm1(-_LOW), np.exp(-_HIGH)
# Squares of lengths must not overflow.
_SHORTEST, _LONGEST = 1e-300, 1e150
# The first cell of a lattice is cut at step / e^k for so many k, which keeps its mean.
_FIRST_CELL_CUTS = 20


def knots_of(law: Law) -> Floats:
    """Quantiles between which a law's density is all but a polynomial in log x."""
    knots = np.concatenate([law.ppf(_BELOW), law.isf(_ABOVE)])
    return np.unique(knots.clip(_SHORTEST, _LONGEST))


def gauss_rule(knots: Floats, step: float = 1.0, length: int = 0) -> tuple[Floats, Floats]:
    """The rule's points, in rising order, and weights. No piece spans a node of the lattice."""
    if length:
        nodes = np.arange(max(knots[0] // step, 1), min(knots[-1] / step, length + 1))
        cuts = step * np.append(np.exp(np.arange(-_FIRST_CELL_CUTS, 0.0)), nodes)
        knots = np.sort(np.append(knots, cuts[cuts < knots[-1]]))
    return _points(knots)


@compiled()
def _points(mesh: Floats) -> tuple[Floats, Floats]:
    x, weight = np.empty(4 * (len(mesh) - 1)), np.empty(4 * (len(mesh) - 1))
    for piece in range(len(mesh) - 1):
        half = (math.log(mesh[piece + 1]) - math.log(mesh[piece])) / 2
        if half < 1:
            half = math.log1p((mesh[piece + 1] - mesh[piece]) / mesh[piece]) / 2
        for k in range(4):
            x[4 * piece + k] = point = mesh[piece] * math.exp(half * (1 + _NODES[k]))
            weight[4 * piece + k] = half * _WEIGHTS[k] * point
    return x, weight


@compiled()
def onto_lattice(x: Floats, weight: Floats, logs: Floats, step: float, length: int) -> Floats:
    """The mass at each node and beyond them, and in further rows its derivatives.

    `logs` has the log-density at the rule's points and, below it, the scores. Mass between two
    nodes is split between them so that its mean is kept.
    """
    table = np.zeros((len(logs), length + 1))
    for k in range(len(x)):
        mass, place = weight[k] * math.exp(logs[0, k]), min(x[k] / step, length)
        node = min(int(place), length - 1)
        for row in range(len(logs) if mass > 0 else 0):
            part = mass * logs[row, k] if row else mass
            table[row, node] += part * (node + 1 - place)
            table[row, node + 1] += part * (place - node)
    return table
