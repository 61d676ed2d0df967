"""The rows of a table, laid out as sequences of evenly spaced steps."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from smsim.arrays import Ints
from smsim.errors import InputError, option
from smsim.hidden.observations import Observations
from smsim.io.names import fold, is_sheet_error, tidy
from smsim.io.table import Table
from smsim.io.text import shown
from smsim.models.laws.base import as_number
from smsim.trajectories.reading.coding import NOT_NAMES
from smsim.trajectories.reading.settings import Settings
from smsim.trajectories.reading.time_scale import read_clock

EMPTY_ROW = "write NA there if an observation is missing, or else remove it"
_MOST_MISSING = 5_000_000  # steps without a row; more than this come from a mistyped time
_JITTER = 0.05  # of a step: clocks jitter, and times are rounded


def to_steps(
    table: Table,
    roles: Mapping[str, str],
    values: NDArray[Any],
    step: float | str | None,
    dates: str | None,
    decimal: str | None,
    match_case: bool,
) -> Observations:
    """Sort `values`, one for each row, by sequence and time. A step without a row is missing."""
    if step not in (None, "row") and not 0 < as_number(step) < np.inf:
        raise InputError(
            f"{option('step')}: give a positive number, or the word row, not {shown(step)}"
        )
    sequence, names = _sequence_ids(table, roles.get("id"), match_case)
    notes: list[str] = []
    if "time" in roles:
        settings = Settings(dates=dates, decimal=decimal)
        order, advances = _by_time(table, roles["time"], sequence, step, settings, notes)
    else:
        if step not in (None, "row"):
            raise InputError(
                f"{table.name}: {option('step')} needs times; name their column in "
                f"{option('columns')}"
            )
        if "id" not in roles:
            _refuse_empty_rows(table)
        order, advances = np.argsort(sequence, kind="stable"), np.ones(len(table) - 1, np.int64)
    places = np.append(0, advances.cumsum())
    series = np.full(places[-1] + 1, np.nan if values.dtype.kind == "f" else None, values.dtype)
    lines = np.zeros(len(series), np.int64)
    series[places], lines[places] = values[order], table.lines[order]
    bounds = np.append(places[np.diff(sequence[order], prepend=-1) > 0], len(series))
    return Observations(series, bounds, names, table.name, lines, tuple(notes))


def _sequence_ids(
    table: Table, column: str | None, match_case: bool
) -> tuple[Ints, tuple[str, ...]]:
    """Each row's sequence, numbered as they first occur, and their names."""
    if column is None:
        return np.zeros(len(table), np.int64), ("1",)
    codes, cells = pd.factorize(table.columns[column].astype(object))
    keys = [(tidy if match_case else fold)(cell) for cell in cells]
    for k, key in enumerate(keys):
        if key.lower() in NOT_NAMES or is_sheet_error(key):
            what = f"{column!r} is {repr(cells[k]) if key else 'empty'}"
            row = int((codes == k).argmax())
            raise table.refuse(row, f"{what}; say which sequence the row belongs to")
    merged = pd.factorize(np.array(keys, dtype=object))[0]
    first = np.unique(merged, return_index=True)[1]
    return merged[codes], tuple(tidy(cells[k]) for k in first)


def _refuse_empty_rows(table: Table) -> None:
    """Without times, dropping an empty row that stood for a step would shorten a sojourn."""
    gaps = np.diff(table.lines) - 1
    if gaps.sum() > table.skipped and not (len(gaps) > 3 and (gaps == gaps[0]).all()):
        raise table.refuse(
            int((gaps > 0).argmax()) + 1,
            f"an empty row comes before this one or further on; {EMPTY_ROW}",
        )


def _by_time(
    table: Table, column: str, sequence: Ints, step: Any, settings: Settings, notes: list[str]
) -> tuple[Ints, Ints]:
    """The rows in order, and the steps from each to the next."""
    clock = read_clock(table, [column], settings)
    per_unit, unit = (1e6, " seconds") if clock.unit else (clock.per_unit, "")
    notes += clock.notes
    order = np.lexsort((clock.ticks[0], sequence))
    within = np.diff(sequence[order]) == 0
    gaps = np.diff(clock.ticks[0][order]) / per_unit
    if (np.diff(order)[within] < 0).any():
        notes.append(f"The rows were put in the order of {column!r}.")
    for k in np.flatnonzero(within & (gaps == 0)):
        raise table.refuse(
            order[k + 1],
            f"{table.line(order[k])} has the same time; remove one, or name the column that tells "
            f"the sequences apart as the id in {option('columns')}",
        )
    if step is None and within.any():
        # The lower median is a gap that occurs, and the commonest unless most steps are missing.
        usual = np.sort(gaps[within])[(within.sum() - 1) // 2]
        step = 1.0 if (gaps[within] % 1 == 0).all() and gaps[within].min() == 1 else usual
        if step != 1 or clock.unit:
            notes.append(f"One step is {step:g}{unit} of {column!r} (see {option('step')}).")
    advances = np.where(within, gaps / (step or 1), 1)
    whole = np.maximum(np.round(advances), 1)
    for k in np.flatnonzero(np.abs(advances - whole) > _JITTER):
        raise table.refuse(
            order[k + 1],
            f"this comes {gaps[k]:g}{unit} after the time before, which is no whole number of "
            f"steps of {step:g}; correct it, set {option('step')}, or make each row a step with "
            + option(step="row"),
        )
    if (whole - 1).sum() > _MOST_MISSING:
        raise table.refuse(
            order[whole.argmax() + 1],
            f"this comes {whole.max():,.0f} steps after the time before; correct it, or make it "
            "the start of another sequence",
        )
    return order, whole.astype(np.int64)
