"""Layouts in which a row gives a state at a time: event logs, panel data and sequences."""

from dataclasses import replace

import numpy as np

from smsim.arrays import Bools, Floats, Ints
from smsim.errors import option
from smsim.io.numbers import missing_cells
from smsim.io.table import Table
from smsim.trajectories.reading.advice import warn
from smsim.trajectories.reading.coding import CENSORED, code_states, require_states
from smsim.trajectories.reading.episodes import (
    EACH_ROW,
    SORT,
    Episodes,
    Rows,
    fill_until,
    starts_are_ages,
)
from smsim.trajectories.reading.outcomes import flag_role, read_outcomes
from smsim.trajectories.reading.roles import is_named, marks_in
from smsim.trajectories.reading.settings import Settings
from smsim.trajectories.reading.time_scale import Clock, read_clock


def from_events(rows: Rows, settings: Settings) -> Episodes:
    """A row for each entry to a state. A last row that repeats the state ends the observation."""
    table, roles = rows.table, rows.roles
    clock = read_clock(
        table, [roles[role] for role in ("time", "entry") if role in roles], settings
    )
    time = clock.ticks[0]
    plain = replace(settings, censor_codes=()) if flag_role(roles) else settings
    labels, (state,) = code_states(table, [roles["state"]], plain)
    notes = list(clock.notes)
    if flag_role(roles):
        outcomes = read_outcomes(table, roles, settings)
        rows.check(
            outcomes.censored & ~rows.last,
            lambda row: "this row is marked as censored, yet its trajectory goes on; correct it",
        )
        state = np.where(outcomes.censored & ~rows.first, CENSORED, state)
        notes += outcomes.notes
    closing = _closing_rows(rows, state, clock, settings)
    rows.check_named("state", (state < 0) & ~closing)
    _check_order(rows, time)
    _warn_of_inspections(rows, state, closing, settings)
    end = fill_until(np.where(closing, time, np.nan), rows.last & ~closing, time, clock)
    origin, entry = time[rows.first], None
    if "entry" in roles:
        entry = np.fmax(clock.ticks[1][rows.first] - origin, 0)
    else:
        ages, said = starts_are_ages(rows, "time", origin, clock, settings, usual=False, sure=True)
        notes += said
        if ages:
            origin, entry, time = 0 * origin, origin, np.where(rows.first, 0, time)
    leaving = np.where(rows.last, end, np.roll(time, -1))
    kept = np.flatnonzero(~closing)
    start = time - origin[rows.unit]
    return Episodes(
        labels, kept, state[kept], start[kept], (leaving - time)[kept], end[rows.last] - origin,
        clock.per_unit, notes, clock.limit(origin, time), clock.unit, entry,
    )  # fmt: skip


def _check_order(rows: Rows, time: Floats) -> None:
    units = "id" not in rows.roles and is_named(rows.roles["state"], "status")
    offers = [SORT, *[EACH_ROW] * units]
    rows.check(
        ~rows.first & (time < np.roll(time, 1)),
        lambda row: (
            f"time runs backwards, to {rows.cell('time', row)} from {rows.cell('time', row - 1)} "
            f"on {rows.table.line(row - 1)}; correct it{rows.alternatives(*offers)}"
        ),
    )


def _closing_rows(rows: Rows, state: Ints, clock: Clock, settings: Settings) -> Bools:
    """The last rows that end an observation. A repeat before `until` may not be meant to."""
    time = clock.ticks[0]
    final = rows.last & ~rows.first
    repeat = final & (state >= 0) & (state == np.roll(state, 1))
    if clock.until is not None:
        early, doubled = repeat & (time < clock.until), time == np.roll(time, 1)
        if settings.repeats == "merge":
            repeat &= ~(early & doubled)
        if (doubtful := early & repeat & (doubled | (settings.repeats == "merge"))).any():
            row = rows.table.earliest(doubtful)
            more = f", as do {doubtful.sum() - 1:,} more" if doubtful.sum() > 1 else ""
            fix = f", or read with {option(repeats='merge')}" if doubled[row] else ""
            warn(
                f"{rows.table.name}, {rows.table.line(row)}: this last row repeats the state, and "
                f"so ends its trajectory before {option('until')}{more}; if the observation went "
                f"on, remove the row{fix}, and if it ended there, write `censored` as the state"
            )
    return repeat | (final & (state == CENSORED))


def like_inspections(self_jumps: int, jumps: int, ends: int) -> bool:
    """Whether most rows of a log repeat the state. `ends` are last rows that do so to end it.

    Those count only beside enough other repeats, since a log of short trajectories has many.
    """
    several = self_jumps >= 3 and 4 * self_jumps >= jumps
    return 2 * self_jumps + ends * several > jumps


def _warn_of_inspections(rows: Rows, state: Ints, closing: Bools, settings: Settings) -> None:
    """Jumps from a state to itself are rare, and inspections that find no change are common."""
    if settings.layout or settings.repeats == "merge" or marks_in(rows.table):
        return
    repeats = ~rows.first & (state == np.roll(state, 1))
    self_jumps, ends = int((repeats & ~closing).sum()), int((repeats & closing).sum())
    if like_inspections(self_jumps, int((~rows.first & ~closing).sum()), ends):
        choices = rows.advisor.choices(
            ("if the rows are inspections, give", {"layout": "panel"}),
            ("if they only confirm a state between exactly timed jumps,", {"repeats": "merge"}),
            ("if they are jumps,", {"layout": "events"}),
        )
        warn(
            f"{rows.table.name}: {repeats.sum():,} of {(~rows.first).sum():,} rows repeat the "
            f"state, and {self_jumps:,} of them are read as jumps from the state to itself"
            + choices
        )


def without_missed_visits(table: Table, roles: dict[str, str]) -> Table:
    """Panel data without the rows that have no state."""
    missed = missing_cells(table.columns[roles["state"]])
    if not missed.any() or missed.all():
        return table
    line = table.line(int(missed.argmax()))
    note = f"Visits left out for having no state: {missed.sum():,}, the first at {line}."
    return table.select(np.flatnonzero(~missed), note)


def from_panel(rows: Rows, settings: Settings) -> Episodes:
    """A row for each inspection. A jump stands at the first one that shows the new state.

    A last row that says `censored` tells only that no exactly timed state had been entered.
    """
    table, roles = rows.table, rows.roles
    clock = read_clock(table, [roles["time"]], settings)
    (time,) = clock.ticks
    labels, (state,) = code_states(table, [roles["state"]], settings)
    exact = require_states(settings.exact_states, labels, option("exact_states"), table.name)
    closing = rows.last & ~rows.first & (state == CENSORED)
    rows.check_named("state", (state < 0) & ~closing)
    _check_order(rows, time)
    same_time = ~rows.first & ~closing & (time == np.roll(time, 1))
    changes = rows.first | (~closing & (state != np.roll(state, 1)))
    rows.check(
        same_time & changes,
        lambda row: (
            f"{table.line(row - 1)} has another state at the same time; correct one of the two"
            + rows.alternatives()
        ),
    )
    origin = time[rows.first]
    time = time - origin[rows.unit]
    kept, seen = np.flatnonzero(changes), np.flatnonzero(~closing & ~same_time)
    final = np.roll(rows.first[kept], -1)
    leaving = np.where(final, time[rows.last][rows.unit[kept]], np.roll(time[kept], -1))
    left = {labels[index] for index in np.unique(state[kept][~final])}
    timed = (
        f"Entries to {', '.join(exact)} are timed exactly."
        if exact
        else f"No entry to a state is taken as timed exactly (see {option('exact_states')})."
    )
    return Episodes(
        labels, kept, state[kept], time[kept], leaving - time[kept], time[rows.last],
        clock.per_unit, [*clock.notes, f"Inspections: {len(seen):,}. {timed}"],
        clock.limit(origin, clock.ticks[0]), clock.unit,
        final=tuple(name for name in exact if name not in left), visits=(seen, time[seen]),
    )  # fmt: skip


def from_sequence(rows: Rows, settings: Settings) -> Episodes:
    """A row for each step, from step 0."""
    labels, (state,) = code_states(rows.table, [rows.roles["state"]], settings)
    rows.check_named("state", state < 0)
    step = np.arange(len(state)) - np.flatnonzero(rows.first)[rows.unit]
    kept = np.flatnonzero(rows.first | (state != np.roll(state, 1)))
    return from_runs(labels, kept, state[kept], step[kept], step[rows.last])


def from_runs(labels: tuple[str, ...], row: Ints, state: Ints, step: Ints, end: Ints) -> Episodes:
    """A sojourn for each run of one state. `step` is its start, 0 in a new trajectory."""
    leaving = np.roll(step, -1)
    leaving[leaving == 0] = end
    start = step.astype(float)
    return Episodes(labels, row, state, start, leaving - start, end.astype(float))
