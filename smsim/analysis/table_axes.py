"""The columns of a table made elsewhere, as the dimensions and the replications of a dataset."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from smsim.analysis import estimate_groups
from smsim.analysis.wording import listed, point_text
from smsim.arrays import Ints
from smsim.errors import InputError, option
from smsim.io.names import fold, tidy
from smsim.io.numbers import is_number, missing_cells, read_numbers
from smsim.io.table import Table

# The names under which a column is found without being named.
ROLES = {
    "estimate": ("estimate", "est", "b", "theta", "theta hat", "beta hat", "coef", "value"),
    "std_error": ("std error", "se", "std err", "standard error"),
    "lower": ("lower", "ci lower", "lower ci", "conf low", "lcl"),
    "upper": ("upper", "ci upper", "upper ci", "conf high", "ucl"),
    "truth": ("truth", "true", "true value"),
    "estimator": ("estimator", "method"),
    "replication": ("replication", "rep", "repetition", "dataset", "sim", "iteration", "idrep"),
    "horizon": ("horizon",),
}
PARAMETERS = ("quantity", "term", "parameter", "par", "param", "estimand", "coefficient")
_CASES = (*PARAMETERS, "scenario", "state", "source", "target", "trajectories")
_MOST_VALUES = 50_000_000

Axes = dict[str, tuple[Ints, np.ndarray]]


def axes_of(
    table: Table, roles: Mapping[str, str], groups: Mapping[str, str], decimal: str | None
) -> tuple[Axes, dict[str, Any], Ints, Ints]:
    """The dimensions, further coordinates, and each row's cell among them and its scenario."""
    axes = {}
    for name in (name for name in ("estimator", "horizon") if name in roles):
        _refuse_empty(table, roles[name])
        axes[name] = _labels(table, roles[name], decimal, numeric=name != "estimator")
    cases = {name: _labels(table, each, decimal) for name, each in groups.items() if name != "t"}
    coords: dict[str, Any] = {}
    case = np.zeros(len(table), dtype=np.int64)
    if cases:
        dim, case, coords = _case_axis(cases)
        axes[dim] = case, coords.pop(dim)
    if "t" in groups:
        _refuse_empty(table, groups["t"])
        axes["t"] = _labels(table, groups["t"], decimal)
    cell = np.zeros(len(table), dtype=np.int64)
    for codes, labels in axes.values():
        cell = cell * len(labels) + codes
    return axes, coords, cell, case


def groups_of(table: Table, roles: Mapping[str, str], by: Sequence[str]) -> dict[str, str]:
    """The columns that tell points apart, under the names of their dimensions."""
    groups = {dimension_name(table.require(name)): table.require(name) for name in by}
    for name in _CASES:
        if (column := table.find(name)) and column not in groups.values():
            groups[name] = column
    # Regression output calls its test statistic t, but then hardly a value is there twice.
    column = table.find("t")
    if column and column not in groups.values() and 2 * count_distinct(table, column) <= len(table):
        groups["t"] = column
    taken = [column for role, column in roles.items() if role != "truth"]
    return {name: column for name, column in groups.items() if column not in taken}


def dimension_name(column: str) -> str:
    reserved = (*ROLES, "p_value", "rows", "case", "interval", "truth_varies")
    return f"{column} (group)" if column in reserved else column


def _refuse_empty(table: Table, column: str) -> None:
    if (empty := table.columns[column] == "").any():
        raise table.refuse(int(empty.argmax()), f"{column!r} is empty; fill it in")


def count_distinct(table: Table, column: str) -> int:
    return len(set(table.columns[column].tolist()))


def _labels(
    table: Table, column: str, decimal: str | None, numeric: bool = True
) -> tuple[Ints, np.ndarray]:
    """Each row's place among a column's labels: numbers in order, names as they first come."""
    cells = table.columns[column]
    codes, texts = pd.factorize(cells.astype(object))
    if numeric and all(map(is_number, texts)) and not missing_cells(cells).any():
        values = read_numbers(table, column, decimal=decimal, missing=True)
        numbers, codes = np.unique(values, return_inverse=True)
        return codes, numbers.astype(np.int64) if (numbers % 1 == 0).all() else numbers
    spellings: dict[str, str] = {}
    names = [spellings.setdefault(fold(text), tidy(text)) for text in texts]
    merged, labels = pd.factorize(np.array(names, dtype=object))
    return merged[codes], labels


def _case_axis(cases: Mapping[str, tuple[Ints, np.ndarray]]) -> tuple[str, Ints, dict[str, Any]]:
    """One dimension for the combinations that occur, with each column as a coordinate on it."""
    if len(cases) == 1:
        ((name, (codes, labels)),) = cases.items()
        return name, codes, {name: labels}
    stacked = np.column_stack([codes for codes, _ in cases.values()])
    combinations, codes = np.unique(stacked, axis=0, return_inverse=True)
    parts = {name: cases[name][1][combinations[:, i]] for i, name in enumerate(cases)}
    texts = [
        point_text(dict(zip(parts, row, strict=True))) for row in zip(*parts.values(), strict=True)
    ]
    coords = {name: ("case", labels) for name, labels in parts.items()}
    return "case", codes.ravel(), {"case": np.array(texts, dtype=object), **coords}


def replications_of(
    table: Table, roles: Mapping[str, str], cell: Ints, case: Ints, unused: list[str], by: list[str]
) -> Ints:
    """Each row's replication, counted from 0 within its scenario."""
    if "replication" not in roles:
        return pd.Series(cell).groupby(cell).cumcount().to_numpy()
    _refuse_empty(table, roles["replication"])
    codes, _ = _labels(table, roles["replication"], None)
    again = pd.DataFrame({"cell": cell, "code": codes}).duplicated().to_numpy()
    if again.any():
        row = int(again.argmax())
        first = int(((cell == cell[row]) & (codes == codes[row])).argmax())
        remedy = "remove one of them"
        group = estimate_groups.split(cell, codes)
        if others := estimate_groups.separating_columns(table, unused, group):
            remedy = f"name the columns that tell them apart, as in {option(by=[*by, *others])}"
        which = f"{roles['replication']} {table.columns[roles['replication']][row]}"
        raise table.refuse(row, f"{which} is also on {table.line(first)}; {remedy}")
    return pd.Series(codes).groupby(case).rank(method="dense").to_numpy(np.int64) - 1


def notes_on(
    table: Table, roles: Mapping[str, str], groups: list[str], unused: list[str]
) -> list[str]:
    taken = [f"{role} from {column!r}" for role, column in roles.items()]
    taken += [f"scenarios from {listed(list(map(repr, groups)), 9)}"] if groups else []
    notes = [*table.notes, f"Read {len(table):,} rows: {', '.join(taken)}."]
    if shown := [repr(name) for name in unused if name != table.row_names]:
        notes.append(
            f"Columns not used: {listed(shown, 9)}. If one marks scenarios, use {option('by')}."
        )
    if "replication" not in roles and {"estimator", "horizon"} & roles.keys():
        notes.append("There is no replication column, so rows are paired by their order.")
    return notes


def full_shape(table: Table, axes: Axes, replication: Ints) -> tuple[int, int]:
    """The numbers of cells and of replications. Refuses far more values than the table has rows."""
    full = math.prod(len(labels) for _, labels in axes.values()), int(replication.max()) + 1
    if math.prod(full) > max(_MOST_VALUES, 2 * len(table)):
        raise InputError(
            f"{table.name}: {listed(list(axes), 9)} make {full[0]:,} cells of {full[1]:,} "
            f"replications, for only {len(table):,} rows; check {option('by')} and "
            f"{option('columns')}"
        )
    return full
