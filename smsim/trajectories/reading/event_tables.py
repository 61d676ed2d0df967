"""Tables whose status may tell how a row ends, and not which state it is in.

`hours,status` may be a list of lifetimes, or the log of a machine whose states are 0 and 1. The
cells decide between the two, and a doubt that is left becomes a warning or a question.
"""

from smsim.errors import InputError
from smsim.io.names import column_key
from smsim.io.numbers import is_number
from smsim.io.table import Table
from smsim.trajectories.reading.advice import Offer, warn
from smsim.trajectories.reading.event_columns import COVARIATES, ENDS, gather_columns
from smsim.trajectories.reading.evidence import Evidence, Values, weigh
from smsim.trajectories.reading.outcomes import (
    folded_values,
)
from smsim.trajectories.reading.roles import Candidates, is_named, marks_in
from smsim.trajectories.reading.settings import Settings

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


# The layouts that a column allows, the one to take first. Empty if none is more likely.
_Readings = tuple[str, ...]


def event_layout(table: Table, settings: Settings) -> str | None:
    """`lifetimes` or `counting` if the table is one of those, and None if it gives states."""
    found, plain = Candidates(table, settings), Candidates(table, settings)
    if plain.has("from", "to") or "state" in plain.named or marks_in(table):
        return None
    gather_columns(table, found, "lifetimes")
    if not any(map(found.has, ENDS)):
        _warn_of_unnamed_time(table, plain, settings)
        return None
    role = next((role for role in ("censored", "status", "cause") if found.has(role)), None)
    if (column := next(iter(found[role] if role else found.further("censor")), None)) is None:
        return None
    evidence = weigh(table, found, plain, column, role, settings)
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


def _beside_a_state(evidence: Evidence, state: str, role: str | None) -> str | None:
    """The layout of events, if a table that also has a column of states cannot be read by it."""
    values, pattern = evidence.values, evidence.pattern
    ends_rows = role != "cause" and (role != "status" or any(values))
    named_events = role == "status" and not (values.flag or values.worded)
    if evidence.states == "start-stop" and (named_events or is_named(state, "from")):
        if values.censor_word and (named_events or column_key(state) == "istate"):
            return evidence.events
        if named_events and (ends_rows or evidence.called_event):
            return evidence.events
    scattered = not (evidence.has_id or pattern.chained or pattern.alternates or evidence.dated)
    units = pattern.single or (scattered and column_key(state) in COVARIATES)
    return "lifetimes" if ends_rows and units and not evidence.dated else None


def _readings(evidence: Evidence, settings: Settings) -> _Readings:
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


def _readings_of_a_flag(evidence: Evidence, settings: Settings) -> _Readings:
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


def _readings_of_names(evidence: Evidence, settings: Settings) -> _Readings:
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
        or not Values.of(folded_values(table.columns[flags[0]]), settings).flag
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
