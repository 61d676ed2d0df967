"""The states of a model, and the lists and tables that refer to them by name."""

import math
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from numbers import Integral
from typing import Any
from unicodedata import normalize

from smsim.errors import InputError, unknown
from smsim.io.text import located, shown
from smsim.models.laws.base import PROBABILITY, SUM_TOLERANCE, Range


def state_name(value: object) -> str:
    """State names are strings; a whole number stands for its digits."""
    if isinstance(value, bool) or not isinstance(value, str | Integral) or not str(value).strip():
        raise InputError(f'a state\'s name is text such as "up", not {shown(value)}')
    return str(value)


def check_state(value: object, states: Sequence[str] | Mapping[str, int]) -> str:
    """The name of one of `states`."""
    name = state_name(value)
    if name in states:
        return name
    for state in states:  # An accented letter has two spellings in Unicode, which look the same.
        if normalize("NFC", state) == normalize("NFC", name):
            return state
    raise InputError(unknown("state", name, states))


def check_states(states: Any) -> tuple[str, ...]:
    """At least one name, and none twice."""
    with located("states"):
        names = tuple(map(state_name, _listed(states)))
        _refuse_repeats(names)
    return names


def check_subset(names: Any, states: Sequence[str]) -> tuple[str, ...]:
    """One state or a list of them, in the order of `states`."""
    listed = [names] if isinstance(names, str | Integral) else _listed(names)
    chosen = [check_state(name, states) for name in listed]
    _refuse_repeats(chosen)
    return tuple(state for state in states if state in chosen)


def check_up(up: Any, states: Sequence[str]) -> tuple[str, ...]:
    """The up states, in the order of `states`."""
    with located("up"):
        return check_subset(up, states)


def check_initial(initial: Any, states: Sequence[str]) -> dict[str, float]:
    """The probability of every state, from a table, "uniform" or the name of one state."""
    with located("initial"):
        if isinstance(initial, str) and initial == "uniform":
            return dict.fromkeys(states, 1 / len(states))
        if isinstance(initial, str):
            if initial not in states:
                raise InputError(unknown("initial law or state", initial, ["uniform", *states]))
            initial = {initial: 1.0}
        table = check_table(initial, states, "the probability", PROBABILITY)
        total = math.fsum(table.values())
        if abs(total - 1) > SUM_TOLERANCE:
            raise InputError(f"the probabilities sum to {total:.10g}; make them sum to 1")
    if abs(total - 1) < 1e-14:  # Dividing again would change the last digit at every reading.
        return table
    return {state: probability / total for state, probability in table.items()}


def check_table(given: Any, states: Sequence[str], what: str, allowed: Range) -> dict[str, float]:
    """A number for every state, which is 0 for those that the table leaves out."""
    if not hasattr(given, "items"):
        raise InputError(f'write a table such as {{ "{states[0]}" = 1.0 }}, not {shown(given)}')
    table = dict.fromkeys(states, 0.0)
    named = [(check_state(key, states), value) for key, value in given.items()]
    _refuse_repeats(name for name, _ in named)
    return table | {name: allowed.check(f"{what} of {name!r}", value) for name, value in named}


def _listed(names: Any) -> list[Any]:
    if isinstance(names, str | Mapping) or not isinstance(names, Iterable):
        raise InputError(f'write a list of names such as ["up", "down"], not {shown(names)}')
    if not (listed := list(names)):
        raise InputError("the list is empty; name at least one state")
    return listed


def _refuse_repeats(names: Iterable[str]) -> None:
    for name, count in Counter(names).items():
        if count > 1:
            raise InputError(f"the state {name!r} is listed {count} times; list it once")
