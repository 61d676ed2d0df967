"""The times at which to show curves when the user names none."""

import math
from collections.abc import Collection, Sequence

import numpy as np

from smsim.io.ranges import inclusive_range
from smsim.trajectories.sojourns import Sojourns
from smsim.trajectories.trajectory import Trajectory


def default_times(
    paths: Sequence[Trajectory], up: Collection[str] | None, absorbing: Collection[str] | None
) -> tuple[list[float], list[float]]:
    """Round times for a table, and a finer grid through them for a figure.

    They span three mean cycles, or three mean times between failures if that is longer, but stop
    where the data do: at the longest horizon, and at a state's longest sojourn if it is censored.
    """
    table = Sojourns.from_trajectories(paths)
    table = table.select(~np.isin(table.states, list(absorbing or ()))[table.source])
    end = max(path.horizon for path in paths)
    time = np.bincount(table.source, table.duration * table.count, len(table.states))
    jumps = table.transition_counts()
    if jumps.any():
        left = jumps.sum(axis=1)
        working = np.isin(table.states, list(up or ()))
        failures = jumps[np.ix_(working, ~working)].sum()
        cycle = (time[left > 0] / left[left > 0]).sum()
        end = min(end, 3 * max(cycle, time.sum() / failures if failures else 0))
        for state in np.flatnonzero(left):
            rows = table.source == state
            longest = table.duration[rows].max()
            if (table.censored & rows & (table.duration == longest)).any():
                end = min(end, longest)
    if end < 1e-300:
        return [0.0], [0.0]
    power = math.floor(math.log10(end / 20))
    step = next(s for k in (1, 2, 5, 10) if end / (s := float(f"{k}e{power}")) <= 20)
    fine = float(f"{step / 10:.1g}")
    if table.discrete:
        step, fine = max(step, 1.0), max(fine, 1.0)
    coarse = inclusive_range(0, end, step, "times")
    return coarse, inclusive_range(0, coarse[-1], fine, "times")
