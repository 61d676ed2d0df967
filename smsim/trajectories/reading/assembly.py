"""From a table and its layout to trajectories, with the checks that every layout shares."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from itertools import chain, repeat
from typing import Any

import numpy as np

from smsim.arrays import Bools, Ints
from smsim.errors import InputError, option
from smsim.io.numbers import read_numbers
from smsim.io.table import Table
from smsim.trajectories.reading import events, intervals
from smsim.trajectories.reading.advice import Offer, warn
from smsim.trajectories.reading.checks import check_episodes, check_id, open_ends, repeated
from smsim.trajectories.reading.coding import require_states
from smsim.trajectories.reading.cutting import cut
from smsim.trajectories.reading.episodes import Episodes, Rows
from smsim.trajectories.reading.gaps import from_gaps
from smsim.trajectories.reading.marks import with_path_marks
from smsim.trajectories.reading.observed import Observed, make_trajectories, pieces
from smsim.trajectories.reading.ordering import by_trajectory
from smsim.trajectories.reading.outcomes import read_outcomes
from smsim.trajectories.reading.roles import unused_columns
from smsim.trajectories.reading.settings import Settings
from smsim.trajectories.reading.split_times import warn_of_unused_clocks
from smsim.trajectories.reading.transitions import from_transitions, one_row_a_sojourn
from smsim.trajectories.reading.unused import settle_unused
from smsim.trajectories.reading.wide import from_wide
from smsim.trajectories.trajectory import Trajectory

_LAYOUTS: dict[str, tuple[str, Callable[[Rows, Settings], Episodes]]] = {
    "events": ("an event log", events.from_events),
    "panel": ("panel data", events.from_panel),
    "sequence": ("one state a step", events.from_sequence),
    "wide": ("a wide table", from_wide),
    "sojourns": ("a sojourn table", intervals.from_sojourns),
    "start-stop": ("a start/stop table", intervals.from_sojourns),
    "gaps": ("a start/stop table with gaps", from_gaps),
    "lifetimes": ("lifetimes", intervals.from_event_times),
    "counting": ("a counting process", intervals.from_event_times),
    "transitions": ("a row for each possible transition", from_transitions),
}
MOST_UNITS = 10_000_000  # that counts may add up to; the estimators need about 200 bytes for each


def assemble(table: Table, layout: str, roles: dict[str, str], settings: Settings) -> Observed:
    """The trajectories in `table`, in the order in which their ids first appear."""
    warn_of_unused_clocks(table, roles, unused_columns(table, roles), settings.advisor)
    if layout == "transitions":
        table = one_row_a_sojourn(table, roles, settings)
    elif layout == "panel":
        table = events.without_missed_visits(table, roles)
    names, rows = by_trajectory(table, layout, roles, settings)
    doubt = check_id(rows, settings)
    rows = settle_unused(rows, settings)
    episodes = cut(rows, _LAYOUTS[layout][1](rows, settings))
    stepwise = layout in ("sequence", "wide")
    discrete = settings.time == "discrete" or (settings.time is None and stepwise)
    absorbing = require_states(settings.absorbing, episodes.labels, option("absorbing"), table.name)
    final = np.array([label in (*absorbing, *episodes.final) for label in episodes.labels])
    if settings.repeats == "merge":
        episodes = _merge_repeats(rows, episodes)
    last = episodes.last(rows)
    remarks = check_episodes(rows, episodes, final, discrete, settings)
    remarks += open_ends(rows, episodes, final)
    if doubt and unused_columns(rows.table, rows.roles):
        warn(doubt)

    units = rows.unit[episodes.row[last]]
    late = _start_censored(rows, episodes, settings)[units]
    counts = _counts(rows, settings)[units] * _ever_at_risk(rows, episodes)
    if not counts.any():
        raise InputError(f"{table.name}: no unit was observed for any time")
    paths = _trajectories(rows, episodes, names[units].tolist(), late, discrete, settings)
    paths = with_path_marks(paths, rows, episodes.row[np.roll(last, 1)])
    if (counts != 1).any():
        paths = list(chain.from_iterable(map(repeat, paths, counts.tolist())))

    jumps = int((np.diff(np.flatnonzero(last), prepend=-1) - 1) @ counts)
    notes = [
        f"Read {table.name} as {_LAYOUTS[layout][0]}, in "
        f"{'discrete' if discrete else 'continuous'} time: "
        f"{_count(len(paths), 'trajectory', 'trajectories')}, {_count(jumps, 'jump', 'jumps')}, "
        f"states {_some(episodes.labels)}.",
        *_column_notes(rows),
    ]
    if late.any():
        notes.append(f"First sojourns that began before the observation: {late.sum():,}.")
    if episodes.entry is not None and (delayed := counts[episodes.entry[units] > 0].sum()):
        notes.append(f"Trajectories with delayed entry: {delayed:,}.")
    if implied := [name for name in episodes.final if name not in absorbing]:
        notes.append(f"Taken as absorbing, since no row leads on from there: {_some(implied)}.")
    notes += [*rows.table.notes, *episodes.notes]
    if episodes.unit:
        see = "" if settings.unit else f" (see {option('unit')})"
        notes.append(f"Time is counted in {episodes.unit}{see}.")
    return Observed(paths, [*notes, *remarks], episodes.unit, [*absorbing, *implied], layout)


def _trajectories(
    rows: Rows,
    episodes: Episodes,
    names: list[str],
    late: Bools,
    discrete: bool,
    settings: Settings,
) -> list[Trajectory]:
    last, per_unit = episodes.last(rows), episodes.per_unit
    stops, units = np.flatnonzero(last) + 1, rows.unit[episodes.row[last]]
    start = episodes.start / per_unit
    horizon = np.where(np.isnan(episodes.end), start[last], episodes.end / per_unit)
    common: dict[str, Any] = {"labels": episodes.labels, "discrete": discrete}
    own: dict[str, Iterable[Any]] = {
        "states": pieces(episodes.state, stops),
        "jump_times": pieces(start, stops),
        "start_censored": late.tolist(),
        "name": names,
    }
    if episodes.visits is not None:
        row, time = episodes.visits
        ends = np.full(len(rows.unit), -np.inf)
        ends[units] = horizon
        seen = time / per_unit <= ends[rows.unit[row]]
        time, bounds = time[seen] / per_unit, np.bincount(rows.unit[row[seen]])[units].cumsum()
        exact = require_states(settings.exact_states, episodes.labels, "", rows.table.name)
        common["exact_states"] = tuple(name for name in episodes.labels if name in exact)
        own["visits"], horizon = pieces(time, bounds), horizon if exact else time[bounds - 1]
    elif rows.layout != "wide" and not rows.first.all():  # Or the times give the lengths exactly.
        own["durations"] = pieces(np.nan_to_num(episodes.length) / per_unit, stops)
    for name, ticks in (("entry", episodes.entry), ("origin", episodes.origin)):
        if ticks is not None:
            own[name] = (ticks[units] / per_unit).tolist()
    return make_trajectories(len(stops), common, own | {"horizon": horizon.tolist()})


def _column_notes(rows: Rows) -> list[str]:
    renamed = [f"{role} = {name}" for role, name in rows.roles.items() if role != name.lower()]
    unused = unused_columns(rows.table, rows.roles)
    return [
        *([f"Columns: {', '.join(renamed)}."] if renamed else []),
        *([f"Columns not used: {_some(unused)}."] if unused else []),
    ]


def _merge_repeats(rows: Rows, episodes: Episodes) -> Episodes:
    last = episodes.last(rows)
    repeats = repeated(episodes, last)
    kept = np.flatnonzero(~repeats)
    end = np.where(np.isnan(episodes.end) & repeats[last], episodes.start[last], episodes.end)
    return replace(
        episodes,
        row=episodes.row[kept],
        state=episodes.state[kept],
        start=episodes.start[kept],
        length=np.add.reduceat(np.nan_to_num(episodes.length), kept),
        end=end,
        notes=[*episodes.notes, f"Rows merged for repeating their state: {repeats.sum():,}."],
    )


def _start_censored(rows: Rows, episodes: Episodes, settings: Settings) -> Bools:
    late = np.full(rows.first.sum(), settings.start_censored)
    if "start_censored" in rows.roles and not settings.start_censored:
        column, plain = rows.roles["start_censored"], replace(settings, censor_codes=())
        flags = read_outcomes(rows.table, {"censored": column}, plain).censored
        late = flags[rows.first]
        rows.check(
            flags & ~late[rows.unit],
            lambda row: f"{column!r} is set here but not on the trajectory's first row; move it",
        )
    if episodes.entry is not None:
        rows.check(
            (late & (episodes.entry > 0))[rows.unit],
            lambda row: (
                f"the age at entry is given, but {option('start_censored')} says that it is "
                "unknown; keep one of the two"
            ),
        )
    return late


def _counts(rows: Rows, settings: Settings) -> Ints:
    """How many units each trajectory stands for."""
    if "count" not in rows.roles:
        return np.ones(rows.first.sum(), dtype=np.int64)
    column = rows.roles["count"]
    counts = read_numbers(rows.table, column, decimal=settings.decimal)
    without: Offer = ("count every trajectory once with", {"ignore": [column]})
    rows.check(
        (counts < 0) | (counts % 1 != 0) | (counts != counts[rows.first][rows.unit]),
        lambda row: (
            f"{column!r} is {rows.cell('count', row)}, but a count is a whole number from 0, the "
            f"same in all rows of a trajectory; correct it{rows.advisor.alternatives(without)}"
        ),
    )
    if (total := counts[rows.first].sum()) > MOST_UNITS:
        raise InputError(
            f"{rows.table.name}: {column!r} adds up to {total:,.0f} units, and the limit is "
            f"{MOST_UNITS:,}; correct it{rows.advisor.alternatives(without)}"
        )
    return counts[rows.first].astype(np.int64)


def _ever_at_risk(rows: Rows, episodes: Episodes) -> Bools:
    """Which trajectories were seen before their first jump. R's survival drops the others too."""
    last = episodes.last(rows)
    first = np.roll(last, 1)
    if episodes.entry is None:
        return last[last]
    entry, row = episodes.entry[rows.unit[episodes.row[first]]], episodes.row[first]
    unseen = (entry > 0) & (episodes.length[first] <= entry) & ~last[first]
    if unseen.any():
        warn(
            f"{rows.table.name}, {rows.table.line(row[unseen.argmax()])}: the event comes at the "
            f"very time of entry, so the unit was never at risk; {unseen.sum():,} like it left "
            "out; make the entry earlier to keep them"
        )
    return ~unseen


def _count(number: int, one: str, many: str) -> str:
    return f"{number:,} {one if number == 1 else many}"


def _some(names: Iterable[str]) -> str:
    listed = list(names)
    return ", ".join(listed[:20]) + (f" and {len(listed) - 20:,} more" if len(listed) > 20 else "")
