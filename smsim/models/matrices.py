"""The tables of a model, from a Markov generator or a matrix of probabilities."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from smsim.arrays import Floats
from smsim.errors import InputError
from smsim.io.text import located, shown
from smsim.models.laws.base import SUM_TOLERANCE
from smsim.models.state_tables import check_state, check_states


def generator_table(generator: Any, states: Any) -> dict[str, Any]:
    """A Markov process stays in i for an exponential time, whose rate is that of all ways out."""
    rates, names = _square(generator, states, "generator")
    moves = _off_diagonal(rates)
    _refuse_negative(moves, names, "generator", "rate")
    for name, total, scale in zip(names, rates.sum(axis=1), moves.sum(axis=1), strict=True):
        if abs(total) > SUM_TOLERANCE * scale:
            raise InputError(
                f"generator: the row of {name!r} sums to {total:.10g}; "
                f"make it sum to 0, with {-scale:.10g} on the diagonal"
            )
    laws = [{"law": "exponential", "rate": rate} for rate in moves.sum(axis=1)]
    return {"time": "continuous", **_markov_table(moves, names, laws)}


def markov_chain_table(matrix: Any, states: Any) -> dict[str, Any]:
    """A Markov chain stays in i for a geometric time, with p = 1 - P[i, i]."""
    chances, names = _square(matrix, states, "matrix")
    _refuse_negative(chances, names, "matrix", "probability")
    for name, total in zip(names, chances.sum(axis=1), strict=True):
        if abs(total - 1) > SUM_TOLERANCE:
            raise InputError(f"matrix: the row of {name!r} sums to {total:.10g}; make it sum to 1")
    moves = _off_diagonal(chances)
    laws = [{"law": "geometric", "p": min(p, 1.0)} for p in moves.sum(axis=1)]
    return {"time": "discrete", **_markov_table(moves, names, laws)}


def embedded_chain_table(matrix: Any, states: Any, sojourns: Any) -> dict[str, Any]:
    """One transition for each entry above 0, with its own law where `sojourns` has one."""
    chances, names = _square(matrix, states, "matrix")
    _refuse_negative(chances, names, "matrix", "probability")
    with located("sojourns"):
        laws = _laws_by_pair(sojourns, names)
    transitions = []
    for i, j in np.argwhere(chances > 0):
        entry = {"from": names[i], "to": names[j], "probability": chances[i, j]}
        law = laws.get((names[i], names[j]))
        transitions.append(entry if law is None else entry | {"sojourn": law})
    return {"states": names, "transitions": transitions}


def _laws_by_pair(sojourns: Any, names: tuple[str, ...]) -> dict[tuple[str, ...], Any]:
    if sojourns is None:
        return {}
    if isinstance(sojourns, Mapping):
        if all(isinstance(pair, tuple) and len(pair) == 2 for pair in sojourns):
            return {tuple(check_state(s, names) for s in pair): sojourns[pair] for pair in sojourns}
    elif (grid := np.array(sojourns, dtype=object)).shape == (len(names), len(names)):
        return {(names[i], names[j]): law for (i, j), law in np.ndenumerate(grid)}
    raise InputError(
        f"give a {len(names)} by {len(names)} matrix of laws or a dict keyed by (source, target), "
        f"not {shown(sojourns)}; one law for all is sojourn=, and one a state is sojourn_from="
    )


def _markov_table(moves: Floats, names: tuple[str, ...], laws: list[Any]) -> dict[str, Any]:
    totals = moves.sum(axis=1)
    transitions = [
        {"from": names[i], "to": names[j], "probability": moves[i, j] / totals[i]}
        | {"sojourn": laws[i]}
        for i, j in np.argwhere(moves > 0)
    ]
    return {"states": names, "transitions": transitions}


def _square(given: Any, states: Any, place: str) -> tuple[Floats, tuple[str, ...]]:
    """The matrix and the names of its rows, which a DataFrame brings along."""
    if hasattr(given, "columns"):
        given = given.rename(index=str, columns=str)
        states = check_states(given.columns if states is None else states)
        if sorted(given.index) == sorted(given.columns):
            given = given.loc[given.columns]
        if sorted(states) == sorted(given.columns) and given.shape[0] == given.shape[1]:
            order = given.columns.get_indexer(states)
            given = given.iloc[order, order]
    try:
        matrix = np.array(given.toarray() if hasattr(given, "toarray") else given, dtype=float)
    except (TypeError, ValueError):
        matrix = np.empty(0)
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or not np.isfinite(matrix).all():
        raise InputError(f"{place}: give a square matrix of finite numbers, not {shown(given)}")
    names = check_states(range(1, len(matrix) + 1) if states is None else states)
    if len(names) != len(matrix):
        raise InputError(f"states: {len(names)} names for {len(matrix)} rows; give one a row")
    return matrix, names


def _off_diagonal(matrix: Floats) -> Floats:
    return matrix - np.diag(np.diag(matrix))


def _refuse_negative(matrix: Floats, names: tuple[str, ...], place: str, what: str) -> None:
    for i, j in np.argwhere(matrix < 0):
        raise InputError(
            f"{place}: the {what} from {names[i]!r} to {names[j]!r} is {matrix[i, j]:g}; "
            "it must be at least 0"
        )
