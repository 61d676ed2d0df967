"""The layouts of observed data, each turned into one list of visits to states."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
from scipy.special import gammaln

from smsim.arrays import Bools, Floats, Ints
from smsim.errors import InputError, SmsimWarning
from smsim.io.names import respell
from smsim.io.table import Table
from smsim.trajectories.reading.coding import CENSORED, code_flags, code_states
from smsim.trajectories.reading.settings import Settings
from smsim.trajectories.reading.time_scale import Clock, read_clock


@dataclass(frozen=True, eq=False)
class Rows:
    """A table sorted by trajectory, each in the order to be read; `unit` numbers them."""

    table: Table
    roles: dict[str, str]
    unit: Ints
    first: Bools
    last: Bools

    def cell(self, role: str, row: int) -> str:
        return self.table.columns[self.roles[role]][row]

    def check(self, wrong: Bools, message: Callable[[int], str]) -> None:
        """Refuse the wrong row that comes first in the file."""
        if wrong.any():
            row = self.table.earliest(wrong)
            raise self.table.refuse(row, message(row))

    @property
    def id_hint(self) -> str:
        return "" if "id" in self.roles else ", or name the id column with --columns id=NAME"


@dataclass(frozen=True, eq=False)
class Visits:
    """Entries to states, sorted by trajectory. Times are in ticks since the trajectory began.

    `length` runs to the next entry, or for a last visit to the end of the observation; it is NaN
    where the file does not give that end. `row` is the row that gave the visit. `limit` is
    what `Clock.limit` gives; the visits have yet to be cut there.
    """

    labels: tuple[str, ...]
    row: Ints
    state: Ints
    entry: Floats
    length: Floats
    end: Floats  # One for each trajectory.
    per_unit: float = 1.0
    notes: list[str] = field(default_factory=list)
    limit: tuple[Floats, Bools] | None = None
    unit: str | None = None


def from_events(rows: Rows, settings: Settings) -> Visits:
    """A row for each entry to a state. A last row that repeats the state ends the observation."""
    table, roles = rows.table, rows.roles
    clock = read_clock(table, [roles["time"]], settings)
    (time,) = clock.ticks
    labels, (state,) = code_states(table, [roles["state"]], settings)
    closing = _closing_rows(rows, state, clock, settings)
    check_named(rows, "state", (state < 0) & ~closing)
    rows.check(
        ~rows.first & (time < np.roll(time, 1)),
        lambda row: (
            f"time runs backwards, to {rows.cell('time', row)} from {rows.cell('time', row - 1)} "
            f"on {table.line(row - 1)}; correct it, or put the rows in order of time with "
            f"--sort{rows.id_hint}"
        ),
    )
    end = np.where(closing, time, np.nan)
    end = _fill_until(end, rows.last & ~closing, time, clock)
    leaving = np.where(rows.last, end, np.roll(time, -1))
    origin = time[rows.first]
    kept = np.flatnonzero(~closing)
    entry = time - origin[rows.unit]
    return Visits(
        labels, kept, state[kept], entry[kept], (leaving - time)[kept], end[rows.last] - origin,
        clock.per_unit, clock.notes, clock.limit(origin, time), clock.unit,
    )  # fmt: skip


def _closing_rows(rows: Rows, state: Ints, clock: Clock, settings: Settings) -> Bools:
    """The last rows that end an observation. A repeat before `until` may not be meant to."""
    (time,) = clock.ticks
    final = rows.last & ~rows.first
    repeat = final & (state >= 0) & (state == np.roll(state, 1))
    if clock.until is not None:
        early, doubled = repeat & (time < clock.until), time == np.roll(time, 1)
        if settings.repeats == "merge":
            repeat &= ~(early & doubled)
        if (doubtful := early & repeat & (doubled | (settings.repeats == "merge"))).any():
            row = rows.table.earliest(doubtful)
            more = f", as do {doubtful.sum() - 1:,} more" if doubtful.sum() > 1 else ""
            mend = ", or read with --repeats merge" if doubled[row] else ""
            warnings.warn(
                f"{rows.table.name}, {rows.table.line(row)}: this last row repeats the state, and "
                f"so ends its trajectory before --until{more}; if the observation went on, remove "
                f"the row{mend}, and if it ended there, write `censored` as the state",
                SmsimWarning,
                stacklevel=2,
            )
    return repeat | (final & (state == CENSORED))


def from_sequence(rows: Rows, settings: Settings) -> Visits:
    """A row for each step, from step 0. A run of one state is one sojourn."""
    _refuse_until(rows, settings)
    labels, (state,) = code_states(rows.table, [rows.roles["state"]], settings)
    check_named(rows, "state", state < 0)
    step = (np.arange(len(state)) - np.flatnonzero(rows.first)[rows.unit]).astype(float)
    kept = np.flatnonzero(rows.first | (state != np.roll(state, 1)))
    end = step[rows.last]
    final = np.roll(rows.first[kept], -1)
    leaving = np.where(final, end[rows.unit[kept]], np.roll(step[kept], -1))
    return Visits(labels, kept, state[kept], step[kept], leaving - step[kept], end)


def from_sojourns(rows: Rows, settings: Settings) -> Visits:
    """A row for each sojourn, with its length."""
    _refuse_until(rows, settings)
    column = rows.roles["duration"]
    clock = read_clock(rows.table, [column], settings)
    (length,) = clock.ticks
    rows.check(length < 0, lambda row: f"{column!r} is negative; correct the cell")
    if "duration" not in settings.columns and settings.layout is None:
        _refuse_running_times(rows, length, clock)
    stop = pd.Series(length).groupby(rows.unit).cumsum().to_numpy()
    start = np.where(rows.first, 0.0, np.roll(stop, 1))
    return _from_episodes(rows, settings, start, np.maximum(stop, start), length, clock)


def from_start_stop(rows: Rows, settings: Settings) -> Visits:
    """A row for each sojourn, with the times of its start and its stop."""
    table, roles = rows.table, rows.roles
    clock = read_clock(table, [roles[r] for r in ("start", "stop") if r in roles], settings)
    stop = clock.ticks[-1]
    if "start" in roles:
        start = clock.ticks[0]
    elif clock.unit:
        raise InputError(
            f"{table.name}: no column says when each first sojourn started; add one, or read the "
            f"table as an event log with --columns time={roles['stop']},state={roles['to']}"
        )
    else:
        start = np.where(rows.first, 0.0, np.roll(stop, 1))
    check_stops(rows, start, stop)
    before = np.roll(stop, 1)
    rows.check(
        ~rows.first & (start != before),
        lambda row: (
            f"{'a gap' if start[row] > before[row] else 'time runs backwards'}: the sojourn starts "
            f"at {rows.cell('start', row)}, but the one on {table.line(row - 1)} stops at "
            f"{rows.cell('stop', row - 1)}; make them meet, put the rows in order of time with "
            f"--sort, or name the state between the rows with --gap-state{rows.id_hint}"
        ),
    )
    stop = _fill_until(stop, np.isnan(stop), start, clock)
    origin = start[rows.first][rows.unit]
    visits = _from_episodes(rows, settings, start - origin, stop - origin, stop - start, clock)
    return replace(visits, limit=clock.limit(start[rows.first], start))


def check_stops(rows: Rows, start: Floats, stop: Floats) -> None:
    """Refuse a stop before its start, and a missing one anywhere but in a last row."""
    column = rows.roles["stop"]
    rows.check(np.isnan(stop) & ~rows.last, lambda row: f"{column!r} has no value; fill it in")
    rows.check(
        stop < start,
        lambda row: (
            f"time runs backwards: the sojourn stops at {rows.cell('stop', row)}, before it "
            "starts; correct the times"
        ),
    )


def _from_episodes(
    rows: Rows, settings: Settings, start: Floats, stop: Floats, length: Floats, clock: Clock
) -> Visits:
    """Chain sojourns whose times are known, telling the censored from the completed."""
    table, roles = rows.table, rows.roles
    own = "from" if "from" in roles else "state"
    names = [roles[own], *([roles["to"]] if "to" in roles else [])]
    labels, (state, *given) = code_states(table, names, settings)
    check_named(rows, own, state < 0)
    following = np.where(rows.last, CENSORED, np.roll(state, -1))
    target = given[0] if given else following
    notes = list(clock.notes)

    if flag := next((role for role in ("censored", "status") if role in roles), None):
        censored = code_flags(table, roles[flag], yes_is_censored=flag == "censored")
        notes.append(f"{roles[flag]} = {int(flag == 'censored')} marks a censored sojourn.")
        absorbing = respell(settings.absorbing, labels)
        final = np.array([label in absorbing for label in labels])[state]
        rows.check(
            ~censored & (target < 0) & ~final,
            lambda row: (
                f"{roles[flag]!r} says that the sojourn ended, but no next state is given; add "
                "it, mark the sojourn as censored, or name the state with --absorbing"
            ),
        )
        censored |= target < 0
    else:
        censored = (target < 0) | ((target == state) & bool(given))
        how = "with no next state, or with equal states," if given else "that comes last"
        notes.append(f"A row {how} is a censored sojourn.")
    rows.check(
        np.isnan(stop) & ~censored,
        lambda row: f"the sojourn has a next state but no {roles['stop']!r}; fill it in",
    )
    # Start/stop tables split a sojourn into several rows where a covariate changes.
    split = censored & (following == state) & ("stop" in roles)
    rows.check(
        censored & ~rows.last & ~split,
        lambda row: (
            f"this sojourn is censored, yet its trajectory goes on at {table.line(row + 1)}; if it "
            "is a jump from a state to itself, add a column `status` that is 1 for a jump and 0 "
            f"for censoring; otherwise give what follows an id of its own{rows.id_hint}"
        ),
    )
    rows.check(
        np.roll(~censored & ~rows.last & (target != following), 1),
        lambda row: (
            f"the chain of states is broken: this sojourn is in {labels[state[row]]!r}, but "
            f"{table.line(row - 1)} ends with a jump to {labels[target[row - 1]]!r}; correct one "
            f"or add the missing row{rows.id_hint}"
        ),
    )
    kept = np.flatnonzero(~np.roll(split, 1))
    # A completed last sojourn is followed by a visit of which nothing was seen.
    closed = np.flatnonzero(rows.last & ~censored)
    at = np.searchsorted(kept, closed, side="right")
    return Visits(
        labels,
        row=np.insert(kept, at, closed),
        state=np.insert(state[kept], at, target[closed]),
        entry=np.insert(start[kept], at, stop[closed]),
        length=np.insert(np.add.reduceat(length, kept), at, np.nan),
        end=np.where(censored, stop, np.nan)[rows.last],
        per_unit=clock.per_unit,
        notes=notes,
        unit=clock.unit,
    )


def check_named(rows: Rows, role: str, unnamed: Bools) -> None:
    def message(row: int) -> str:
        if cell := rows.cell(role, row):
            return f"{cell!r} is not a state; correct it, or if it is one list it with --states"
        return f"{rows.roles[role]!r} has no value; fill it in or remove the row"

    rows.check(unnamed, message)


def _fill_until(end: Floats, ongoing: Bools, since: Floats, clock: Clock) -> Floats:
    """End the ongoing sojourns at `until`, or at once if they begin after it."""
    return end if clock.until is None else np.where(ongoing, np.maximum(clock.until, since), end)


def _refuse_until(rows: Rows, settings: Settings) -> None:
    if settings.until is not None:
        raise InputError(
            f"{rows.table.name}: --until needs a log with times, and this layout has none; "
            "leave it out"
        )


def _refuse_running_times(rows: Rows, length: Floats, clock: Clock) -> None:
    """A column called `time` holds lengths in some tables and the times of jumps in others."""
    column = rows.roles["duration"]
    if rows.table.find("duration", "sojourn", "sojourn time", "holding time") == column:
        return
    rising = (rows.first | (length > np.roll(length, 1))).all()
    log_chance = -gammaln(np.bincount(rows.unit) + 1).sum()
    if (rising and log_chance < np.log(1e-3)) or (clock.unit and length.min() > 1e14):
        raise rows.table.refuse(
            0,
            f"{column!r} rises from here on in every trajectory, so it may hold the times of "
            f"jumps and not the lengths of sojourns; say which with --columns stop={column} or "
            f"--columns duration={column}",
        )
