"""Layouts in which a row is a stretch of time: sojourns, start/stop, lifetimes, counting."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import gammaln

from smsim.arrays import Bools, Floats, Ints
from smsim.errors import InputError, option
from smsim.io.names import column_key, respell
from smsim.io.table import TEXT
from smsim.trajectories.reading.advice import Offer, warn
from smsim.trajectories.reading.coding import CENSORED, code_states
from smsim.trajectories.reading.episodes import (
    EACH_ROW,
    SORT,
    Episodes,
    Rows,
    fill_until,
    starts_are_ages,
)
from smsim.trajectories.reading.outcomes import flag_role, read_outcomes
from smsim.trajectories.reading.roles import FURTHER, is_named
from smsim.trajectories.reading.settings import Settings
from smsim.trajectories.reading.time_scale import Clock, read_clock

UP, FAILED, ENTRY = "up", "failed", "entry"  # the states that a file of events does not name
_BY_CHANCE = 1e-3  # Lengths that would all rise less often than this are taken to be times.


class _Times(NamedTuple):
    """Each row's times since its trajectory began, and each trajectory's age when first seen."""

    start: Floats
    stop: Floats
    length: Floats
    ongoing: Bools
    clock: Clock
    notes: list[str]
    entry: Floats | None = None
    origin: Floats | None = None
    limit: tuple[Floats, Bools] | None = None


class _Jumps(NamedTuple):
    """Each row's state, the state that follows it, and whether the row is censored instead."""

    labels: tuple[str, ...]
    state: Ints
    target: Ints
    censored: Bools
    notes: list[str]


def from_sojourns(rows: Rows, settings: Settings) -> Episodes:
    """A row for each sojourn, or for a part of one, with its length or its start and stop."""
    times = _read_times(rows, settings)
    return _chain(rows, times, _named_jumps(rows, settings))


def from_event_times(rows: Rows, settings: Settings) -> Episodes:
    """Rows that each end with an event or with censoring. Follow-up stops with the last one."""
    times = _read_times(rows, settings)
    if "to" in rows.roles:
        jumps = _named_jumps(rows, settings)
    else:
        jumps = _jumps_at_events(rows, times.ongoing, settings)
    rows.check(
        np.isnan(times.stop) & jumps.censored,
        lambda row: (
            f"{rows.roles['stop']!r} has no value; fill it in, or give the end of observation "
            f"with {option('until')}"
        ),
    )
    episodes = _chain(rows, times, jumps)
    sources = set(np.unique(jumps.state).tolist())
    final = tuple(name for index, name in enumerate(jumps.labels) if index not in sources)
    end = times.stop[rows.last]
    return replace(episodes, end=end, length=np.nan_to_num(episodes.length), final=final)


def _read_times(rows: Rows, settings: Settings) -> _Times:
    return (_from_lengths if "duration" in rows.roles else _from_ends)(rows, settings)


def _from_lengths(rows: Rows, settings: Settings) -> _Times:
    columns = [rows.roles[role] for role in ("duration", "entry") if role in rows.roles]
    clock = read_clock(rows.table, columns, settings)
    length, *ages = clock.ticks
    rows.check(length < 0, lambda row: f"{columns[0]!r} is negative; correct the cell")
    if "duration" not in settings.columns and settings.layout is None:
        _refuse_running_times(rows, length, clock)
    stop = pd.Series(length).groupby(rows.unit).cumsum().to_numpy()
    start = np.where(rows.first, 0.0, np.roll(stop, 1))
    entry = np.nan_to_num(ages[0][rows.first]) if ages else None
    return _Times(start, np.maximum(stop, start), length, np.isnan(length), clock, [], entry)


def _from_ends(rows: Rows, settings: Settings) -> _Times:
    roles = rows.roles
    used = [role for role in ("start", "stop", "time", "follow_up", "entry") if role in roles]
    clock = read_clock(rows.table, [roles[role] for role in used], settings)
    ticks = dict(zip(used, clock.ticks, strict=True))
    ending = used["start" in ticks]
    seen_from = ticks.get("entry", np.full(len(rows.unit), np.nan))
    stop = ticks[ending] + (np.nan_to_num(seen_from) if ending == "follow_up" else 0)
    if "start" in ticks:
        start = ticks["start"]
    else:
        if clock.dated and clock.since is None:
            raise _no_start(rows, roles[ending])
        start = np.where(seen_from > 0, seen_from, np.roll(stop, 1))
        start[rows.first] = clock.since or 0.0
    check_stops(rows, start, stop, ending)
    _check_that_rows_meet(rows, start, stop, ending)
    ongoing = np.isnan(stop)
    stop = fill_until(stop, ongoing, start, clock)

    origin, entry, calendar = start[rows.first], None, None
    notes: list[str] = []
    if "entry" in ticks and clock.dated:
        entry = np.fmax(seen_from[rows.first] - origin, 0)
    elif "entry" in ticks:
        entry = np.nan_to_num(seen_from[rows.first])
        if "start" in ticks:  # Then `entry` is the age at that start.
            calendar = origin = origin - entry
            entry = np.fmin(entry, stop[rows.first] - origin)
    elif "start" in ticks:
        usual, sure = _usual_first_start(rows, settings)
        ages, notes = starts_are_ages(
            rows, "start", origin, clock, settings, usual=usual, sure=sure
        )
        if ages:
            origin, entry = 0 * origin, origin
    zero = origin[rows.unit]
    start = np.where(rows.first, zero, start)
    limit = clock.limit(origin, start)
    return _Times(
        start - zero, stop - zero, stop - start, ongoing, clock, notes, entry, calendar, limit
    )


def _usual_first_start(rows: Rows, settings: Settings) -> tuple[bool, bool]:
    """Whether a first start above 0 is usually an age in such a table, and whether surely so."""
    column, single = rows.roles["start"], bool(rows.first.all())
    if "date" in column_key(column) or column_key(column) in map(column_key, FURTHER["start"]):
        return False, True  # Dates, as a spreadsheet's counts of days or as years.
    called_entry = is_named(column, "entry") and "start" not in settings.columns
    if rows.layout in ("lifetimes", "counting") or (called_entry and single and "to" in rows.roles):
        return True, called_entry
    survival_like = called_entry or single or "to" in rows.roles or column_key(column) == "tstart"
    return False, not survival_like


def _no_start(rows: Rows, column: str) -> InputError:
    if rows.layout in ("lifetimes", "counting"):
        fix = f", or give the date for all of them with {option('since')}"
    else:
        named = {"time": column, "state": rows.roles["to"]}
        fix = rows.advisor.alternatives(("read the table as an event log with", {"columns": named}))
    return InputError(
        f"{rows.table.name}: no column says when each first sojourn started; add one{fix}"
    )


def check_stops(rows: Rows, start: Floats, stop: Floats, role: str = "stop") -> None:
    """Refuse a stop before its start, and a missing one anywhere but in a last row."""
    column = rows.roles[role]
    rows.check(np.isnan(stop) & ~rows.last, lambda row: f"{column!r} has no value; fill it in")
    offers = [] if "start" in rows.roles else [SORT, EACH_ROW]
    rows.check(
        stop < start,
        lambda row: (
            f"time runs backwards: the sojourn stops at {rows.cell(role, row)}, before it "
            f"starts; correct the times{rows.alternatives(*offers)}"
        ),
    )


def _check_that_rows_meet(rows: Rows, start: Floats, stop: Floats, ending: str) -> None:
    before = np.roll(stop, 1)
    between: Offer = ("name the state between the rows, as in", {"gap_state": "between"})
    rows.check(
        ~rows.first & (start != before),
        lambda row: (
            f"{'a gap' if start[row] > before[row] else 'time runs backwards'}: the sojourn starts "
            f"at {rows.cell('start' if 'start' in rows.roles else 'entry', row)}, but the one on "
            f"{rows.table.line(row - 1)} stops at {rows.cell(ending, row - 1)}; make them meet"
            + (
                rows.alternatives(SORT, *[between] * bool(start[row] > before[row]))
                or rows.advisor.alternatives(*[EACH_ROW] * (rows.layout == "counting"))
            )
        ),
    )


def _named_jumps(rows: Rows, settings: Settings) -> _Jumps:
    """The jumps of a table that names each row's state, and perhaps the next."""
    table, roles = rows.table, rows.roles
    own = "from" if "from" in roles else "state"
    names = [roles[own], *([roles["to"]] if "to" in roles else [])]
    # With a flag, the codes for censoring are that column's and may well be names of states.
    plain = replace(settings, censor_codes=()) if flag_role(roles) else settings
    labels, (state, *given) = code_states(table, names, plain)
    rows.check_named(own, state < 0)
    target = given[0] if given else np.where(rows.last, CENSORED, np.roll(state, -1))
    if (flag := flag_role(roles)) is None:
        censored = (target < 0) | ((target == state) & bool(given))
        how = "with no next state, or with equal states," if given else "that comes last"
        return _Jumps(labels, state, target, censored, [f"A row {how} is a censored sojourn."])
    censored, _, notes = read_outcomes(table, roles, settings)
    absorbing = respell(settings.absorbing, labels)
    final = np.array([label in absorbing for label in labels])[state]
    unnamed = ~censored & (target < 0) & ~final
    rows.check(
        unnamed,
        lambda row: (
            f"{roles[flag]!r} says that the sojourn ended, but no next state is given; add it, "
            "or mark the sojourn as censored"
            + rows.advisor.alternatives(
                (
                    "name final states with",
                    {"absorbing": [*absorbing, *(labels[k] for k in np.unique(state[unnamed]))]},
                ),
                ("read each event as a failure with", {"layout": "lifetimes"}),
            )
        ),
    )
    return _Jumps(labels, state, target, censored | (target < 0), notes)


def _jumps_at_events(rows: Rows, ongoing: Bools, settings: Settings) -> _Jumps:
    """A named event is the next state. Any other ends a lifetime, or renews a recurring one."""
    table, roles = rows.table, rows.roles
    censored, names, notes = read_outcomes(table, roles, settings, rows.layout)
    if flag_role(roles) is None:
        censored, notes = ongoing, ["No column marks censoring, so every time given is an event."]
    recurring = rows.layout == "counting" and names is None

    def constant(name: str) -> np.ndarray:
        return np.full(len(table), name, dtype=TEXT)

    usual = ENTRY if rows.layout == "counting" and not recurring else UP
    source = table.columns[roles["from"]] if "from" in roles else None
    if source is None or settings.first_state is not None:
        source = constant(settings.first_state or usual)
    ends = source if recurring else constant(FAILED) if names is None else names
    events = roles.get("cause", roles.get("status", "to"))
    both = replace(table, columns={roles.get("from", "from"): source, events: ends})
    plain = replace(settings, censor_codes=())
    labels, (state, target) = code_states(both, list(both.columns), plain, "from" not in roles)
    if "from" in roles:
        rows.check_named("from", (state < 0) & rows.first)
    if (role := "cause" if "cause" in roles else flag_role(roles)) and names is not None:
        rows.check_named(role, (target < 0) & ~censored)

    # Each row is in the state that the latest event led to, unless a column follows the states.
    after_event = rows.first | np.roll(~censored, 1)
    latest = np.maximum.accumulate(np.where(after_event, np.arange(len(state)), 0))
    initial = state[rows.first][rows.unit]
    implied = initial if recurring else np.where(rows.first, state, np.roll(target, 1))[latest]
    follows = ((state >= 0) & (state != initial)).any()
    state = np.where(follows & (state >= 0), state, implied)
    if recurring:
        notes.append(f"An event is a jump from {labels[state[0]]} to itself.")
        if settings.layout is None:
            _warn_of_doubtful_recurrence(rows, censored)
    return _Jumps(labels, state, state if recurring else target, censored, notes)


def _warn_of_doubtful_recurrence(rows: Rows, censored: Bools) -> None:
    """Lifetimes too may have several rows for an id: split by a covariate, or one an endpoint."""
    if censored.all():
        return
    if rows.last[~censored].all():
        doubt = "none recurs"
    elif "start" not in rows.roles and not censored[rows.last].all():
        doubt = "some ids end with an event and not with the end of follow-up"
    else:
        return
    choices = rows.advisor.choices(
        ("if an event ends a unit's life, give", {"layout": "lifetimes"}),
        ("if it can recur,", {"layout": "counting"}),
    )
    warn(f"{rows.table.name}: events are read as recurring, though {doubt}{choices}")


def _chain(rows: Rows, times: _Times, jumps: _Jumps) -> Episodes:
    """Join the rows into sojourns that follow each other."""
    table, roles = rows.table, rows.roles
    labels, state, target, censored, notes = jumps
    following = np.where(rows.last, CENSORED, np.roll(state, -1))
    rows.check(
        times.ongoing & ~censored,
        lambda row: f"the sojourn has a next state but no {roles['stop']!r}; fill it in",
    )
    # Tables with times split a sojourn into several rows where a covariate changes.
    split = censored & (following == state) & ("duration" not in roles)
    self_jump = (
        ""
        if flag_role(roles)
        else "if it is a jump from a state to itself, add a column `status` that is 1 for a jump "
        "and 0 for censoring; otherwise "
    )
    rows.check(
        censored & ~rows.last & ~split,
        lambda row: (
            f"this sojourn is censored, yet its trajectory goes on at {table.line(row + 1)}; "
            f"{self_jump}give what follows an id of its own{rows.alternatives(EACH_ROW)}"
        ),
    )
    rows.check(
        np.roll(~censored & ~rows.last & (target != following), 1),
        lambda row: (
            f"the chain of states is broken: this sojourn is in {labels[state[row]]!r}, but "
            f"{table.line(row - 1)} ends with a jump to {labels[target[row - 1]]!r}; correct one "
            f"or add the missing row{rows.alternatives(*[EACH_ROW] * ('id' not in roles))}"
        ),
    )
    kept = np.flatnonzero(~np.roll(split, 1))
    # A completed last sojourn is followed by one of which nothing was seen.
    closed = np.flatnonzero(rows.last & ~censored)
    at = np.searchsorted(kept, closed, side="right")
    return Episodes(
        labels,
        row=np.insert(kept, at, closed),
        state=np.insert(state[kept], at, target[closed]),
        start=np.insert(times.start[kept], at, times.stop[closed]),
        length=np.insert(np.add.reduceat(times.length, kept), at, np.nan),
        end=np.where(censored, times.stop, np.nan)[rows.last],
        per_unit=times.clock.per_unit,
        notes=[*times.clock.notes, *notes, *times.notes],
        limit=times.limit,
        unit=times.clock.unit,
        entry=times.entry,
        origin=times.origin,
    )


def _refuse_running_times(rows: Rows, length: Floats, clock: Clock) -> None:
    """A column called `time` holds lengths in some tables and the times of jumps in others."""
    column = rows.roles["duration"]
    if rows.table.find("duration", "sojourn", "sojourn time", "holding time") == column:
        return
    rising = (rows.first | (length > np.roll(length, 1))).all()
    log_chance = -gammaln(np.bincount(rows.unit) + 1).sum()
    if (rising and log_chance < np.log(_BY_CHANCE)) or clock.dated:
        log = {"time": column, "state": rows.roles.get("to", "")}
        offers: list[Offer] = [
            ("for times, give", {"columns": log if clock.dated else {"stop": column}}),
            *[("for lengths,", {"columns": {"duration": column}})] * (not clock.dated),
        ]
        raise rows.table.refuse(
            0,
            f"{column!r} rises from here on in every trajectory, so it may hold the times of "
            f"jumps and not the lengths of sojourns{rows.advisor.choices(*offers)}",
        )
