"""Which layout a table has, and which column plays each of its roles."""

from itertools import pairwise

from smsim.errors import InputError, for_caller, option
from smsim.io.names import MISSING
from smsim.io.numbers import is_number
from smsim.io.table import Table
from smsim.trajectories.reading.advice import Offer
from smsim.trajectories.reading.event_columns import event_roles
from smsim.trajectories.reading.event_tables import event_layout
from smsim.trajectories.reading.outcomes import folded_values, is_flag, is_worded_flag
from smsim.trajectories.reading.roles import ROW_STATE, Candidates
from smsim.trajectories.reading.settings import Settings
from smsim.trajectories.reading.time_scale import are_timestamps
from smsim.trajectories.reading.transitions import has_rival_rows
from smsim.trajectories.reading.wide import find_steps

_FLAGS = ("status", "censored")
_USED = {
    "events": ("time", "state"),
    "panel": ("time", "state"),
    "sojourns": ("from", "to", "state", "duration", *_FLAGS, "entry"),
    "start-stop": ("from", "to", "state", "start", "stop", *_FLAGS, "entry"),
    "gaps": ("start", "stop", "state"),
    "sequence": ("state",),
    "wide": ("steps",),
}
_NEEDS = {
    "events": "time and state",
    "sojourns": "from, to and duration",
    "start-stop": "start, stop and state",
    "lifetimes": "time and status",
    "counting": "stop and event",
    "transitions": "id, from, to, status, and stop or duration",
    "wide": "steps",
    "panel": "time and state",
    "sequence": "state",
}
# The options and roles that only some layouts can use.
_ONLY_FOR = {
    "since": ("gaps", "lifetimes", "counting"),
    "until": ("events", "panel", "start-stop", "gaps", "lifetimes", "counting", "transitions"),
    "first_state": ("lifetimes", "counting"),
    "first_start": ("events", "start-stop", "lifetimes", "counting", "transitions"),
    "exact_states": ("panel",),
}
_SAMPLE = 1_000


def recognise(table: Table, settings: Settings) -> tuple[str, dict[str, str]]:
    """The layout, and the column for each role that it uses."""
    asked = settings.layout or ("panel" if settings.exact_states else None)
    asked = asked or ("wide" if "steps" in settings.columns else None)
    if asked is None and settings.gap_state is None:
        asked = event_layout(table, settings)
    found = Candidates(table, settings)
    if settings.gap_state is not None:
        layout, roles = "gaps", _gap_roles(table, found)
    elif asked in ("lifetimes", "counting"):
        layout, roles = asked, event_roles(table, found, asked)
    else:
        layout, roles = _state_roles(table, found, asked)
    if not roles:
        raise _unrecognised(table, Candidates(table, settings), settings)
    roles = found.chosen("id") | roles | found.chosen("start_censored", "count")
    for role in found.named.keys() & {"cause", "entry", "follow_up", "steps"} - roles.keys():
        raise InputError(
            f"{table.name}: the layout {layout} has no role {role}; take it out of "
            f"{option('columns')}"
        )
    for name, layouts in _ONLY_FOR.items():
        usable = layout in layouts and not (name == "until" and "duration" in roles)
        if getattr(settings, name) not in (None, ()) and not usable:
            raise _misplaced(table, name, layout)
    return layout, roles


def _misplaced(table: Table, name: str, layout: str) -> InputError:
    why = {
        "until": "needs a log with times, and this layout has none",
        "since": "is for start/stop tables with gaps, lifetimes and counting processes",
    }.get(name, f"is not for the layout {layout}")
    return InputError(f"{table.name}: {option(name)} {why}; leave it out")


def _gap_roles(table: Table, found: Candidates) -> dict[str, str]:
    """The columns of a start/stop table with gaps, in which `from` and `to` are times."""
    for role, other in (("start", "from"), ("stop", "to"), ("state", "status")):
        found.move(other, role)
    if not found.has("start", "stop"):
        names = [column for column in table.columns if column != ROW_STATE]
        timed = [name for name in found.free if _kind(table, name) == "time"]
        fix = found.advisor.choices(
            *(
                ("name yours, as in", {"columns": {"start": start, "stop": stop}})
                for start, stop in list(pairwise(timed))[:1]
            ),
            otherwise=f"name yours with {option('columns')}",
        )
        raise InputError(
            f"{table.name}: found the columns {', '.join(names[:20])}, but {option('gap_state')} "
            f"needs start and stop{fix}"
        )
    if not found.has("state"):
        raise InputError(
            f"{table.name}: no column gives the state of the rows; name it with "
            f"{option('row_state')}, or the column with {option('columns')}"
        )
    return found.chosen(*_USED["gaps"])


def _state_roles(table: Table, found: Candidates, asked: str | None) -> tuple[str, dict[str, str]]:
    """The layout and roles of a table that names states, or no roles if it has none that fits."""
    if asked == "transitions":
        found.widen("status", "censored")
    if asked == "panel" or not any(map(found.has, ("state", "status", "from"))):
        found.widen("state")
        if asked == "panel" or not any(map(found.has, ("start", "duration"))):
            found.widen("time")
    like = {"panel": "events", "transitions": None}.get(asked or "", asked)
    layout = None if asked == "wide" else _layout_by_names(found, like)
    if layout is None and asked in (None, "wide", "sequence"):
        free = [name for name in found.free if name not in (*found["id"], *found.further("count"))]
        if not found.has("steps") and (steps := find_steps(table, free, asked == "wide")):
            found["steps"] = [f"{steps[0]}:{steps[-1]}"]
        return "wide", found.chosen("steps")
    if layout is None:
        return "", {}
    roles = found.chosen(*_USED[layout])
    if "from" in roles and "to" in roles:
        roles.pop("state", None)
    if layout == "events" and asked != "panel":
        roles |= {role: found.named[role] for role in (*_FLAGS, "entry") if role in found.named}
    if asked == "transitions":
        complete = {"from", "to"} <= roles.keys() and roles.keys() & _FLAGS and found.has("id")
        return asked, roles if complete else {}
    if asked is None and has_rival_rows(table, found.chosen("id") | roles):
        return "transitions", roles
    return "panel" if asked == "panel" else layout, roles


def _layout_by_names(found: Candidates, asked: str | None) -> str | None:
    """Choose the layout, moving a column to another role where its name has two meanings."""
    has, move, named = found.has, found.move, found.named
    if has("to"):
        found.widen("from")
    pairs = has("from", "to") and "state" not in named
    if not pairs or asked == "events":
        if not has("state") and "status" not in named:
            move("status", "state")
        move("from", "state")
    elif has("state") and not (has("time") or has("duration") or has("stop")):
        move("from", "start")
        move("to", "stop")
        pairs = False
    if "state" in named and has("from"):
        found["from"] = []
    if not pairs and not has("state"):
        return None
    if asked in ("sequence", "letters"):
        return "sequence" if has("state") else None

    if asked == "events":
        move("start", "time")
    elif asked == "sojourns" or (pairs and not has("stop")):
        move("time", "duration")
    possible = {
        "start-stop": has("stop") and (pairs or has("start") or has("entry")),
        "events": has("time", "state") and (not pairs or asked == "events"),
        "sojourns": has("duration"),
    }
    if asked:
        return asked if possible[asked] else None
    by_name = {"stop": "start-stop", "duration": "sojourns", "time": "events"}
    for layout in (*(by_name[role] for role in by_name if role in named), *possible):
        if possible[layout]:
            return layout
    if has("start", "state"):
        move("start", "time")
        return "events"
    return "sequence" if has("state") else None


def _unrecognised(table: Table, found: Candidates, settings: Settings) -> InputError:
    """Say what the layouts need, and offer the readings that the cells allow."""
    free = [name for name in found.free if name not in found["id"]]
    kinds = {name: _kind(table, name) for name in free}
    times, flags, words = ([n for n in free if kinds[n] == k] for k in ("time", "flag", "words"))
    found.widen("time")
    ends = [*found["stop"], *found["time"], *found["duration"]][:1] or times * (len(times) == 1)
    offers: list[Offer] = []
    for end in ends:
        for layout, role in (("lifetimes", "time"), ("counting", "stop")):
            if settings.layout in (layout, None) and (layout == "lifetimes" or found.has("id")):
                offers += [
                    (f"for {layout}, give", {"layout": layout, "columns": {role: end, "status": x}})
                    for x in flags[:1]
                ]
        if settings.layout in ("events", "panel", None):
            named = [{"time": end, "state": state} for state in (words or flags)[-1:]]
            offers += [("for a state at each time,", {"columns": each}) for each in named]
    if settings.layout is None:
        if not flags and not words:
            offers += [
                ("if every unit failed,", {"layout": "lifetimes", "columns": {"time": x}})
                for x in ends
            ]
        outage = {"row_state": "down", "gap_state": "up"}
        offers += [
            ("for a row for each outage,", {"columns": {"start": start, "stop": stop}} | outage)
            for start, stop in list(pairwise(times))[:1] * (not flags and not words)
        ]
        if len(words) + len(flags) > 1 and not times:
            offers.append(("for a column for each step,", {"layout": "wide"}))
    wanted = [settings.layout] if settings.layout in _NEEDS else list(_NEEDS)[:4]
    form = for_caller('columns={"ROLE": "NAME"}', "--columns ROLE=NAME")
    return InputError(
        f"{table.name}: found the columns {', '.join(list(table.columns)[:20])}, but need "
        f"{'; or '.join(_NEEDS[name] for name in wanted)}; name yours with {form}"
        + settings.advisor.choices(*offers)
    )


def _kind(table: Table, column: str) -> str:
    """Whether the column looks like a `flag`, a `time`, or `words`."""
    cells = table.columns[column][:_SAMPLE]
    values = folded_values(cells) - MISSING
    if is_flag(values) or is_worded_flag(values):
        return "flag"
    return "time" if all(map(is_number, values)) or are_timestamps(cells) else "words"
