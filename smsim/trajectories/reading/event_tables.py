"""Tables whose status may tell how a row ends, and not which state it is in.

`hours,status` may be a list of lifetimes, or the log of a machine whose states are 0 and 1. The
cells decide between the two, and a doubt that is left becomes a warning or a question.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import bdtr

from smsim.errors import InputError
from smsim.io.names import MISSING, column_key, fold
from smsim.io.numbers import is_number, read_numbers
from smsim.io.table import Table, factorize, fold_codes
from smsim.trajectories.reading.advice import Offer, warn
from smsim.trajectories.reading.coding import CENSORED_WORDS
from smsim.trajectories.reading.outcomes import (
    YES,
    censoring_values,
    folded_values,
    is_flag,
    is_worded_flag,
)
from smsim.trajectories.reading.roles import DOUBTFUL_TIMES, Candidates, is_named, marks_in
from smsim.trajectories.reading.settings import Settings
from smsim.trajectories.reading.time_scale import are_dates, are_timestamps

_TIMES = ("start", "stop", "time", "duration", "follow_up", "entry")
_COVARIATES = ("condition", "mode", "stage", "source", "origin")  # Beside a status, seldom states.
# A log alternates, but for slips, if at most this share of its rows repeat the state, and coin
# tosses would do as well with less than this probability.
_MOST_REPEATS, _BY_CHANCE = 0.1, 1e-3
_ENOUGH_PAIRS = 10  # Fewer rows than this, out of order, may alternate in time by chance.
_READINGS = {
    "lifetimes": "if each row is one unit's lifetime, give",
    "counting": "if it is the event that ends each row, give",
    "events": "if it is the state from that time on, give",
    "start-stop": "if it is the state during each row, give",
    "sojourns": "if it is the state during each row, give",
    "sequence": "if it is the state at each step, give",
    "panel": "if it is the state at an inspection, give",
}


def event_roles(table: Table, found: Candidates, layout: str) -> dict[str, str]:
    """The columns of a table of lifetimes or of a counting process; none if it has no times."""
    _gather(table, found, layout)
    if not any(map(found.has, _TIMES[1:-1])):
        return {}
    return found.chosen("from", "to", *_TIMES, "status", "censored", "cause")


def _gather(table: Table, found: Candidates, layout: str) -> None:
    """Leave each role with the columns that it can have in such a table."""
    has, named = found.has, found.named
    flagged = bool(named.keys() & {"status", "censored", "cause"})
    for role in {"status", "censored"} - named.keys() if flagged else ():
        found[role] = []
    if not has("from", "to"):
        found.widen("from")
        found.move("to", "cause")
        found.widen("cause")
        if not flagged and not has("status") and not has("censored"):
            for role in ("status", "censored"):
                found[role] = [x for x in found.further(role) if _could_be_status(table, x)]
        if has("status") and has("censored") and not flagged:  # The other is checked against it.
            found["censored"] = []
        if has("status") and not has("cause"):  # as in `status,event`
            others = [
                x for x in found.free if column_key(x) == "event" and x not in found["status"]
            ]
            found["cause"] = [x for x in others if not is_flag(folded_values(table.columns[x]))]
        flagless = not any(map(has, ("status", "censored", "cause")))
        if flagless and not found.further("censor"):
            found.move("state", "status")
        found["from"] = [name for name in found["from"] if name not in found["status"]]
        found.move("state", "from")
        found["from"] = [
            x for x in found["from"] if x in named.values() or column_key(x) not in _COVARIATES
        ]
    _gather_times(table, found, layout)


def _gather_times(table: Table, found: Candidates, layout: str) -> None:
    has, named = found.has, found.named
    found.widen("stop")
    found["stop"] = [
        name for name in found["stop"] if "stop" in named or has("start") or not has("time")
    ]
    if has("stop") or any(are_dates(table.columns[name]) for name in found["time"]):
        found.widen("start")
    if "time" not in named:
        found["time"] = _lifetime_columns(table, found)
        if layout == "counting" and has("duration") and found["time"] == found["duration"]:
            found["time"] = []
    ends = ("follow_up", "stop", "time", "duration")
    end = next((role for role in (*(x for x in ends if x in named), *ends) if has(role)), None)
    for role in set(ends) - {end}:
        found[role] = []
    if len(found["start"]) > 1:
        found["start"] = [name for name in found["start"] if not is_named(name, "entry")]
    if end and "start" not in named:
        dated = {are_dates(table.columns[name]) for name in (*found["start"], found[end][0])}
        spans = end == "stop" or (end == "time" and (layout == "counting" or dated == {True}))
        found["start"] = found["start"] if spans and len(dated) == 1 else []
    if end == "follow_up":
        found["entry"], found["start"] = found["entry"] or found.further("entry"), []
    elif end == "time" and has("start"):
        found.move("time", "stop")
    elif layout == "lifetimes":
        found.move("duration", "time")


def _lifetime_columns(table: Table, found: Candidates) -> list[str]:
    """The columns that could be the time. A date or an age is one only if there is no other."""
    listed = list(dict.fromkeys([*found["time"], *found.further("time")]))
    dates = [name for name in listed if are_dates(table.columns[name])]
    doubtful = [name for name in listed if column_key(name) in DOUBTFUL_TIMES or name in dates]
    likely = [name for name in listed if name not in doubtful]
    others = [name for name in found.free if not any(is_named(name, x) for x in ("start", "entry"))]
    endings = [name for name in others if column_key(name).endswith("time") and name not in dates]
    plain = [name for name in likely if column_key(name) == "time"]
    usual = [name for name in doubtful if name in found["time"]]
    return plain or likely or found["duration"] or endings or usual or doubtful


def _could_be_status(table: Table, column: str) -> bool:
    """Not a date of death, say, or a count of failures."""
    cells = [fold(cell) for cell in table.columns[column][:1_000].tolist()]
    filled = [cell for cell in cells if cell not in MISSING]
    others = sum(cell[0].isdigit() and cell not in ("0", "1", "2", "3") for cell in filled)
    return 2 * others < len(filled)


class _Values(NamedTuple):
    """What the cells of the status look like."""

    flag: bool  # 0 and 1, yes and no, or survival's 1 and 2
    coded: bool  # small whole numbers with 0, which may be censoring and causes
    worded: bool  # words such as `failed` and `running`
    censor_word: bool  # a word, or a code that the user gave, for censoring

    @classmethod
    def of(cls, values: set[str], settings: Settings) -> "_Values":
        return cls(
            flag=is_flag(values) or values == {"1", "2"},
            coded=values <= set("0123456789") and "0" in values,
            worded=is_worded_flag(values),
            censor_word=bool(values & CENSORED_WORDS or settings.censor_codes),
        )


class _Pattern(NamedTuple):
    """How the status runs along each trajectory, with its rows in order of time."""

    single: bool  # Every id has one row.
    some_single: bool
    ordered: bool  # The file has each trajectory's rows in order of time.
    chained: bool  # Each row's time is later than that of the row before, or its start is that.
    from_zero: bool  # The times are a log's: from 0 in every trajectory, or evenly spaced.
    alternates: bool
    censored_last: bool  # Censoring occurs, and only in last rows.
    censored_first: bool
    events_last: bool  # No trajectory goes on after an event.
    pairs: int  # of successive rows, in which the status could alternate


class _Evidence(NamedTuple):
    """A column, with the layouts of the table if it holds `states` and if it holds `events`."""

    column: str
    values: _Values
    pattern: _Pattern
    states: str
    events: str
    has_id: bool
    dated: bool
    survival_names: bool  # The start is called `tstart`, or there is a column of entries or counts.

    @property
    def called_state(self) -> bool:
        return is_named(self.column, "state")

    @property
    def called_event(self) -> bool:
        return column_key(self.column) != "status" and not self.called_state


# The layouts that a column allows, the one to take first. Empty if none is more likely.
_Readings = tuple[str, ...]


def event_layout(table: Table, settings: Settings) -> str | None:
    """`lifetimes` or `counting` if the table is one of those, and None if it gives states."""
    found, plain = Candidates(table, settings), Candidates(table, settings)
    if plain.has("from", "to") or "state" in plain.named or marks_in(table):
        return None
    _gather(table, found, "lifetimes")
    if not any(map(found.has, _TIMES[1:-1])):
        _warn_of_unnamed_time(table, plain, settings)
        return None
    role = next((role for role in ("censored", "status", "cause") if found.has(role)), None)
    if (column := next(iter(found[role] if role else found.further("censor")), None)) is None:
        return None
    evidence = _evidence(table, found, plain, column, role, settings)
    state = next(iter(plain["state"] or plain["from"]), None)
    if state is None and column in plain["status"] and "status" not in plain.named:
        state = column
    state = state or next(iter(plain.further("state")), None)
    if state is None or settings.first_state is not None:
        return evidence.events
    if state != column:
        return _beside_a_state(evidence, state, role)

    readings = _readings(evidence, settings)
    if not readings:
        offers = _offers("lifetimes", "counting", "panel", "events")
        raise InputError(
            f"{table.name}: {column!r} neither alternates like a state nor has its censored rows "
            f"last, so the table could be read in several ways{settings.advisor.choices(*offers)}"
        )
    taken, *others = readings
    if working := settings.advisor.working(_offers(*others)):
        how = "a state" if taken == evidence.states else "the event that ends each row"
        confirm = settings.advisor.choices(("to confirm the reading, give", {"layout": taken}))
        warn(f"{table.name}: {column!r} is read as {how}; {'; '.join(working)}{confirm}")
    return None if taken == evidence.states else taken


def _offers(*layouts: str) -> list[Offer]:
    return [(_READINGS[layout], {"layout": layout}) for layout in layouts]


def _evidence(
    table: Table,
    found: Candidates,
    plain: Candidates,
    column: str,
    role: str | None,
    settings: Settings,
) -> _Evidence:
    cells = folded_values(table.columns[column])
    values = _Values.of(cells - MISSING or cells, settings)
    marks = censoring_values(cells - MISSING, settings)
    if role == "censored":
        marks = cells & YES
    elif values.censor_word and not settings.censor_codes:
        marks = cells & CENSORED_WORDS  # Beside those, `running` or 0 may well be a state.
    pattern = _pattern(table, found, column, marks, settings)
    spans, has_id = found.has("start", "stop"), found.has("id")
    lengths = plain.has("duration") and found["time"] == plain["duration"]
    survival_names = any(column_key(name) == "tstart" for name in found["start"])
    each_a_unit = pattern.single or not (has_id or (spans and pattern.chained))
    multistate = survival_names and values.censor_word and has_id
    return _Evidence(
        column,
        values,
        pattern,
        states="start-stop" if spans else "sojourns" if lengths else "events",
        events="lifetimes" if lengths or (each_a_unit and not multistate) else "counting",
        has_id=has_id,
        dated=not spans and any(are_dates(table.columns[name]) for name in found["time"]),
        survival_names=survival_names
        or (each_a_unit and any(map(plain.further, ("entry", "count")))),
    )


def _beside_a_state(evidence: _Evidence, state: str, role: str | None) -> str | None:
    """The layout of events, if a table that also has a column of states cannot be read by it."""
    values, pattern = evidence.values, evidence.pattern
    ends_rows = role != "status" or any(values)
    named_events = role == "status" and not (values.flag or values.worded)
    if evidence.states == "start-stop" and (named_events or is_named(state, "from")):
        if values.censor_word and (named_events or column_key(state) == "istate"):
            return evidence.events
        if named_events and (ends_rows or evidence.called_event):
            return evidence.events
    scattered = not (evidence.has_id or pattern.chained or pattern.alternates or evidence.dated)
    units = pattern.single or (scattered and column_key(state) in _COVARIATES)
    return "lifetimes" if ends_rows and units and not evidence.dated else None


def _readings(evidence: _Evidence, settings: Settings) -> _Readings:
    """Decide for a single column that could hold states or events."""
    _, values, pattern, states, events, has_id, dated, _ = evidence
    if evidence.called_state and events == "counting":
        return (states,)
    if dated and settings.since is None:
        recurs = values.flag and has_id and pattern.censored_last and not pattern.alternates
        return ("counting",) if recurs else (states,)
    if pattern.single:
        unit_rows = any(values) or evidence.called_event or states == "events"
        a_log = pattern.from_zero or (settings.until is not None and not values.flag)
        plain = evidence.called_state and not any(values)
        return (events,) if unit_rows and not a_log and not plain else (states,)
    # An event log may say `censored` too, but only in a last row that is not also the first.
    closes_log = not pattern.censored_first and (has_id or pattern.censored_last)
    if values.censor_word and not (states == "events" and closes_log):
        return (events,)
    if values.flag or values.coded or (values.worded and events == "lifetimes"):
        return _readings_of_a_flag(evidence, settings)
    return _readings_of_names(evidence, settings)


def _readings_of_a_flag(evidence: _Evidence, settings: Settings) -> _Readings:
    _, values, pattern, states, events, _, _, survival_names = evidence
    in_order = pattern.ordered or settings.sort or pattern.pairs >= _ENOUGH_PAIRS
    # Units with no event, or with just one, alternate only because they have so few rows.
    machine = (
        pattern.alternates and in_order and not (pattern.censored_last and pattern.some_single)
    )
    if events == "lifetimes" and survival_names and pattern.pairs < _ENOUGH_PAIRS:
        machine &= evidence.called_state  # So few lifetimes may alternate by chance.
    told = settings.repeats == "merge" or {"0", "1"} <= set(settings.states or ())
    if (
        told
        or machine
        or pattern.from_zero
        or (evidence.called_state and pattern.chained and not values.worded)
    ):
        two_ways = values.flag or (values.coded and (pattern.censored_last or survival_names))
        return (states, events) if two_ways and not evidence.called_state else (states,)
    if events == "lifetimes":
        possible = states == "sojourns" or (states == "events" and pattern.chained)
        possible &= not survival_names or pattern.alternates
        return (events, states) if possible else (events,)
    if states == "start-stop":
        sure = survival_names or pattern.censored_last or pattern.events_last
        return (events,) if sure else (events, states)
    if pattern.ordered and pattern.censored_last:
        return (events,)
    return (states,) if pattern.ordered and not values.flag else ()


def _readings_of_names(evidence: _Evidence, settings: Settings) -> _Readings:
    _, _, pattern, states, events, *_ = evidence
    if events == "lifetimes":
        scattered = states == "events" and not (pattern.ordered or pattern.alternates)
        return (events,) if scattered and evidence.called_event and not settings.sort else (states,)
    if evidence.survival_names and states == "start-stop":
        return (events, states) if evidence.called_event else (states, events)
    doubtful = evidence.called_event and not pattern.from_zero
    return (states, events) if doubtful else (states,)


def _warn_of_unnamed_time(table: Table, found: Candidates, settings: Settings) -> None:
    """A 0/1 status beside numbers of an unknown name is read as a sequence, with a warning."""
    flags = [x for x in found["status"] if is_named(x, "status") and x in found.free]
    if (
        found.has("state")
        or len(flags) != 1
        or not _Values.of(folded_values(table.columns[flags[0]]), settings).flag
    ):
        return
    others = [name for name in found.free if name not in (*flags, *found["id"])]
    numbers = [name for name in others if is_number(table.columns[name][0])]
    numbers.sort(key=lambda name: -len(set(table.columns[name][:1_000].tolist())))
    offers: list[Offer] = [
        (
            "if the rows are lifetimes, name their time, as in",
            {"layout": "lifetimes", "columns": {"time": x}},
        )
        for x in numbers[:3]
    ]
    for text in settings.advisor.working(offers, most=1):
        warn(f"{table.name}: no column is a time, so {flags[0]!r} is read as a state; {text}")


def _pattern(
    table: Table, found: Candidates, column: str, marks: set[str], settings: Settings
) -> _Pattern:
    size = len(table)
    unit = factorize(table.columns[found["id"][0]])[0] if found.has("id") else np.zeros(size, int)
    single = found.has("id") and unit.max() + 1 == size
    end = next(found[role][0] for role in _TIMES[1:-1] if found.has(role))
    spans, lengths = found.has("start", "stop"), is_named(end, "duration")
    numeric = not are_timestamps(table.columns[end])
    time = np.arange(1.0, size + 1) ** 2  # Where times do not tell, the order of the file holds.
    if numeric and not lengths:
        time = read_numbers(table, end, decimal=settings.decimal, missing=True)
    listed, order = np.argsort(unit, kind="stable"), np.lexsort([time, unit])
    first = np.diff(unit[order], prepend=-1) > 0
    last, gaps = np.roll(first, -1), np.diff(time[order])[~first[1:]]
    ordered = bool((listed == order).all())
    chained = ordered and bool((gaps > 0).all())
    if spans:
        starts, stops = (table.columns[found[role][0]] for role in ("start", "stop"))
        chained = bool(2 * (starts[1:] == stops[:-1]).sum() >= size - 1) and size > 1
    even = len(gaps) > 3 and chained and bool(np.allclose(gaps, gaps[0]))
    zero = (time[order][first] == 0).all() and (found.has("id") or chained)
    codes, values = fold_codes(table.columns[column])
    state, censored = codes[order], np.array([value in marks for value in values])[codes[order]]
    pairs = ~first & (~last | spans | lengths)  # A log's last row repeats the state to end it.
    repeats, count = int((pairs & (state == np.roll(state, 1))).sum()), int(pairs.sum())
    few = repeats <= _MOST_REPEATS * count and bdtr(repeats, count, 0.5) < _BY_CHANCE
    # A signal that is sampled at even times changes far less often than a shuffled one would.
    changes, share = count - repeats, censored.mean()
    persistent = 3 <= changes < count * share * (1 - share)
    sampled = even and (persistent or (found.has("id") and not last[censored].all()))
    return _Pattern(
        single=bool(single),
        ordered=ordered,
        chained=chained,
        from_zero=bool(not spans and (zero or sampled)),
        alternates=repeats == 0 or bool(few),
        censored_last=bool(censored.any() and last[censored].all()),
        censored_first=bool(censored[first].any()),
        events_last=bool(last[~censored].all()),
        pairs=count,
        some_single=bool((first & last).any()),
    )
