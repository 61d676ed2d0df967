"""Estimates made elsewhere: a table with a row for each, read into a dataset and summarized."""

from __future__ import annotations

import math
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from smsim.analysis import estimate_groups
from smsim.analysis.measures.summary import COUNTS
from smsim.analysis.measures.tables import frame_of
from smsim.analysis.wording import listed, point_text
from smsim.arrays import Floats, Ints
from smsim.errors import InputError, SmsimWarning, option, unknown
from smsim.io.names import column_key, fold, tidy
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
_PARAMETERS = ("quantity", "term", "parameter", "par", "param", "estimand", "coefficient")
_CASES = (*_PARAMETERS, "scenario", "state", "source", "target", "trajectories")
_SAMPLED = ("estimate", "std_error", "lower", "upper")
_MOST_VALUES = 50_000_000


def read_estimates(
    source: Source,
    truth: float | str | Mapping[str, float] | None = None,
    *,
    columns: Mapping[str, str] | None = None,
    by: Sequence[str] = (),
    decimal: str | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
) -> xr.Dataset:
    """Read a table of estimates (CSV, a workbook or a DataFrame) for `summarize` and `check`.

    Parameters
    ----------
    source : path or DataFrame
        A row for each estimate.
    truth : float, str or mapping, optional
        The true value, its column, or a value for each parameter, as ``{"slope": 2}``. A column
        may give each row its own truth. The estimates and intervals are then moved so that each
        keeps its error about the mean truth.
    columns : mapping, optional
        The column for each role whose name is not a usual one: estimate, std_error, lower, upper,
        estimator, replication and horizon.
    by : sequence of str
        The columns that tell scenarios apart.
    decimal, sheet, encoding : str, optional
        As in `smsim.read_trajectories`.

    Returns
    -------
    xarray.Dataset
        `estimate`, `truth` and the other roles. ``attrs["notes"]`` says how the table was read.

    Examples
    --------
    >>> import pandas as pd
    >>> table = pd.DataFrame({"par": ["slope", "shift"] * 2, "b": [2.1, -1.1, 1.8, -0.9]})
    >>> read_estimates(table, {"slope": 2, "shift": -1})["truth"].sel(par="slope").item()
    2.0
    """
    by = [by] if isinstance(by, str) else list(by)
    named = dict(columns or {}) | ({"truth": truth} if isinstance(truth, str) else {})
    expected = [*named.values(), *by, *(name for names in ROLES.values() for name in names)]
    table = read_table(source, expected, sheet=sheet, encoding=encoding)
    roles = _roles(table, named, [table.require(name) for name in by], truth is not None)
    groups = _groups(table, roles, by)
    sampled = {
        role: read_numbers(table, roles[role], decimal=decimal, missing=True)
        for role in _SAMPLED
        if role in roles
    }
    _check_errors(table, roles, sampled)
    exact = _truths(table, truth, roles, groups, decimal)
    axes, coords, cell, case = _axes(table, roles, groups, decimal)
    if "truth" in roles and estimate_groups.is_designed(exact, cell):
        groups[_dimension(roles["truth"])] = roles["truth"]
        axes, coords, cell, case = _axes(table, roles, groups, decimal)
    unused = [name for name in table.columns if name not in (*roles.values(), *groups.values())]
    replication = _replications(table, roles, cell, case, unused, by)
    shape = tuple(len(labels) for _, labels in axes.values())
    full = (math.prod(shape), int(replication.max()) + 1)
    if math.prod(full) > max(_MOST_VALUES, 2 * len(table)):
        raise InputError(
            f"{table.name}: {listed(list(axes), 9)} make {full[0]:,} cells of {full[1]:,} "
            f"replications, for only {len(table):,} rows; check {option('by')} and "
            f"{option('columns')}"
        )
    truths, varies = estimate_groups.cell_truths(exact, cell, full[0])
    shift = np.where(varies[cell], truths[cell] - exact, 0)
    estimate_groups.warn_of_pooling(table, unused, cell, sampled["estimate"] + shift, by)
    variables = {}
    for role, numbers in sampled.items():
        values = np.full(full, np.nan)
        values[cell, replication] = numbers if role == "std_error" else numbers + shift
        variables[role] = (*axes, "replication"), values.reshape(*shape, -1)
    variables["truth"] = tuple(axes), truths.reshape(shape)
    variables["rows"] = tuple(axes), np.bincount(cell, minlength=full[0]).reshape(shape)
    coords |= {name: labels for name, (_, labels) in axes.items()}
    notes = _notes(table, roles, list(groups.values()), unused)
    if varies.any():
        variables["truth_varies"] = tuple(axes), varies.reshape(shape)
        notes.append(
            f"Each row has its own truth, under {roles['truth']!r}. The truth shown is their mean, "
            "the spread is that of the errors, and power is left out."
        )
    return xr.Dataset(variables, coords, {"notes": "\n".join(notes)})


def _truths(
    table: Table,
    truth: float | str | Mapping[str, float] | None,
    roles: Mapping[str, str],
    groups: dict[str, str],
    decimal: str | None,
) -> Floats:
    """Each row's true value. The column whose names a table of truths uses is added to `groups`."""
    if "truth" in roles:
        return read_numbers(table, roles["truth"], decimal=decimal, missing=True)
    if isinstance(truth, Mapping):
        labels = [roles[role] for role in ("estimator", "horizon") if role in roles]
        free = [name for name in table.columns if name not in (*roles.values(), table.row_names)]
        column = estimate_groups.column_of_names(table, truth, [*groups.values(), *free, *labels])
        if column not in (*groups.values(), *labels):
            groups[_dimension(column)] = column
        return estimate_groups.truths_by_name(table, column, truth)
    for column in groups.values():
        if column_key(column) in _PARAMETERS and _distinct(table, column) > 1:
            names = list(dict.fromkeys(table.columns[column].tolist()))
            warnings.warn(
                f"{table.name}: one true value is used for every {column!r}; if they differ, give "
                f"one for each, as in {option(truth=dict.fromkeys(names[:4], truth))}",
                SmsimWarning,
                stacklevel=3,
            )
    return np.full(len(table), truth, dtype=float)


def _axes(
    table: Table, roles: Mapping[str, str], groups: Mapping[str, str], decimal: str | None
) -> tuple[dict[str, tuple[Ints, np.ndarray]], dict[str, Any], Ints, Ints]:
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


def _roles(
    table: Table, named: Mapping[str, str], by: list[str], truth_given: bool
) -> dict[str, str]:
    for role in named.keys() - ROLES.keys():
        raise InputError(f"{option('columns')}: {unknown('role', role, ROLES)}")
    roles = {role: table.require(name) for role, name in named.items()}
    for role, names in ROLES.items():
        if role in roles or (role == "truth" and truth_given):
            continue
        found = list(dict.fromkeys(filter(None, map(table.find, names))))
        taken = [*roles.values(), *(by if role != "truth" else ())]
        found = [column for column in found if column not in taken]
        if len(found) > 1 and table.find(names[0]) not in found:
            raise InputError(
                f"{table.name}: {found[0]!r} and {found[1]!r} could both be the {role}; "
                f"choose one, as in {option(columns={**named, role: found[0]})}"
            )
        if found:
            roles[role] = found[0]
    if "estimate" not in roles:
        raise InputError(
            f"{table.name}: none of the columns {listed(list(table.columns), 12)} is known as the "
            f"estimate; name it, as in {option(columns={'estimate': 'NAME', 'std_error': 'NAME'})}"
        )
    if not truth_given and "truth" not in roles:
        raise InputError(
            f"{table.name}: give the true value, or its column, with {option('truth')}"
        )
    if ("lower" in roles) != ("upper" in roles):
        raise InputError(
            f"{table.name}: only one end of the intervals was found; "
            f"name both, as in {option(columns={'lower': 'NAME', 'upper': 'NAME'})}"
        )
    return roles


def _groups(table: Table, roles: Mapping[str, str], by: Sequence[str]) -> dict[str, str]:
    """The columns that tell points apart, under the names of their dimensions."""
    groups = {_dimension(table.require(name)): table.require(name) for name in by}
    for name in _CASES:
        if (column := table.find(name)) and column not in groups.values():
            groups[name] = column
    # Regression output calls its test statistic t, but then hardly a value is there twice.
    column = table.find("t")
    if column and column not in groups.values() and 2 * _distinct(table, column) <= len(table):
        groups["t"] = column
    taken = [column for role, column in roles.items() if role != "truth"]
    return {name: column for name, column in groups.items() if column not in taken}


def _dimension(column: str) -> str:
    reserved = (*ROLES, "rows", "case", "interval", "truth_varies")
    return f"{column} (group)" if column in reserved else column


def _refuse_empty(table: Table, column: str) -> None:
    if (empty := table.columns[column] == "").any():
        raise table.refuse(int(empty.argmax()), f"{column!r} is empty; fill it in")


def _distinct(table: Table, column: str) -> int:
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


def _replications(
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
        mend = "remove one of them"
        group = estimate_groups.split(cell, codes)
        if others := estimate_groups.separating_columns(table, unused, group):
            mend = f"name the columns that tell them apart, as in {option(by=[*by, *others])}"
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


def _notes(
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
