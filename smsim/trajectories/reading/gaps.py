"""Start/stop tables that list only some sojourns, such as outages, and leave gaps for the rest."""

from dataclasses import replace

import numpy as np

from smsim.errors import option
from smsim.io.table import TEXT
from smsim.trajectories.reading.advice import warn
from smsim.trajectories.reading.coding import code_states
from smsim.trajectories.reading.episodes import SORT, Episodes, Rows
from smsim.trajectories.reading.intervals import check_stops
from smsim.trajectories.reading.settings import Settings
from smsim.trajectories.reading.time_scale import read_clock


def from_gaps(rows: Rows, settings: Settings) -> Episodes:
    """A sojourn for each row, and one in `gap_state` before, between and after them."""
    table, roles = rows.table, rows.roles
    clock = read_clock(table, [roles["start"], roles["stop"]], settings)
    start, stop = clock.ticks
    check_stops(rows, start, stop)
    origin = start[rows.first] if clock.since is None else np.full(rows.first.sum(), clock.since)
    before = np.where(rows.first, origin[rows.unit], np.roll(stop, 1))
    rows.check(
        ~rows.first & (start < before),
        lambda row: (
            f"this row starts at {rows.cell('start', row)}, before the one on "
            f"{table.line(row - 1)} stops at {rows.cell('stop', row - 1)}; join rows that overlap"
            + rows.alternatives(SORT)
        ),
    )
    rows.check(
        start < before,
        lambda row: (
            f"this row starts before {option('since')}; give an earlier time or remove the row"
        ),
    )
    filler = {"the state between the rows": np.full(len(table), settings.gap_state, dtype=TEXT)}
    filled = replace(table, columns=table.columns | filler)
    labels, (own, gap) = code_states(filled, [roles["state"], *filler], settings)
    rows.check_named("state", own < 0)
    rows.check(
        gap < 0, lambda row: f"{option('gap_state')} {settings.gap_state!r} is no name for a state"
    )

    # Each row gives up to three episodes: the gap before it, its own, and the gap after a last row.
    present = np.column_stack(
        [start > before, np.full(len(own), True), rows.last & (stop >= start)]
    )
    row = np.nonzero(present)[0]
    state = np.column_stack([gap, own, gap])[present]
    time = np.column_stack([before, start, stop])[present]
    new = (np.diff(rows.unit[row], prepend=-1) > 0) | (state != np.roll(state, 1))
    row, state, time = row[new], state[new], time[new]
    unit = rows.unit[row]
    last = np.diff(unit, append=len(origin)) > 0

    notes = [
        *clock.notes,
        f"The time outside the rows is spent in {labels[gap[0]]!r}. Units with no row are not in "
        "the sample, so if there are any, the rows' states look too frequent.",
        *[f"Sojourns joined to one in the same state: {(~new).sum():,}."] * (not new.all()),
    ]
    if clock.since is None:
        warn(
            f"{table.name}: no start of observation, so each trajectory starts with its first row "
            f"and not in {labels[gap[0]]!r}; give the start with {option('since')}"
        )
    end = np.full(len(origin), np.nan) if clock.until is None else np.fmax(clock.until, time[last])
    length = np.where(last, end[unit], np.roll(time, -1)) - time
    return Episodes(
        labels, row, state, time - origin[unit], length, end - origin, clock.per_unit, notes,
        clock.limit(origin, start), clock.unit,
    )  # fmt: skip
