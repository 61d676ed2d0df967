"""Drawing the bootstrap's resamples: each state's sojourns again, as many as the sample has."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise

import numpy as np

from smsim.arrays import Ints
from smsim.compilation import compiled
from smsim.trajectories.batch import SojournBatch
from smsim.trajectories.sojourns import Sojourns


def resample(sojourns: Sojourns, rng: np.random.Generator) -> Iterator[Sojourns]:
    """Resamples without end."""
    strata, before, size = _Strata(sojourns), sojourns.begun_before, len(sojourns.count)
    while True:
        (drawn,) = strata.draw(rng, 1)
        sample = _with_counts(sojourns, drawn[:size])
        yield replace(sample, begun_before=_with_counts(before, drawn[size:])) if before else sample


def resample_in_batches(
    sojourns: Sojourns, rng: np.random.Generator, resamples: int, size: int
) -> Iterator[SojournBatch]:
    """The first resamples of `resample`, in even batches of at most `size`."""
    strata, batches = _Strata(sojourns), -(-resamples // size)
    size = -(-resamples // batches)
    for done in range(0, resamples, size):
        drawn = strata.draw(rng, min(size, resamples - done))
        yield SojournBatch.weighted(sojourns, drawn[:, : len(sojourns.count)])


def _with_counts(table: Sojourns, counts: Ints) -> Sojourns:
    return replace(table, count=counts).select(counts > 0)


class _Strata:
    """The rows of each state, and after them those of each state in `begun_before`."""

    def __init__(self, sojourns: Sojourns) -> None:
        state, count = sojourns.source, sojourns.count
        if before := sojourns.begun_before:
            state = np.append(state, before.source + len(sojourns.states))
            count = np.append(count, before.count)
        self.size = len(count)
        self.in_order = state.argsort(kind="stable")
        ends = [0, *np.bincount(state).cumsum().tolist()]
        self.rows = [self.in_order[first:stop] for first, stop in pairwise(ends) if first < stop]
        counts = [count[rows] for rows in self.rows]
        self.totals = [int(own.sum()) for own in counts]
        self.shares = [own / own.sum() for own in counts]
        # Where each row is one sojourn, picking rows is faster than a multinomial draw.
        self.picked = [n == len(rows) for n, rows in zip(self.totals, self.rows, strict=True)]

    def draw(self, rng: np.random.Generator, resamples: int) -> Ints:
        """How often each resample has each row. One resample's draws all precede the next one's."""
        drawn = np.zeros((resamples, self.size), dtype=np.int64)
        if all(self.picked):
            _pick(rng, np.array(self.totals, dtype=np.int64), self.in_order, drawn)
        elif not any(self.picked):
            # One call draws in the same order, and takes no random number for a leading share of 0.
            shares = np.zeros((len(self.rows), max(map(len, self.rows))))
            for padded, own in zip(shares, self.shares, strict=True):
                padded[-len(own) :] = own
            counts = rng.multinomial(self.totals, shares, (resamples, len(shares)))
            for stratum, rows in enumerate(self.rows):
                drawn[:, rows] = counts[:, stratum, -len(rows) :]
        else:
            strata = list(zip(self.rows, self.totals, self.shares, self.picked, strict=True))
            for counts in drawn:
                for rows, total, own, picked in strata:
                    if picked:
                        counts[rows] = np.bincount(rng.integers(total, size=total), minlength=total)
                    else:
                        counts[rows] = rng.multinomial(total, own)
        return drawn


@compiled()
def _pick(rng: np.random.Generator, totals: Ints, rows: Ints, drawn: Ints) -> None:
    """Count the picks of each resample. The strata, of `totals` rows, lie side by side in `rows`.

    numba draws the same numbers as NumPy does, and without its cost for each call.
    """
    for counts in drawn:
        first = 0
        for total in totals:
            for picked in rng.integers(0, total, total):
                counts[np.uint64(rows[np.uint64(first + picked)])] += 1
            first += total
