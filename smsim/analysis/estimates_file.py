"""Estimates made elsewhere: a table with a row for each, read into a dataset and summarized."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from smsim.analysis.measures.summary import COUNTS
from smsim.analysis.measures.tables import frame_of
from smsim.analysis.wording import listed, point_text
from smsim.arrays import Floats, Ints
from smsim.errors import InputError, unknown
from smsim.io.names import fold, tidy
from smsim.io.numbers import is_number, missing_cells, read_numbers
from smsim.io.table import Source, Table, read_table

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
_CASES = ("quantity", "term", "parameter", "scenario", "state", "source", "target", "trajectories")
_SAMPLED = ("estimate", "std_error", "lower", "upper")
_MOST_VALUES = 50_000_000


def read_estimates(
    source: Source,
    truth: float | str | None = None,
    *,
    columns: Mapping[str, str] | None = None,
    by: Sequence[str] = (),
    decimal: str | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
) -> xr.Dataset:
    """Read a table of estimates (CSV, a workbook or a DataFrame) for `summarize` and `check`.

    `truth` is a number or a column. `columns` names those of `ROLES` that have unusual names, and
    `by` those that tell scenarios apart. attrs["notes"] says how the columns were taken.
    """
    named = dict(columns or {}) | ({"truth": truth} if isinstance(truth, str) else {})
    expected = [*named.values(), *by, *(name for names in ROLES.values() for name in names)]
    table = read_table(source, expected, sheet=sheet, encoding=encoding)
    roles = _roles(table, named, [table.require(name) for name in by], truth)
    groups = _groups(table, roles, by)

    def numbers(role: str) -> Floats:
        return read_numbers(table, roles[role], decimal=decimal, missing=True)

    axes: dict[str, tuple[Ints, np.ndarray]] = {
        name: _labels(table, roles[name], decimal, numeric=name != "estimator")
        for name in ("estimator", "horizon")
        if name in roles
    }
    curve = groups.pop("t", None)
    cases = {name: _labels(table, column, decimal) for name, column in groups.items()}
    coords: dict[str, Any] = {}
    case = np.zeros(len(table), dtype=np.int64)
    if cases:
        dim, case, coords = _case_axis(cases)
        axes[dim] = case, coords.pop(dim)
    if curve:
        axes["t"] = _labels(table, curve, decimal)
    shape = tuple(len(labels) for _, labels in axes.values())
    cell = np.zeros(len(table), dtype=np.int64)
    for codes, labels in axes.values():
        cell = cell * len(labels) + codes
    replication = _replications(table, roles, cell, case)
    full = (math.prod(shape), int(replication.max()) + 1)
    if math.prod(full) > max(_MOST_VALUES, 2 * len(table)):
        raise InputError(
            f"{table.name}: {listed(list(axes), 9)} make {full[0]:,} cells of {full[1]:,} "
            f"replications, for only {len(table):,} rows; check --by and --columns"
        )
    variables = {}
    for role in (role for role in _SAMPLED if role in roles):
        values = np.full(full, np.nan)
        values[cell, replication] = numbers(role)
        variables[role] = (*axes, "replication"), values.reshape(*shape, -1)
    _check_errors(table, roles, {role: numbers(role) for role in _SAMPLED[1:] if role in roles})
    exact = numbers("truth") if "truth" in roles else np.full(len(table), truth, dtype=float)
    variables["truth"] = tuple(axes), _cell_truths(table, exact, cell, full[0]).reshape(shape)
    variables["rows"] = tuple(axes), np.bincount(cell, minlength=full[0]).reshape(shape)
    coords |= {name: labels for name, (_, labels) in axes.items()}
    notes = _notes(table, roles, [*groups.values(), *filter(None, [curve])])
    return xr.Dataset(variables, coords, {"notes": "\n".join(notes)})


def _roles(
    table: Table, named: Mapping[str, str], by: list[str], truth: float | str | None
) -> dict[str, str]:
    for role in named.keys() - ROLES.keys():
        raise InputError(f"columns: {unknown('role', role, ROLES)}")
    roles = {role: table.require(name) for role, name in named.items()}
    for role, names in ROLES.items():
        if role in roles or (role == "truth" and truth is not None):
            continue
        found = list(dict.fromkeys(filter(None, map(table.find, names))))
        found = [column for column in found if column not in (*roles.values(), *by)]
        if len(found) > 1 and table.find(names[0]) not in found:
            raise InputError(
                f"{table.name}: {found[0]!r} and {found[1]!r} could both be the {role}; "
                f"choose one, as in --columns '{role}={found[0]}'"
            )
        if found:
            roles[role] = found[0]
    if "estimate" not in roles:
        raise InputError(
            f"{table.name}: none of the columns {listed(list(table.columns), 12)} is known as the "
            "estimate; name it, as in --columns estimate=NAME,std_error=NAME"
        )
    if truth is None and "truth" not in roles:
        raise InputError(f"{table.name}: give the true value, or its column, with --truth")
    if ("lower" in roles) != ("upper" in roles):
        raise InputError(
            f"{table.name}: only one end of the intervals was found; "
            "name both, as in --columns lower=NAME,upper=NAME"
        )
    return roles


def _groups(table: Table, roles: Mapping[str, str], by: Sequence[str]) -> dict[str, str]:
    """The columns that tell points apart, under the names of their dimensions."""
    groups = {table.require(name): table.require(name) for name in by}
    for name in groups.keys() & {*ROLES, "rows", "case", "interval"}:
        if groups[name] not in roles.values():
            groups[f"{name} (group)"] = groups.pop(name)
    for name in _CASES:
        if (column := table.find(name)) and column not in groups.values():
            groups[name] = column
    # Regression output calls its test statistic t, but then hardly a value is there twice.
    column = table.find("t")
    if column and column not in groups.values() and 2 * _distinct(table, column) <= len(table):
        groups["t"] = column
    return {name: column for name, column in groups.items() if column not in roles.values()}


def _distinct(table: Table, column: str) -> int:
    return len(set(table.columns[column].tolist()))


def _labels(
    table: Table, column: str, decimal: str | None, numeric: bool = True
) -> tuple[Ints, np.ndarray]:
    """Each row's place among a column's labels: numbers in order, names as they first come."""
    cells = table.columns[column]
    if (empty := cells == "").any():
        raise table.refuse(int(empty.argmax()), f"{column!r} is empty; fill it in")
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


def _replications(table: Table, roles: Mapping[str, str], cell: Ints, case: Ints) -> Ints:
    """Each row's replication, counted from 0 within its scenario."""
    if "replication" not in roles:
        return pd.Series(cell).groupby(cell).cumcount().to_numpy()
    codes, _ = _labels(table, roles["replication"], None)
    again = pd.DataFrame({"cell": cell, "code": codes}).duplicated().to_numpy()
    if again.any():
        row = int(again.argmax())
        first = int(((cell == cell[row]) & (codes == codes[row])).argmax())
        others = [
            name
            for name, cells in table.columns.items()
            if name not in roles.values() and cells[row] != cells[first]
        ]
        mend = "remove one of them"
        if others:
            mend = f"name the columns that tell them apart, as in --by '{others[0]}'"
        which = f"{roles['replication']} {table.columns[roles['replication']][row]}"
        raise table.refuse(row, f"{which} is also on {table.line(first)}; {mend}")
    return pd.Series(codes).groupby(case).rank(method="dense").to_numpy(np.int64) - 1


def _check_errors(table: Table, roles: Mapping[str, str], values: Mapping[str, Floats]) -> None:
    if "std_error" in values and (wrong := values["std_error"] < 0).any():
        message = f"the standard error under {roles['std_error']!r} is below 0; correct the cell"
        raise table.refuse(int(wrong.argmax()), message)
    if "lower" in values and (wrong := values["lower"] > values["upper"]).any():
        message = f"{roles['lower']!r} is above {roles['upper']!r}; correct the row"
        raise table.refuse(int(wrong.argmax()), message)


def _cell_truths(table: Table, exact: Floats, cell: Ints, cells: int) -> Floats:
    truths = np.full(cells, np.nan)
    known = np.flatnonzero(~np.isnan(exact))[::-1]
    truths[cell[known]] = exact[known]
    if (wrong := known[exact[known] != truths[cell[known]]]).size:
        row = int(wrong[-1])
        raise table.refuse(
            row,
            f"the true value is {exact[row]:g}, but {truths[cell[row]]:g} on an earlier row of the "
            "same scenario; name the columns that tell scenarios apart with --by",
        )
    return truths


def _notes(table: Table, roles: Mapping[str, str], groups: list[str]) -> list[str]:
    taken = [f"{role} from {column!r}" for role, column in roles.items()]
    taken += [f"scenarios from {listed(list(map(repr, groups)), 9)}"] if groups else []
    notes = [*table.notes, f"Read {len(table):,} rows: {', '.join(taken)}."]
    if unused := [repr(name) for name in table.columns if name not in (*roles.values(), *groups)]:
        notes.append(f"Columns not used: {listed(unused, 9)}. If one marks scenarios, use --by.")
    if "replication" not in roles and {"estimator", "horizon"} & roles.keys():
        notes.append("There is no replication column, so rows are paired by their order.")
    return notes


def frame_by_rows(estimates: xr.Dataset, summary: xr.Dataset) -> pd.DataFrame:
    """The summary of what `read_estimates` read. A row that the file lacks is not undefined."""
    absent = estimates.sizes["replication"] - estimates["rows"]
    counts = {name: summary[name] - absent for name in COUNTS if name in summary}
    frame = frame_of(summary.assign(counts).assign(replications=estimates["rows"]))
    frame.insert(list(frame).index("undefined"), "replications", frame.pop("replications"))
    if "case" in summary.sizes:
        place, cases = list(frame).index("case"), frame.pop("case").to_numpy()
        for name in reversed([n for n in summary["case"].coords if n != "case"]):
            frame.insert(place, name, summary[name].sel(case=cases).values)
    return frame[frame["replications"] > 0].reset_index(drop=True)
