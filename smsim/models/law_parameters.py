"""The parameters of a model's laws, as a quantity that a study can judge."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from numbers import Real
from typing import NamedTuple

import numpy as np

from smsim.arrays import Floats
from smsim.models.laws.base import REAL, Law
from smsim.models.laws.catalogue import LAWS
from smsim.models.transitions import Transition

_MEMORYLESS = ("exponential", "geometric")


class LawParameter(NamedTuple):
    """One parameter of the law of one transition, which is of this `family`.

    The law is a `clock`, or that of the sojourn given the next state.
    """

    source: str
    target: str
    clock: bool
    family: str
    name: str
    low: float
    high: float

    @property
    def label(self) -> str:
        return f"{self.source}->{self.target} {self.name}"


def _numbers(law: Law) -> Iterator[tuple[str, str, float]]:
    """The key, the name and the value of each number among a law's parameters."""
    for key, value in law.parameters.items():
        if isinstance(value, Real):
            yield key, key, float(value)
        elif law.name == "table":
            yield from ((key, f"{key} {k}", mass) for k, mass in enumerate(value, 1))


def list_parameters(transitions: Iterable[Transition]) -> tuple[LawParameter, ...]:
    """The parameters of the laws of these transitions, in their order."""
    found = []
    for way in transitions:
        law = way.clock or way.sojourn
        assert law is not None
        family = LAWS["discrete" if law.discrete else "continuous"].get(law.name)
        ranges = family.ranges if family and isinstance(law, family) else {}
        for key, name, _ in _numbers(law) if way.probability != 0 else ():
            allowed = ranges.get(key, REAL)
            described = way.clock is not None, law.name, name, allowed.low, allowed.high
            found.append(LawParameter(way.source, way.target, *described))
    return tuple(found)


def parameter_values(wanted: Sequence[LawParameter], transitions: Iterable[Transition]) -> Floats:
    """The values that these transitions give to the parameters; NaN where they give none.

    A law of another family still has some: a memoryless law's follows from any mean, and the
    exponential law is the Weibull and the gamma law of shape 1.
    """
    exits: dict[str, dict[str, Transition]] = {}
    for way in transitions:
        exits.setdefault(way.source, {})[way.target] = way
    values = []
    for parameter in wanted:
        law = _in_form(exits.get(parameter.source, {}), parameter.target, parameter.clock)
        values.append(np.nan if law is None else _value(law, parameter))
    return np.array(values, dtype=float)


def _in_form(exits: Mapping[str, Transition], target: str, clock: bool) -> Law | None:
    """A transition's law as a clock or as a sojourn's, if the one determines the other.

    It does in a state with one exit, and in a Markov process, whose clocks have the rates A_ij.
    """
    if target not in exits:
        return None
    way, laws = exits[target], [way.clock or way.sojourn for way in exits.values()]
    if len(exits) == 1 or clock == (way.clock is not None):
        return way.clock or way.sojourn
    rates = [1 / law.mean for law in laws if law and law.name == "exponential"]
    if len(rates) < len(laws) or clock and len(set(rates)) > 1:
        return None
    rate = rates[0] * (way.probability or 0) if clock else sum(rates)
    return LAWS["continuous"]["exponential"](rate)  # type: ignore[call-arg]


def _value(law: Law, parameter: LawParameter) -> float:
    if law.name == parameter.family:
        values = {name: value for _, name, value in _numbers(law)}
        return values.get(parameter.name, 0.0 if law.name == "table" else np.nan)
    if parameter.family in _MEMORYLESS:
        return 1 / law.mean
    if law.name == "exponential" and parameter.family in ("weibull", "gamma"):
        return {"shape": 1.0, "scale": law.mean, "rate": 1 / law.mean}.get(parameter.name, np.nan)
    return np.nan
