"""The sojourns of paths in discrete time, with equal ones counted in one row."""

from typing import NamedTuple

import numpy as np

from smsim.arrays import Bools, Floats, Ints
from smsim.compilation import compiled
from smsim.trajectories.path_table import CENSORED, PathTable

# Sojourns below this length have a counter each, as far as a sample then has no more than
# `_MOST_COUNTERS`. The others are sorted.
_SHORT, _MOST_COUNTERS = 128, 2**14


class Counted(NamedTuple):
    """The columns of `Sojourns`, and the row at which each sample starts."""

    source: Ints
    target: Ints
    duration: Floats
    count: Ints  # type: ignore[assignment]
    entry: Floats | None
    start: Ints


def count_sojourns(paths: PathTable, samples: int = 1) -> Counted:
    """For each of so many samples of equal size, the sojourns whose age is known.

    The order decides the rounding of sums, so it is fixed. It is that of `Tally`, by length,
    source and target; sojourns that entered late come after the others, by their age then.
    """
    size, each = len(paths.labels), len(paths) // samples
    ages = np.zeros(len(paths)) if paths.entry is None else paths.entry
    unknown = np.zeros(len(paths), bool) if paths.start_censored is None else paths.start_censored
    short = min(_SHORT, _MOST_COUNTERS // (size * (size + 1)))
    counts = np.zeros((samples, short, size, size + 1), dtype=np.int64)
    rest = _count_short(
        paths.states, paths.times, paths.bounds, paths.horizons, ages, unknown, each, counts
    )
    cells = np.flatnonzero(counts > 0)
    sample, length, source, column = np.unravel_index(cells, counts.shape)
    rows = np.array([sample, np.zeros(len(cells)), length, source, column + CENSORED])
    count = counts.take(cells)
    if len(rest):
        rest = rest[np.lexsort(rest.T[::-1])]
        first = np.flatnonzero(np.append(True, (rest[1:] != rest[:-1]).any(axis=1)))
        rows = np.concatenate([rows, rest[first].T], axis=1)
        order = rows[0].argsort(kind="stable")
        rows, count = (
            rows.take(order, axis=1),
            np.append(count, np.diff(first, append=len(rest)))[order],
        )
    source, target = rows[3:].astype(np.int64)
    start = rows[0].searchsorted(np.arange(samples + 1))
    return Counted(source, target, rows[2], count, rows[1] if rows[1].any() else None, start)


@compiled()
def _count_short(
    states: Ints,
    times: Floats,
    bounds: Ints,
    horizons: Floats,
    ages: Floats,
    unknown_age: Bools,
    each: int,
    counts: Ints,
) -> Floats:
    """Add to `counts`, and list the rest as (sample, age at entry, length, source, target)."""
    u, rest, n = np.uint64, np.empty((len(states), 5)), 0
    for k in range(len(horizons)):
        own, first, last = counts[k // each], u(bounds[k]), u(bounds[k + 1] - 1)
        for row in range(first + u(unknown_age[k]), last + u(1)):
            if row < last:
                target, length = states[row + u(1)], times[row + u(1)] - times[row]
            else:
                target, length = CENSORED, horizons[k] - times[row]
            age = ages[k] if row == first else 0.0
            if length < len(own) and not age:
                own[u(np.int64(length)), u(states[row]), u(target - CENSORED)] += 1
            else:
                rest[n, 0], rest[n, 1], rest[n, 2] = k // each, age, length
                rest[n, 3], rest[n, 4] = states[row], target
                n += 1
    return rest[:n]
