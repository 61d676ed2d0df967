"""Panel data: what each pair of successive sightings of a trajectory shows."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from smsim.arrays import Bools, Floats, Ints
from smsim.compilation import compiled
from smsim.trajectories.path_table import CENSORED, PathTable


class Panel(NamedTuple):
    """In row k the state `source[k]` was seen, and `gap[k]` later the state `target[k]`.

    Where `exact[k]`, the target was entered at just that time. `exact_states` marks the states
    whose entry is always timed so. The target `CENSORED` stands for the time from a last visit to
    the end of follow-up, of which it is known only that none of them was entered.
    """

    source: Ints
    target: Ints
    gap: Floats
    exact: Bools
    exact_states: Bools

    @classmethod
    def from_table(cls, table: PathTable) -> Panel | None:
        """The panel of trajectories that have visits."""
        if table.visits is None or table.visit_bounds is None:
            return None
        paths = table.states, table.times, table.bounds, table.horizons
        source, target, gap, exact = _pairs(*paths, table.visits, table.visit_bounds, table.exact)
        return cls(source, target, gap, exact, table.exact)


@compiled()
def _pairs(
    states: Ints,
    times: Floats,
    bounds: Ints,
    horizons: Floats,
    visits: Floats,
    visit_bounds: Ints,
    exact_states: Bools,
) -> tuple[Ints, Ints, Floats, Bools]:
    """Merge each path's jumps with its visits, and give a row from each such time to the next."""
    room = len(states) + len(visits)
    source, target = np.empty(room, np.int64), np.empty(room, np.int64)
    gap, exact, n = np.empty(room), np.empty(room, np.bool_), 0
    for k in range(len(horizons)):
        jump, visit = bounds[k] + 1, visit_bounds[k] + 1
        state, now = states[jump - 1], visits[visit - 1]
        while jump < bounds[k + 1] or visit < visit_bounds[k + 1]:
            next_jump = times[jump] if jump < bounds[k + 1] else np.inf
            next_visit = visits[visit] if visit < visit_bounds[k + 1] else np.inf
            later = min(next_jump, next_visit)
            source[n], gap[n], exact[n] = state, later - now, False
            if next_jump == later:
                state = states[jump]
                exact[n] = exact_states[state]
                jump += 1
            if next_visit == later:
                visit += 1
            target[n], now = state, later
            n += 1
        if now < horizons[k] and exact_states.any():
            source[n], target[n], gap[n], exact[n] = state, CENSORED, horizons[k] - now, False
            n += 1
    return source[:n], target[:n], gap[:n], exact[:n]
