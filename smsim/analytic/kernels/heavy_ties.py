"""The ties that hold a quarter of a transition's sojourns, found without sorting."""

import numpy as np

from smsim.analytic.kernels.base import SAME_TIME
from smsim.arrays import Floats, Ints
from smsim.compilation import compiled

# A quarter of more than 16 rows cannot all lie five or more apart.
_FEW_ROWS, _FURTHEST = 16, 4


@compiled()
def heavy_ties(first: Ints, position: Floats, mass: Floats) -> Floats:
    """The edge, position and mass of each. The rows of edge e begin at `first[e]`."""
    found, n = np.empty((3, 4 * len(first))), 0
    for e in range(len(first) - 1):
        own, masses = position[first[e] : first[e + 1]], mass[first[e] : first[e + 1]]
        if len(own) < 2 or (len(own) > _FEW_ROWS and not _repeats_soon(own)):
            continue
        value, count = _candidates(own)
        tied, held = np.zeros(4), np.zeros(4)
        for k in range(len(own)):
            for j in range(4):
                if count[j] and abs(value[j] - own[k]) <= SAME_TIME * own[k]:
                    tied[j] += 1
                    held[j] += masses[k]
                    break
        for j in range(4):
            if tied[j] >= max(2, min(4, len(own)), len(own) / 4):
                found[0, n], found[1, n], found[2, n] = e, value[j], held[j]
                n += 1
    return found[:, :n].copy()


@compiled()
def _repeats_soon(values: Floats) -> bool:
    """Whether any value and one of the next few could belong to one tie."""
    u, repeats = np.uint64, False
    for lag in range(1, _FURTHEST + 1):
        for k in range(u(len(values) - lag)):
            repeats |= abs(values[k + u(lag)] - values[k]) <= 3 * SAME_TIME * values[k]
    return repeats


@compiled()
def _candidates(values: Floats) -> tuple[Floats, Floats]:
    """Four values with their counters. Those above 0 include all that fill over a fifth of the rows
    (Misra and Gries, "Finding repeated elements")."""
    value, count = np.zeros(4), np.zeros(4)
    for x in values:
        slot = -1
        for j in range(4):
            if count[j] and abs(value[j] - x) <= SAME_TIME * x:
                slot = j
                break
            if not count[j]:
                slot = j
        if slot < 0:
            for j in range(4):
                count[j] -= 1
        else:
            value[slot] = value[slot] if count[slot] else x
            count[slot] += 1
    return value, count
