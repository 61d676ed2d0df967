"""From a table and its layout to trajectories, with the checks that every layout shares."""

import shlex
import warnings
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from smsim.arrays import Bools, Ints
from smsim.errors import InputError, SmsimWarning
from smsim.io.table import Table
from smsim.trajectories.path_table import TrajectoryList
from smsim.trajectories.reading import layouts
from smsim.trajectories.reading.coding import code_flags, require_states
from smsim.trajectories.reading.cutting import cut
from smsim.trajectories.reading.gaps import from_gaps
from smsim.trajectories.reading.layouts import Rows, Visits
from smsim.trajectories.reading.misreadings import likely_id
from smsim.trajectories.reading.ordering import by_trajectory
from smsim.trajectories.reading.roles import MARKS
from smsim.trajectories.reading.settings import Settings
from smsim.trajectories.reading.split_times import warn_of_unused_clocks
from smsim.trajectories.trajectory import Trajectory

_LAYOUTS = {
    "events": ("an event log", layouts.from_events),
    "sojourns": ("a sojourn table", layouts.from_sojourns),
    "start-stop": ("a start/stop table", layouts.from_start_stop),
    "gaps": ("a start/stop table with gaps", from_gaps),
    "sequence": ("one state a step", layouts.from_sequence),
}


class Observed(TrajectoryList):
    """The trajectories in a file. `notes` say how it was read, and what was assumed.

    `unit` is the unit of time, if the file had timestamps.
    """

    def __init__(
        self, trajectories: Iterable[Trajectory], notes: Iterable[str], unit: str | None = None
    ) -> None:
        super().__init__(trajectories)
        self.notes, self.unit = tuple(notes), unit

    def __repr__(self) -> str:
        return "\n".join(self.notes)


def assemble(table: Table, layout: str, roles: dict[str, str], settings: Settings) -> Observed:
    """The trajectories in `table`, in the order in which their ids first appear."""
    unused = [name for name in table.columns if name not in (*roles.values(), *MARKS)]
    warn_of_unused_clocks(table, roles, unused)
    names, rows = by_trajectory(table, roles, settings)
    doubt = _check_id(rows, layout, unused, settings)
    description, read = _LAYOUTS[layout]
    visits = cut(rows, read(rows, settings))
    discrete = settings.time == "discrete" or (settings.time is None and layout == "sequence")
    absorbing = require_states(settings.absorbing, visits.labels, "--absorbing", table.name)
    final = np.array([label in absorbing for label in visits.labels])
    if settings.repeats == "merge":
        visits = _merge_repeats(rows, visits)
    last = _last_visits(rows, visits)
    remarks = _check_visits(rows, visits, last, final, discrete, settings)
    remarks += _open_ends(rows, visits, last, final, layout)
    if doubt:
        _warn(doubt)
    units = rows.unit[visits.row[last]]
    names, late = [names[k] for k in units.tolist()], _start_censored(rows, settings)[units]

    entry = visits.entry / visits.per_unit
    horizon = np.where(np.isnan(visits.end), entry[last], visits.end / visits.per_unit)
    length = np.nan_to_num(visits.length) / visits.per_unit
    stops = (np.flatnonzero(last) + 1).tolist()
    labels, state = visits.labels, visits.state
    trajectories = [
        Trajectory.unchecked(
            labels, state[a:b], entry[a:b], end, discrete, begun, name=name, durations=length[a:b]
        )
        for a, b, end, begun, name in zip(
            [0, *stops], stops, horizon.tolist(), late.tolist(), names, strict=False
        )
    ]
    notes = [
        f"Read {table.name} as {description}, in {'discrete' if discrete else 'continuous'} time: "
        f"{_count(len(trajectories), 'trajectory', 'trajectories')}, "
        f"{_count(len(state) - len(trajectories), 'jump', 'jumps')}, states {_some(labels)}."
    ]
    renamed = [f"{role} = {column}" for role, column in roles.items() if role != column.lower()]
    notes += [f"Columns: {', '.join(renamed)}."] if renamed else []
    notes += [f"Columns not used: {_some(unused)}."] if unused else []
    notes += [
        f"First sojourns that began before the observation: {late.sum():,}."
    ] * late.any().item()
    notes += [*rows.table.notes, *visits.notes]
    if visits.unit:
        notes.append(f"Time is counted in {visits.unit}{'' if settings.unit else ' (see --unit)'}.")
    return Observed(trajectories, [*notes, *remarks], visits.unit)


def _check_id(rows: Rows, layout: str, unused: list[str], settings: Settings) -> str | None:
    """Refuse to join rows that seem to be several trajectories. Return any doubt that is left."""
    table, roles = rows.table, rows.roles
    if "id" in roles and settings.one_trajectory:
        raise InputError(
            f"{table.name}: the rows have ids, under {roles['id']!r}; leave out --one-trajectory"
        )
    if "id" in roles or settings.one_trajectory or not unused:
        return None
    state = None if layout in ("sequence", "gaps") else roles.get("state", roles.get("from"))
    if found := likely_id(table, unused, state):
        column, count = found
        raise InputError(
            f"{table.name}: no column is named as the id, but {column!r} seems to tell {count:,} "
            f"trajectories apart; say so with --columns {shlex.quote(f'id={column}')}, or if all "
            "rows really are one trajectory, with --one-trajectory"
        )
    return (
        f"{table.name}: no column is an id, so all rows are one trajectory; if {unused[0]!r} or "
        "another tells trajectories apart, name it with --columns id=NAME, and if none does, say "
        "--one-trajectory"
    )


def _last_visits(rows: Rows, visits: Visits) -> Bools:
    return np.diff(rows.unit[visits.row], append=len(rows.unit)) > 0


def _repeats(visits: Visits, last: Bools) -> Bools:
    """The visits that are entered by a jump from their own state."""
    return ~np.roll(last, 1) & (visits.state == np.roll(visits.state, 1))


def _merge_repeats(rows: Rows, visits: Visits) -> Visits:
    last = _last_visits(rows, visits)
    repeats = _repeats(visits, last)
    kept = np.flatnonzero(~repeats)
    end = np.where(np.isnan(visits.end) & repeats[last], visits.entry[last], visits.end)
    return replace(
        visits,
        row=visits.row[kept],
        state=visits.state[kept],
        entry=visits.entry[kept],
        length=np.add.reduceat(np.nan_to_num(visits.length), kept),
        end=end,
        notes=[*visits.notes, f"Rows merged for repeating their state: {repeats.sum():,}."],
    )


def _check_visits(
    rows: Rows, visits: Visits, last: Bools, final: Bools, discrete: bool, settings: Settings
) -> list[str]:
    """Refuse sojourns that cannot be, and remark on those that may not be meant."""

    def check(wrong: Bools, message: str) -> None:
        if wrong.any():
            visit = _earliest(rows, visits.row, wrong)
            state = visits.labels[visits.state[visit]]
            raise rows.table.refuse(visits.row[visit], f"the sojourn in {state!r} {message}")

    check(
        final[visits.state] & ~last,
        "ends with a jump, but --absorbing names the state as final; correct one or the other "
        "(--repeats merge, if later rows only repeat the state)",
    )
    instant, repeats = (visits.length == 0) & ~last, _repeats(visits, last)
    if discrete or not settings.zero_sojourns:
        check(
            instant & np.roll(repeats, -1),
            "has length 0, since its row is doubled; remove one, or read with --repeats merge"
            + rows.id_hint,
        )
    if discrete:
        check(instant, "has length 0, and discrete time needs 1 or more; correct the times")
        check(
            np.nan_to_num(visits.length) % visits.per_unit != 0,
            "is not a whole number of steps; correct it, or read with --time continuous",
        )
    elif not settings.zero_sojourns:
        check(
            instant,
            "has length 0; give finer times, or take the rows in the "
            f"order of the file with --zero-sojourns{rows.id_hint}",
        )
    remarks = [f"Sojourns of length 0: {instant.sum():,}."] if instant.any() else []
    if repeats.any():
        line = rows.table.line(visits.row[_earliest(rows, visits.row, repeats)])
        mixed = "If the rows are several trajectories, name the id with --columns id=NAME. "
        remarks.append(
            f"Jumps from a state to itself: {repeats.sum():,}, the first at {line}. "
            f"{mixed if rows.id_hint and not settings.one_trajectory else ''}"
            "If such rows only confirm the state, use --repeats merge."
        )
    return remarks


def _open_ends(rows: Rows, visits: Visits, last: Bools, final: Bools, layout: str) -> list[str]:
    """Warn of trajectories that end at a jump: their censored sojourns are missing."""
    unknown = np.isnan(visits.end) & ~final[visits.state[last]]
    if not unknown.any():
        return []
    line = rows.table.line(visits.row[last][_earliest(rows, visits.row[last], unknown)])
    mend = {
        "events": "add a last row that repeats the state, give --until,",
        "gaps": "give --until",
    }.get(layout, "add the censored last sojourn")
    several = len(unknown) > 1
    what = f"{unknown.sum():,} of {len(unknown):,} trajectories" if several else "the trajectory"
    _warn(
        f"{rows.table.name}, {line}: no end of observation for {what}, so the last jump is taken "
        f"as the end, which makes sojourns look too short; {mend} or name final states with "
        "--absorbing"
    )
    return [f"The observation ends at the last jump for {what}."]


def _start_censored(rows: Rows, settings: Settings) -> Bools:
    if "start_censored" not in rows.roles or settings.start_censored:
        return np.full(rows.first.sum(), settings.start_censored)
    column = rows.roles["start_censored"]
    flags = code_flags(rows.table, column, yes_is_censored=True)
    late = flags[rows.first]
    rows.check(
        flags & ~late[rows.unit],
        lambda row: f"{column!r} is set here but not on the trajectory's first row; move it there",
    )
    return late


def _earliest(rows: Rows, row: Ints, chosen: Bools) -> int:
    """Among the chosen entries of `row`, the position of the one that is first in the file."""
    positions = np.flatnonzero(chosen)
    return int(positions[rows.table.lines[row[positions]].argmin()])


def _count(number: int, one: str, many: str) -> str:
    return f"{number:,} {one if number == 1 else many}"


def _some(names: Iterable[str]) -> str:
    listed = list(names)
    return ", ".join(listed[:20]) + (f" and {len(listed) - 20:,} more" if len(listed) > 20 else "")


def _warn(message: str) -> None:
    warnings.warn(message, SmsimWarning, stacklevel=2)
