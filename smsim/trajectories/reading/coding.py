"""Columns of state names and of ids, as integer codes."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from smsim.arrays import Ints
from smsim.errors import InputError, option, unknown
from smsim.io.names import (
    MISSING,
    as_cell,
    fold,
    is_sheet_error,
    match_state,
    natural_order,
    tidy,
)
from smsim.io.table import Table, factorize
from smsim.trajectories.reading.advice import warn
from smsim.trajectories.reading.misreadings import likely_misspelt
from smsim.trajectories.reading.settings import Settings

EMPTY = -1
CENSORED = -2  # The cell says so in a word.

CENSORED_WORDS = frozenset(
    {"censored", "cens", "censor", "censoring", "(censored)", "right censored", "right-censored"}
)
# An estimate has an entry for every pair of states. More names than this are free text.
MOST_STATES = 2_000
_SERIAL = re.compile(r"([A-Za-z][A-Za-z_-]*)?[0-9][\w-]*", re.ASCII)  # an id that needs no tidying
_TOTALS = ("total", "totals", "grand total", "subtotal", "sum", "average", "mean")
NOT_NAMES = MISSING | CENSORED_WORDS


def code_states(
    table: Table,
    columns: Sequence[str],
    settings: Settings,
    first_leads: bool = False,
    *,
    empty: Sequence[str] = (),
    dtype: Any = np.int64,
) -> tuple[tuple[str, ...], list[Ints]]:
    """The states, and each column as indices into them, or EMPTY or CENSORED.

    States are sorted, but for that of the very first cell if `first_leads`. `empty` lists further
    spellings of an empty cell.
    """
    factors = [
        (codes.astype(dtype), cells)
        for codes, cells in (factorize(table.columns[name]) for name in columns)
    ]
    marks = dict.fromkeys(empty, EMPTY)
    marks |= dict.fromkeys(map(fold, settings.censor_codes), CENSORED)

    def special(name: str) -> int | None:
        return marks.get(fold(name), _special(name)) if marks else _special(name)

    if settings.states is None:
        _refuse_free_text(table, columns, [cells for _, cells in factors])
    counts: dict[str, int] = {}
    for codes, cells in factors:
        for cell, count in zip(cells, np.bincount(codes).tolist(), strict=True):
            counts[tidy(cell)] = counts.get(tidy(cell), 0) + count
    if settings.states is None:
        real = {name: count for name, count in counts.items() if special(name) is None}
        spelling = _merge_spellings(real, "state", table, settings)
        lead = spelling.get(tidy(factors[0][1][0])) if first_leads else None
        labels = tuple(sorted(natural_order(set(spelling.values())), key=lambda x: x != lead))
        index = {label: position for position, label in enumerate(labels)}
        lookup = {name: index[label] for name, label in spelling.items()}
    else:
        labels = tuple(settings.states)
        matched = {name: match_state(name, labels) for name in counts}
        lookup = {name: labels.index(label) for name, label in matched.items() if label is not None}

    exact = {as_cell(label): labels.index(label) for label in settings.states or ()}
    coded = []
    for column, (codes, cells) in zip(columns, factors, strict=True):
        positions = np.empty(len(cells), dtype=dtype)
        for k, cell in enumerate(cells):
            position = exact.get(cell, lookup.get(name := tidy(cell), special(name)))
            if is_sheet_error(cell) and cell not in exact:
                raise refuse_sheet_error(table, column, int((codes == k).argmax()))
            if position is None:
                raise table.refuse(int((codes == k).argmax()), unknown("state", name, labels))
            positions[k] = position
        coded.append(positions[codes])
    if settings.states is None:
        _warn_of_misspelling(table, labels, coded)
    return labels, coded


def refuse_sheet_error(table: Table, column: str, row: int) -> InputError:
    """The error for a cell such as #REF!."""
    cell = table.columns[column][row]
    return table.refuse(
        row, f"{cell!r} under {column!r} is a spreadsheet's error; correct the cell"
    )


def _refuse_free_text(table: Table, columns: Sequence[str], distinct: list[np.ndarray]) -> None:
    count = len(set().union(*distinct))
    if count > MOST_STATES:
        column = max(zip(map(len, distinct), columns, strict=True))[1]
        raise InputError(
            f"{table.name}: {column!r} would make {count:,} states, and the limit is "
            f"{MOST_STATES:,}; if it holds free text or measurements, name the column of states "
            f"with {option('columns')}, or group its values"
        )


def _warn_of_misspelling(table: Table, labels: Sequence[str], coded: list[Ints]) -> None:
    totals = sum(np.bincount(codes[codes >= 0], minlength=len(labels)) for codes in coded)
    counts = dict(zip(labels, np.asarray(totals).tolist(), strict=True))
    for rare, common in list(likely_misspelt(counts).items())[:5]:
        row = table.earliest(np.any([codes == labels.index(rare) for codes in coded], axis=0))
        warn(
            f"{table.name}, {table.line(row)}: {rare!r} is read as a "
            f"state of its own, but may be a misspelt {common!r} ({counts[rare]:,} against "
            f"{counts[common]:,} cells); correct it, or if it is meant list all with "
            + option("states")
        )


def require_states(
    names: Sequence[str], labels: Sequence[str], given_as: str, place: str
) -> list[str]:
    """The states that an option names, spelt as in the data."""
    matched = []
    for name in names:
        if (label := match_state(str(name), labels)) is None:
            raise InputError(
                f"{place}: {given_as} names a state that never occurs: "
                f"{unknown('state', name, labels)}"
            )
        matched.append(label)
    return matched


def code_ids(table: Table, column: str, settings: Settings) -> tuple[np.ndarray, Ints]:
    """The ids in order of first appearance, and the column as indices into them."""
    codes, cells = factorize(table.columns[column])
    if all(map(_SERIAL.fullmatch, cells)) and len(set(map(str.lower, cells))) == len(cells):
        return cells, codes
    refuse_totals(table, column)
    names = [tidy(cell) for cell in cells]
    counts = dict.fromkeys(names, 0)
    for k, (name, count) in enumerate(zip(names, np.bincount(codes).tolist(), strict=True)):
        if _special(name) == EMPTY:
            row = int((codes == k).argmax())
            held = f", only {name!r}" if name else ""
            raise table.refuse(
                row,
                f"{column!r} has no value{held}; give the row its id or remove it",
            )
        counts[name] += count
    spelling = _merge_spellings(counts, "id", table, settings)
    merged, ids = pd.factorize(np.array([spelling[name] for name in names], dtype=object))
    return ids, merged[codes].astype(np.int64)


def refuse_totals(table: Table, column: str) -> None:
    """Refuse a single row whose id is a word such as `Total`."""
    cells = table.columns[column]
    wordy = np.flatnonzero(np.strings.rstrip(cells, "0123456789") == cells)
    names = [cell.lower().rstrip(":") for cell in cells[wordy].tolist()]
    for word in (word for word in _TOTALS if names.count(word) == 1):
        raise table.refuse(wordy[names.index(word)], "this is a row of totals; remove it")


def _special(name: str) -> int | None:
    if name.lower() in MISSING or is_sheet_error(name):
        return EMPTY
    return CENSORED if name.lower() in CENSORED_WORDS else None


def _merge_spellings(
    counts: dict[str, int], kind: str, table: Table, settings: Settings
) -> dict[str, str]:
    """Map each name to the commonest of the spellings that differ from it in case alone."""
    if settings.match_case:
        return {name: name for name in counts}
    commonest: dict[str, str] = {}
    by_count = sorted(counts, key=counts.__getitem__, reverse=True)
    spelling = {name: commonest.setdefault(fold(name), name) for name in by_count}
    if merged := [f"{old!r} as {new!r}" for old, new in spelling.items() if old != new]:
        more = f" and {len(merged) - 5:,} more" if len(merged) > 5 else ""
        warn(
            f"{table.name}: read the {kind} {', '.join(merged[:5])}{more}; "
            f"{option(match_case=True)} keeps such spellings apart"
        )
    return spelling
