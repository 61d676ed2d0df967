"""Which families of laws a user asks for, and for which transitions."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from smsim.errors import InputError, unknown
from smsim.io.text import located, shown
from smsim.models import LAWS

Key = tuple[int | None, int | None]  # a source and a target, where None stands for all

POOLS = ("source", "target", "all")
CRITERIA = ("aic", "bic")
MEMORYLESS = {False: "exponential", True: "geometric"}


@dataclass(frozen=True)
class Request:
    """The families to try for each group of transitions that share a law."""

    pool: str | None
    criterion: str
    named: Mapping[Key, tuple[str, ...]]
    others: tuple[str, ...] | None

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


def check_request(
    laws: Any, pool: Any, criterion: Any, states: Sequence[str], discrete: bool
) -> Request:
    """Check the options of `fit` that say what to fit."""
    if pool not in (None, *POOLS):
        raise InputError(unknown("pool", pool, POOLS))
    if criterion not in CRITERIA:
        raise InputError(unknown("criterion", criterion, CRITERIA))
    named, others = {}, None
    with located("laws"):
        for key, names in (laws if isinstance(laws, Mapping) else {"*": laws}).items():
            families = _families(names, discrete)
            if key == "*":
                others = families
            else:
                named[_key(key, pool, states)] = families
    return Request(pool, criterion, named, others)


def _families(given: Any, discrete: bool) -> tuple[str, ...]:
    time, other = ("discrete", "continuous") if discrete else ("continuous", "discrete")
    listed = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    if not listed or not all(isinstance(name, str) for name in listed):
        raise InputError(f'give a name such as "weibull", a list, or "auto", not {shown(given)}')
    names = []
    for name in listed:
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
    def index(name: object) -> int:
        if str(name) not in states:
            raise InputError(unknown("state", name, states))
        return states.index(str(name))

    if pool == "all":
        raise InputError(f"all transitions share one law, so give it without the key {given!r}")
    if pool is not None:
        return (index(given), None) if pool == "source" else (None, index(given))
    pair = [name.strip() for name in given.split("->")] if isinstance(given, str) else given
    if not isinstance(pair, list | tuple) or len(pair) != 2:
        raise InputError(
            f'{shown(given)} is no transition; write "FROM->TO", or pool by source or target '
            "to give a state its law"
        )
    return index(pair[0]), index(pair[1])
