"""Which column holds what, and hence which layout a table has."""

from smsim.errors import InputError, unknown
from smsim.io.names import column_key, fold
from smsim.io.table import Table
from smsim.trajectories.reading.settings import Settings

_ALIASES = {
    "id": "id, unit, subject, patient, individual, person, machine, asset, equipment, device, "
    "system, component, item, case, serial, serial number, trajectory, path, sequence, ptnum",
    "time": "time, timestamp, date time, date, t, step, event time, event date, when, day, days, "
    "hour, hours, years, months, weeks, age",
    "state": "state, new state, state name, condition, mode, stage",
    "from": "from, source, from state, state from, state h, old state, previous state, origin",
    "to": "to, target, to state, state to, state j, next state, destination",
    "duration": "duration, sojourn, sojourn time, holding time, length, dwell, dwell time",
    "start": "start, t start, start time, start date, begin, entry, entry time, started",
    "stop": "stop, t stop, stop time, stop date, end, end time, end date, exit, exit time, ended",
    "status": "status, event, observed, completed, uncensored, delta",
    "censored": "censored, is censored, right censored",
    "start_censored": "start censored, left censored",
}
ROLES = {role: names.split(", ") for role, names in _ALIASES.items()}
MARKS = ("time_scale", "all_states", "zero_sojourns")  # Written by `event_log`.
ROW_STATE = "--row-state"  # The column that is added to hold that option.
KNOWN_NAMES = [*MARKS, *(name for names in ROLES.values() for name in names)]

_USED = {
    "events": ("time", "state"),
    "sojourns": ("from", "to", "state", "duration", "status", "censored"),
    "start-stop": ("from", "to", "state", "start", "stop", "status", "censored"),
    "gaps": ("start", "stop", "state"),
    "sequence": ("state",),
}
_NEEDS = {
    "events": "time and state",
    "sojourns": "from, to and duration",
    "start-stop": "start, stop and state",
    "sequence": "state",
}


def find_roles(table: Table, settings: Settings) -> tuple[str, dict[str, str]]:
    """The layout, and the column for each role that it uses."""
    named = {}
    for role, column in settings.columns.items():
        if role not in ROLES:
            raise InputError(f"--columns: {unknown('role', role, ROLES)}")
        named[role] = table.require(str(column))
    if len(set(named.values())) < len(named):
        raise InputError("--columns: one column is named for two roles")
    free = [column for column in table.columns if column not in (*named.values(), *MARKS)]
    choices = {role: _candidates(free, role) for role in ROLES}
    choices |= {role: [column] for role, column in named.items()}

    if settings.gap_state is None:
        layout = _layout(choices, named, settings.layout)
    else:
        layout = _with_gaps(table, choices)
    if layout is None:
        wanted = [settings.layout] if settings.layout in _NEEDS else list(_NEEDS)[:3]
        needs = "; or ".join(_NEEDS[name] for name in wanted)
        raise InputError(
            f"{table.name}: found the columns {', '.join(list(table.columns)[:20])}, but need "
            f"{needs}; name yours, as in --columns id=Machine,time=Date,state=Mode "
            "(for one state a step, --layout sequence; for a row for each outage, "
            "--row-state down --gap-state up)"
        )
    roles = {}
    for role in ("id", *_USED[layout], "start_censored"):
        if len(found := choices.get(role, [])) > 1:
            raise InputError(
                f"{table.name}: the columns {found[0]!r} and {found[1]!r} could both be the "
                f"{role}; choose with --columns {role}=NAME"
            )
        if found:
            roles[role] = found[0]
    if "from" in roles and "to" in roles:
        roles.pop("state", None)
    return layout, roles


def _candidates(columns: list[str], role: str) -> list[str]:
    """The columns with the role's own name, or else those with one of its other names."""
    keys = [column_key(name) for name in ROLES[role]]
    found = [column for column in columns if column_key(column) == keys[0]]
    if not found and role == "id":
        endings = ("id", "no", "nr", "number", "name")
        keys += [key + ending for key in keys for ending in endings]
        found = [column for column in columns if column_key(column) in keys]
        return found or [column for column in columns if fold(column).endswith((" id", "_id"))]
    return found or [column for column in columns if column_key(column) in keys]


def _with_gaps(table: Table, choices: dict[str, list[str]]) -> str:
    """Find the columns of a start/stop table with gaps, in which `from` and `to` are times."""
    for role, other in (("start", "from"), ("stop", "to"), ("state", "status")):
        choices[role] = choices[role] or choices[other]
    if not (choices["start"] and choices["stop"]):
        found = [column for column in table.columns if column != ROW_STATE]
        raise InputError(
            f"{table.name}: found the columns {', '.join(found[:20])}, but --gap-state needs start "
            "and stop; name yours, as in --columns 'start=Down from,stop=Back up'"
        )
    if not choices["state"]:
        raise InputError(
            f"{table.name}: no column gives the state of the rows; name it with --row-state, or "
            "the column with --columns state=NAME"
        )
    return "gaps"


def _layout(choices: dict[str, list[str]], named: dict[str, str], asked: str | None) -> str | None:
    """Choose the layout, moving a column to another role where its name has two meanings."""

    def has(*roles: str) -> bool:
        return all(choices[role] for role in roles)

    def move(old: str, new: str) -> None:
        if not has(new):
            choices[new], choices[old] = choices[old], []

    pairs = has("from", "to") and "state" not in named
    if not pairs or asked == "events":
        if not has("state") and "status" not in named:
            move("status", "state")
        move("from", "state")
    elif has("state") and not (has("time") or has("duration") or has("stop")):
        move("from", "start")
        move("to", "stop")
        pairs = False
    if "state" in named and choices["from"]:
        choices["from"] = []
    if not pairs and not has("state"):
        return None
    if asked in ("sequence", "letters"):
        return "sequence" if has("state") else None

    if asked == "events":
        move("start", "time")
    elif asked == "sojourns" or (pairs and not has("stop")):
        move("time", "duration")
    possible = {
        "start-stop": has("stop") and (pairs or has("start")),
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
