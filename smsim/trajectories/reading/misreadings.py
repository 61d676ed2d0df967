"""Signs that a table means something else: an id column that was not named, a misspelt state."""

import re
from collections.abc import Iterable, Iterator, Mapping

import numpy as np

from smsim.arrays import Ints
from smsim.io.names import MISSING, fold
from smsim.io.table import Table, Texts, fold_codes

_TAG = re.compile(r"[^\W\d]+[-\s#./]*\d+[a-z]?")
# What tells the members of a series apart: state1, mode B, gradeC, stage III, CD4+.
_SERIAL = re.compile(r"\d+|(?<![^\W_])(?:[^\W_]|[IVX]+|[ivx]+)(?![^\W_])|(?<=[a-z])[A-Z]$|[-+]+$")
_ENOUGH = 16  # Fewer pairs of rows than this could pass for those of trajectories by chance.
_RARE = 4  # A misspelling is at least this many times rarer than the name that was meant.


def likely_id(table: Table, unused: Iterable[str], state: str | None) -> tuple[str, int] | None:
    """An unused column that seems to tell trajectories apart, and its number of values.

    `state` is the column of states, if they should change from row to row. Mixing trajectories
    makes them repeat, and splitting by the id mends that, while splitting by anything else makes
    it worse. Where that says little, tags such as K-105 that come and go count as ids.
    """
    states = fold_codes(table.columns[state])[0] if state else None
    found = []
    for column in unused:
        if (grouping := _grouping(table.columns[column])) is None:
            continue
        unit, names = grouping
        tags = all(map(_TAG.fullmatch, names))
        if states is None:
            found += [(0.0, column, len(names))] * tags
            continue
        if len(np.unique(unit * len(table) + states)) == unit.max() + 1:
            continue  # Another name for the state.
        tags &= int(np.count_nonzero(np.diff(unit))) >= len(names)  # A value comes back.
        for apart, mixed, pairs in _repeats(states, unit):
            mends = 2 * apart < mixed and mixed - apart >= max(len(names) / 4, 1)
            if mends or (tags and pairs >= _ENOUGH and apart <= 2 * mixed):
                found.append((apart / pairs, column, len(names)))
    return min(found)[1:] if found else None


def _grouping(cells: Texts) -> tuple[Ints, list[str]] | None:
    """The codes of a column that is nearly full, and has several values that recur."""
    if not 2 <= len(set(cells.tolist())) <= len(cells) / 2:
        return None
    unit, names = fold_codes(cells)
    empty = np.array([name in MISSING for name in names])
    if empty[unit].mean() > 0.1 or (~empty).sum() < 2:
        return None
    return unit, [name for name in names if name not in MISSING]


def _repeats(states: Ints, unit: Ints) -> Iterator[tuple[int, float, int]]:
    """Repeats of a state within units, those expected at the whole table's rate, and of how many.

    They are counted with and without last rows, which repeat the state in some logs by design.
    """
    rate = np.count_nonzero(states[1:-1] == states[:-2]) / (len(states) - 2)
    order = np.argsort(unit, kind="stable")
    states, unit = states[order], unit[order]
    same, within = states[1:] == states[:-1], unit[1:] == unit[:-1]
    for pairs in (within, within & np.append(within[1:], False)):
        yield int(same[pairs].sum()), rate * pairs.sum(), int(pairs.sum())


def likely_misspelt(counts: Mapping[str, int]) -> dict[str, str]:
    """Rare names, each with a common one that a letter added, lost, changed or moved would give."""
    commonest: dict[tuple[str, ...], str] = {}
    misspelt = {}
    for name in sorted(counts, key=counts.__getitem__, reverse=True):
        letters = fold(name)
        if not 3 <= len(letters) <= 60:
            continue
        serial = [mark.lower() for mark in _SERIAL.findall(name)]
        shortened = [letters[:k] + letters[k + 1 :] for k in range(len(letters))]
        for form in [letters, *shortened] if len(letters) > 3 else [letters]:
            common = commonest.setdefault((form, *serial), name)
            if counts[common] >= _RARE * counts[name] and fold(common) != letters:
                misspelt[name] = common
    return misspelt
