"""The compiled steps of an observation scheme. Each maps paths laid end to end to others.

Path k has the rows `bounds[k]` to `bounds[k + 1]` of `states` and `times`, as in a PathTable.
"""

import numpy as np

from smsim.arrays import Bools, Floats, Ints
from smsim.compilation import compiled

# A time this share of a step above a multiple of it is that multiple: 0.1 + 0.2 rounds to 0.3.
_ON_THE_STEP = 1e-9


@compiled()
def round_up(
    states: Ints, times: Floats, bounds: Ints, ends: Floats, step: float
) -> tuple[Ints, Floats, Ints]:
    """Round the jump times up to multiples of `step`, and drop those that then pass `ends`.

    Of the jumps that come to share a time, one is seen, into the last of their states. If they
    leave a state and come back to it, none is.
    """
    new_states, new_times = np.empty_like(states), np.empty_like(times)
    new_bounds, n = np.zeros_like(bounds), 0
    # 3 / 10 is the float 0.3, and 3 * 0.1 is not.
    per_unit = np.rint(1 / step)
    divide = abs(per_unit * step - 1) < 1e-15
    for k in range(len(ends)):
        new_states[n], new_times[n] = states[bounds[k]], 0.0
        n += 1
        row = bounds[k] + 1
        while row < bounds[k + 1]:
            cell = max(np.ceil(times[row] / step - _ON_THE_STEP), 1.0)
            if cell > ends[k] / step + _ON_THE_STEP:
                break
            before, left = new_states[n - 1], False
            while row < bounds[k + 1] and times[row] / step - _ON_THE_STEP <= cell:
                left |= states[row] != before
                row += 1
            if states[row - 1] != before or not left:
                new_states[n] = states[row - 1]
                new_times[n] = min(cell / per_unit if divide else cell * step, ends[k])
                n += 1
        new_bounds[k + 1] = n
    return new_states[:n], new_times[:n], new_bounds


@compiled()
def _row_at(times: Floats, first: int, stop: int, time: float) -> int:
    """The row of the sojourn that is in progress at `time`, by bisection."""
    while stop - first > 1:
        middle = (first + stop) // 2
        if times[middle] <= time:
            first = middle
        else:
            stop = middle
    return first


@compiled()
def ever_seen(
    states: Ints, times: Floats, bounds: Ints, entries: Floats, ends: Floats, absorbing: Bools
) -> Bools:
    """Whether each path enters by its end, and is not absorbed by then."""
    seen = np.empty(len(ends), np.bool_)
    for k in range(len(ends)):
        state = states[_row_at(times, bounds[k], bounds[k + 1], entries[k])]
        seen[k] = entries[k] <= ends[k] and not absorbing[state]
    return seen


@compiled()
def cut_to_window(
    states: Ints, times: Floats, starts: Ints, stops: Ints, entries: Floats, ends: Floats
) -> tuple[Ints, Floats, Ints, Floats]:
    """What is seen of the rows `starts[k]` to `stops[k]` from `entries[k]` to `ends[k]`.

    Times are counted from the start of the sojourn in progress at entry, which is returned last.
    """
    room = (stops - starts).sum()
    new_states, new_times = np.empty(room, np.int64), np.empty(room)
    bounds, origins, n = np.zeros(len(ends) + 1, np.int64), np.empty(len(ends)), 0
    for k in range(len(ends)):
        first = _row_at(times, starts[k], stops[k], entries[k])
        count = _row_at(times, first, stops[k], ends[k]) + 1 - first
        origins[k] = origin = times[first]
        for m in range(np.uint64(count)):
            row, place = np.uint64(first) + m, np.uint64(n) + m
            new_states[place], new_times[place] = states[row], times[row] - origin
        n += count
        bounds[k + 1] = n
    return new_states[:n], new_times[:n], bounds, origins


@compiled()
def renewal_times(gaps: Floats, paths: int, horizon: float) -> tuple[Floats, Ints]:
    """For each path the sums of successive `gaps` up to the horizon, and the bounds of these.

    The last bound is -1 if the gaps run out.
    """
    times, bounds = np.empty(len(gaps)), np.full(paths + 1, -1, np.int64)
    bounds[0], k, n, time = 0, 0, 0, 0.0
    for gap in gaps:
        time += gap
        if time <= horizon:
            times[n] = time
            n += 1
            continue
        k, time = k + 1, 0.0
        bounds[k] = n
        if k == paths:
            break
    return times[:n], bounds


@compiled()
def jitter(uniforms: Floats, planned: Floats, most: float, horizon: float, whole: bool) -> None:
    """Turn each row of `uniforms` into the planned times, moved by up to `most` either way."""
    for row in uniforms:
        for k in range(len(planned)):
            shift = np.floor(row[k] * (2 * most + 1)) - most if whole else (2 * row[k] - 1) * most
            row[k] = planned[k] + shift * (planned[k] < horizon)


@compiled()
def inspect(
    states: Ints,
    times: Floats,
    bounds: Ints,
    entries: Floats,
    ends: Floats,
    origins: Floats,
    planned: Floats,
    first_planned: Ints,
    stop_planned: Ints,
    exact: Bools,
) -> tuple[Ints, Floats, Ints, Floats, Ints]:
    """The paths as their visits show them, then the visits and the bounds of those.

    Path k is seen at `entries[k]`, and at its rising `planned` times from then to `ends[k]`. These
    three are calendar times; the paths and the visits returned count from `origins[k]`.
    """
    new_states, new_times = np.empty_like(states), np.empty_like(times)
    visits = np.empty((stop_planned - first_planned).sum() + len(ends))
    new_bounds, visit_bounds = np.zeros_like(bounds), np.zeros_like(bounds)
    n, m = 0, 0
    for k in range(len(ends)):
        row, origin = bounds[k] + 1, origins[k]
        new_states[n], new_times[n], visits[m] = states[row - 1], 0.0, entries[k] - origin
        n, m = n + 1, m + 1
        for place in range(first_planned[k], stop_planned[k] + 1):
            over = place == stop_planned[k] or planned[place] > ends[k]
            time = np.inf if over else planned[place] - origin
            while row < bounds[k + 1] and times[row] <= time:
                if exact[states[row]]:
                    new_states[n], new_times[n] = states[row], times[row]
                    n += 1
                row += 1
            if over:
                break
            if time > visits[m - 1]:
                visits[m] = time
                m += 1
                if states[row - 1] != new_states[n - 1]:
                    new_states[n], new_times[n] = states[row - 1], time
                    n += 1
        new_bounds[k + 1], visit_bounds[k + 1] = n, m
    return new_states[:n], new_times[:n], new_bounds, visits[:m], visit_bounds
