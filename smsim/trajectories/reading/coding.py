"""Columns of state names, ids and yes-or-no flags, as integer codes."""

import warnings
from collections.abc import Sequence

import numpy as np
import pandas as pd

from smsim.arrays import Bools, Ints
from smsim.errors import InputError, SmsimWarning, unknown
from smsim.io.names import (
    MISSING,
    as_cell,
    fold,
    match_state,
    natural_order,
    tidy,
)
from smsim.io.table import Table
from smsim.trajectories.reading.misreadings import likely_misspelt
from smsim.trajectories.reading.settings import Settings

EMPTY = -1
CENSORED = -2  # The cell says so in a word.

_CENSORED_WORDS = ("censored", "cens")
_YES, _NO = ("1", "true", "t", "yes", "y"), ("0", "false", "f", "no", "n")
_COMPLETE_WORDS = ("event", "observed", "complete", "completed", "uncensored", "failed", "failure")
_SHEET_ERRORS = ("#div/0!", "#value!", "#ref!", "#name?", "#num!", "#null!")
_TOTALS = ("total", "totals", "grand total", "subtotal", "sum", "average", "mean")
NOT_NAMES = MISSING.union(_CENSORED_WORDS, _SHEET_ERRORS)


def code_states(
    table: Table, columns: Sequence[str], settings: Settings
) -> tuple[tuple[str, ...], list[Ints]]:
    """The states, and each column as indices into them, or EMPTY or CENSORED."""
    factors = [pd.factorize(table.columns[column].astype(object)) for column in columns]
    counts: dict[str, int] = {}
    for codes, cells in factors:
        for cell, count in zip(cells, np.bincount(codes).tolist(), strict=True):
            counts[tidy(cell)] = counts.get(tidy(cell), 0) + count
    if settings.states is None:
        real = {name: count for name, count in counts.items() if _special(name) is None}
        spelling = _merge_spellings(real, "state", table, settings)
        labels = tuple(natural_order(set(spelling.values())))
        index = {label: position for position, label in enumerate(labels)}
        lookup = {name: index[label] for name, label in spelling.items()}
    else:
        labels = tuple(settings.states)
        matched = {name: match_state(name, labels) for name in counts}
        lookup = {name: labels.index(label) for name, label in matched.items() if label is not None}

    exact = {as_cell(label): labels.index(label) for label in settings.states or ()}
    coded = []
    for codes, cells in factors:
        positions = np.empty(len(cells), dtype=np.int64)
        for k, cell in enumerate(cells):
            position = exact.get(cell, lookup.get(name := tidy(cell), _special(name)))
            if position is None:
                raise table.refuse(int((codes == k).argmax()), unknown("state", name, labels))
            positions[k] = position
        coded.append(positions[codes])
    if settings.states is None:
        _warn_of_misspelling(table, labels, coded)
    return labels, coded


def _warn_of_misspelling(table: Table, labels: Sequence[str], coded: list[Ints]) -> None:
    totals = sum(np.bincount(codes[codes >= 0], minlength=len(labels)) for codes in coded)
    counts = dict(zip(labels, np.asarray(totals).tolist(), strict=True))
    for rare, common in list(likely_misspelt(counts).items())[:5]:
        row = table.earliest(np.any([codes == labels.index(rare) for codes in coded], axis=0))
        warnings.warn(
            f"{table.name}, {table.line(row)}: {rare!r} is read as a "
            f"state of its own, but may be a misspelt {common!r} ({counts[rare]:,} against "
            f"{counts[common]:,} cells); correct it, or if it is meant list all with --states",
            SmsimWarning,
            stacklevel=2,
        )


def require_states(
    names: Sequence[str], labels: Sequence[str], option: str, place: str
) -> list[str]:
    """The states that an option names, spelt as in the data."""
    matched = []
    for name in names:
        if (label := match_state(str(name), labels)) is None:
            raise InputError(
                f"{place}: {option} names a state that never occurs: "
                f"{unknown('state', name, labels)}"
            )
        matched.append(label)
    return matched


def code_ids(table: Table, column: str, settings: Settings) -> tuple[list[str], Ints]:
    """The ids in order of first appearance, and the column as indices into them."""
    codes, cells = pd.factorize(table.columns[column].astype(object))
    names = [tidy(cell) for cell in cells]
    counts = dict.fromkeys(names, 0)
    for k, (name, count) in enumerate(zip(names, np.bincount(codes).tolist(), strict=True)):
        if _special(name) == EMPTY:
            row = int((codes == k).argmax())
            raise table.refuse(
                row, f"{column!r} has no value; give the row its id, or remove it if it is no data"
            )
        if name.lower().rstrip(":") in _TOTALS and count == 1:
            raise table.refuse(int((codes == k).argmax()), "this is a row of totals; remove it")
        counts[name] += count
    spelling = _merge_spellings(counts, "id", table, settings)
    merged, ids = pd.factorize(np.array([spelling[name] for name in names], dtype=object))
    return list(ids), merged[codes].astype(np.int64)


def code_flags(table: Table, column: str, yes_is_censored: bool) -> Bools:
    """Where the column says that a sojourn is censored."""
    codes, cells = pd.factorize(table.columns[column].astype(object))
    meaning = dict.fromkeys(_YES, yes_is_censored) | dict.fromkeys(_NO, not yes_is_censored)
    meaning |= dict.fromkeys(_CENSORED_WORDS, True) | dict.fromkeys(_COMPLETE_WORDS, False)
    if yes_is_censored:
        meaning |= {"": False, "x": True}
    for k, cell in enumerate(cells):
        if fold(cell) not in meaning:
            raise table.refuse(
                int((codes == k).argmax()),
                f"{cell!r} under {column!r} does not say whether the sojourn is censored; write "
                f"{int(yes_is_censored)} if it is and {int(not yes_is_censored)} if not, or "
                "rename the column if it means something else",
            )
    return np.array([meaning[fold(cell)] for cell in cells])[codes]


def _special(name: str) -> int | None:
    if name.lower() in MISSING or name.lower() in _SHEET_ERRORS:
        return EMPTY
    return CENSORED if name.lower() in _CENSORED_WORDS else None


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
        warnings.warn(
            f"{table.name}: read the {kind} {', '.join(merged[:5])}{more}; "
            "--match-case keeps such spellings apart",
            SmsimWarning,
            stacklevel=2,
        )
    return spelling
