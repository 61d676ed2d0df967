"""Which families of laws a user asks for, and for which transitions."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from smsim.errors import InputError, option, unknown
from smsim.io.text import located, shown
from smsim.models import LAWS

Key = tuple[int | None, int | None]  # a source and a target, where None stands for all

POOLS = ("source", "target", "all")
CRITERIA = ("aic", "bic")
FORMS = ("mixture", "clocks")
MEMORYLESS = {False: "exponential", True: "geometric"}


@dataclass(frozen=True)
class Request:
    """The families to try for each group of transitions that share a law.

    The laws are those of `clocks`, or else of the sojourns given the next state. `transitions` are
    the possible ones, sorted; None allows whichever the data hold.
    """

    pool: str | None
    criterion: str
    named: Mapping[Key, tuple[str, ...]]
    others: tuple[str, ...] | None
    clocks: bool = False
    transitions: tuple[tuple[int, int], ...] | None = None

    def key(self, source: int, target: int) -> Key:
        """The group of a transition."""
        return (
            source if self.pool in (None, "source") else None,
            target if self.pool in (None, "target") else None,
        )

    def families(self, key: Key, states: Sequence[str]) -> tuple[str, ...]:
        if (names := self.named.get(key, self.others)) is None:
            raise InputError(
                f"laws: none is given for {describe(key, states)}, which the data hold; "
                'add it, or a law for all the rest under the key "*"'
            )
        return names


def describe(key: Key, states: Sequence[str]) -> str:
    """A group of transitions as users write it: `a -> b`, `a -> *`, `* -> b` or `* -> *`."""
    return " -> ".join("*" if state is None else states[state] for state in key)


def listed(keys: Iterable[Key], states: Sequence[str]) -> str:
    return ", ".join(describe(key, states) for key in keys)


def check_request(
    laws: Any,
    pool: Any,
    criterion: Any,
    states: Sequence[str],
    discrete: bool,
    form: Any = "mixture",
    transitions: Any = None,
) -> Request:
    """Check the options of `fit` that say what to fit."""
    if pool not in (None, *POOLS):
        raise InputError(unknown("pool", pool, POOLS))
    if criterion not in CRITERIA:
        raise InputError(unknown("criterion", criterion, CRITERIA))
    if form not in FORMS:
        raise InputError(unknown("form", form, FORMS))
    named, others = {}, None
    with located("laws"):
        for key, names in (laws if isinstance(laws, Mapping) else {"*": laws}).items():
            families = _families(names, discrete)
            if key == "*":
                others = families
            else:
                named[_key(key, pool, states)] = families
    possible = check_transitions(transitions, states)
    return Request(pool, criterion, named, others, form == "clocks", possible)


def check_transitions(given: Any, states: Sequence[str]) -> tuple[tuple[int, int], ...] | None:
    """Check a list of possible transitions, each "a->b" or a pair."""
    if given is None:
        return None
    with located("transitions"):
        items = [given] if isinstance(given, str) else given
        if not isinstance(items, Iterable) or not (items := list(items)):
            example = option(transitions=["1->2", "2->3"])
            raise InputError(f"list the possible jumps, as in {example}, not {shown(given)}")
        return tuple(sorted({_pair(item, states, "") for item in items}))


def transition_text(given: Any) -> str:
    """A pair of states as "a->b". A study's record is JSON, where a pair cannot be a key."""
    return "->".join(map(str, given)) if isinstance(given, tuple | list) else str(given)


def _families(given: Any, discrete: bool) -> tuple[str, ...]:
    time, other = ("discrete", "continuous") if discrete else ("continuous", "discrete")
    asked = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    if not asked or not all(isinstance(name, str) for name in asked):
        raise InputError(f'give a name such as "weibull", a list, or "auto", not {shown(given)}')
    names = []
    for name in asked:
        if name == "auto":
            # The criteria assume a smooth peak.
            names += [known for known, family in LAWS[time].items() if family.smooth]
        elif name in LAWS[time]:
            names.append(name)
        elif name in LAWS[other]:
            raise InputError(
                f"{name} is a {other} law, but the data are in {time} time; "
                f"choose from {', '.join(LAWS[time])}"
            )
        else:
            raise InputError(unknown("law", name, [*LAWS[time], "auto"]))
    if not discrete and "deterministic" in names and len(set(names)) > 1:
        raise InputError(
            "deterministic has no density to compare with the others'; ask for it alone"
        )
    return tuple(dict.fromkeys(names))


def _key(given: Any, pool: str | None, states: Sequence[str]) -> Key:
    if pool == "all":
        raise InputError(f"all transitions share one law, so give it without the key {given!r}")
    if pool is not None:
        return (_index(given, states), None) if pool == "source" else (None, _index(given, states))
    return _pair(given, states, ", or pool by source or target to give a state its law")


def _pair(given: Any, states: Sequence[str], advice: str) -> tuple[int, int]:
    pair = [name.strip() for name in given.split("->")] if isinstance(given, str) else given
    if not isinstance(pair, list | tuple) or len(pair) != 2:
        raise InputError(f'{shown(given)} is no transition; write "FROM->TO"{advice}')
    return _index(pair[0], states), _index(pair[1], states)


def _index(name: object, states: Sequence[str]) -> int:
    if str(name) not in states:
        raise InputError(unknown("state", name, states))
    return states.index(str(name))
