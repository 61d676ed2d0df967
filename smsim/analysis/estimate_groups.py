"""Which columns of a table of estimates tell scenarios apart, and each scenario's truth."""

import warnings
from collections.abc import Iterable, Mapping

import numpy as np
import pandas as pd
from scipy.special import fdtrc

from smsim.arrays import Floats, Ints
from smsim.errors import InputError, SmsimWarning, option, unknown
from smsim.io.names import fold
from smsim.io.table import Table

_MOST_LEVELS = 50  # A column with more values than this is hardly a factor of a design.
_SURELY_DIFFERENT = 1e-6  # The p-value under which levels of unequal size are called scenarios.


def split(group: Ints, values: np.ndarray) -> Ints:
    """The groups, divided further by `values` and numbered from 0."""
    codes, distinct = pd.factorize(values.astype(object), use_na_sentinel=False)
    return pd.factorize(group * len(distinct) + codes)[0]


def separating_columns(table: Table, unused: Iterable[str], group: Ints) -> list[str]:
    """The fewest unused columns found that leave one row in each group; none if none do.

    Row names and results differ on nearly every row, and so would make each row a scenario.
    """
    sizes = {name: len(set(table.columns[name].tolist())) for name in unused}
    factors = [name for name in sizes if name != table.row_names and sizes[name] > 1]
    factors = [name for name in factors if 2 * sizes[name] <= len(table)] or factors

    def separate(names: list[str]) -> bool:
        finer = group
        for name in names:
            finer = split(finer, table.columns[name])
        return finer.max() + 1 == len(table)

    if not factors or not separate(factors):
        return []
    for name in sorted(factors, key=sizes.__getitem__)[::-1]:
        if (others := [other for other in factors if other != name]) and separate(others):
            factors = others
    return factors


def warn_of_pooling(
    table: Table, unused: Iterable[str], cell: Ints, errors: Floats, by: list[str]
) -> None:
    """Warn of an unused column that splits scenarios evenly, or into parts that surely differ."""
    known = np.isfinite(errors)
    cells, found = len(np.unique(cell)), []

    def within(group: Ints) -> float:
        values = pd.Series(errors[known])
        return float(((values - values.groupby(group[known]).transform("mean")) ** 2).sum())

    for name in unused:
        finer = split(cell, table.columns[name])
        sizes = np.bincount(finer)
        if not cells < len(sizes) <= min(len(table) // 2, _MOST_LEVELS * cells):
            continue
        between, rest = len(sizes) - cells, max(known.sum() - len(sizes), 1)
        left = max(within(finer), np.finfo(float).tiny)
        with np.errstate(over="ignore"):
            chance = fdtrc(between, rest, np.float64(within(cell) - left) / left * rest / between)
        if sizes.min() == sizes.max() or chance < _SURELY_DIFFERENT:
            found.append((chance, name))
    if found:
        name = min(found)[1]
        warnings.warn(
            f"{table.name}: rows with different values of {name!r} are pooled; if it tells "
            f"scenarios or parameters apart, give {option(by=[*by, name])}",
            SmsimWarning,
            stacklevel=3,
        )


def column_of_names(table: Table, truths: Mapping[str, float], columns: Iterable[str]) -> str:
    """The first of `columns` that holds all the names for which a truth was given."""
    wanted = {fold(str(name)) for name in truths}
    held = {name: set(map(fold, set(table.columns[name].tolist()))) for name in columns}
    best = max(held, key=lambda name: len(wanted & held[name]), default=None)
    if best is None or not wanted & held[best]:
        raise InputError(
            f"{table.name}: {option('truth')} names {', '.join(map(str, truths))}, but no column "
            "holds such values"
        )
    for name in truths:
        if fold(str(name)) not in held[best]:
            known = dict.fromkeys(table.columns[best].tolist())
            raise InputError(f"{table.name}: {option('truth')}: {unknown(best, name, known)}")
    return best


def truths_by_name(table: Table, column: str, truths: Mapping[str, float]) -> Floats:
    """Each row's truth, or NaN where its name was given none."""
    by_name = {fold(str(name)): float(value) for name, value in truths.items()}
    codes, names = pd.factorize(table.columns[column].astype(object))
    if absent := [name for name in names if fold(name) not in by_name]:
        warnings.warn(
            f"{table.name}: {option('truth')} has no value for {', '.join(absent[:9])}, so the "
            "measures that need one are undefined there",
            SmsimWarning,
            stacklevel=3,
        )
    return np.array([by_name.get(fold(name), np.nan) for name in names])[codes]


def is_designed(truths: Floats, cell: Ints) -> bool:
    """Whether truths that vary within a scenario were set, rather than drawn for each row.

    Set values recur, and come equally often or in blocks of rows.
    """
    known = ~np.isnan(truths)
    truths, cell = truths[known], cell[known]
    finer = split(cell, truths)
    sizes = np.bincount(finer)
    if len(sizes) == len(np.unique(cell)) or 2 * len(sizes) > len(cell):
        return False
    blocks = np.count_nonzero(np.diff(finer[np.argsort(cell, kind="stable")])) + 1
    return sizes.min() == sizes.max() or blocks == len(sizes)


def cell_truths(truths: Floats, cell: Ints, cells: int) -> tuple[Floats, np.ndarray]:
    """Each scenario's truth, which is the mean where its rows differ, and where they do."""
    spread = pd.Series(truths).groupby(cell).agg(["min", "max", "mean"]).reindex(range(cells))
    varies = (spread["min"] < spread["max"]).to_numpy()
    return np.where(varies, spread["mean"], spread["min"]), varies
