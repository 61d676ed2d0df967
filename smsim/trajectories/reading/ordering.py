"""The rows of a table, grouped by trajectory and on request sorted by time."""

from dataclasses import replace

import numpy as np

from smsim.arrays import Ints
from smsim.errors import InputError, option
from smsim.io.table import TEXT, Table, Texts
from smsim.trajectories.reading.coding import code_ids, refuse_totals
from smsim.trajectories.reading.episodes import Rows
from smsim.trajectories.reading.settings import Settings
from smsim.trajectories.reading.time_scale import read_clock

ROW_IS_UNIT = ("lifetimes", "wide")


def by_trajectory(
    table: Table, layout: str, roles: dict[str, str], settings: Settings
) -> tuple[Texts, Rows]:
    """The ids in order of first appearance, and their rows."""
    if layout in ROW_IS_UNIT:
        unit, each = np.arange(len(table)), np.full(len(table), True)
        column = roles.get("id", table.row_names)
        if column is not None:
            refuse_totals(table, column)
        names = table.columns[column] if column else (unit + 1).astype(TEXT)
        return names, Rows(table, layout, roles, unit, each, each, settings.advisor)
    if "id" in roles:
        names, unit = code_ids(table, roles["id"], settings)
    else:
        names, unit = np.array(["1"], dtype=TEXT), np.zeros(len(table), dtype=np.int64)
    order = np.argsort(unit, kind="stable")
    if settings.sort:
        grouped, order = order, _by_time(table, roles, unit, settings)
        moved = len(np.unique(unit[order[order != grouped]]))
        note = f"Trajectories whose rows {option('sort')} put in order of time: {moved:,}."
        table = replace(table, notes=(*table.notes, note))
    if (order[1:] < order[:-1]).any():
        table, unit = table.select(order), unit[order]
    first = np.diff(unit, prepend=-1) > 0
    return names, Rows(table, layout, roles, unit, first, np.roll(first, -1), settings.advisor)


def _by_time(table: Table, roles: dict[str, str], unit: Ints, settings: Settings) -> Ints:
    """Ties keep the order of the file, from the bottom up in a trajectory that is newest first."""
    columns = [roles[role] for role in ("start", "time", "stop") if role in roles]
    if not columns:
        raise InputError(
            f"{table.name}: {option('sort')} needs a log with times, and this layout has none; "
            "leave it out"
        )
    ticks = read_clock(table, columns, settings).ticks
    place = np.arange(len(unit))
    top = np.unique(unit, return_index=True)[1]
    bottom = place[::-1][np.unique(unit[::-1], return_index=True)[1]]
    newest_first = ticks[0][top] > ticks[0][bottom]
    return np.lexsort([np.where(newest_first[unit], -place, place), *ticks[::-1], unit])
