"""The transitions of a model: checked as users write them, then reduced to edges."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from smsim.errors import InputError, unknown
from smsim.io.text import located, shown
from smsim.models.laws.base import PROBABILITY, REAL, SUM_TOLERANCE, Law
from smsim.models.laws.catalogue import make_law
from smsim.models.laws.race import Race
from smsim.models.rewards import Jump, describe_jump
from smsim.models.state_tables import check_state

_KEYS = ("from", "to", "probability", "sojourn", "clock", "reward")


@dataclass(frozen=True)
class Transition:
    """One way out of `source`: a `probability` with a `sojourn` law, or else a `clock`.

    `reward` is earned at each such jump.
    """

    source: str
    target: str
    probability: float | None = None
    sojourn: Law | None = None
    clock: Law | None = None
    reward: float | None = None

    def table(self) -> dict[str, Any]:
        """The keys of a model file, with the laws left as they are."""
        values = (self.source, self.target, self.probability, self.sojourn, self.clock, self.reward)
        return {key: value for key, value in zip(_KEYS, values, strict=True) if value is not None}


class Edge(NamedTuple):
    """A transition that can happen, with the law of the sojourn given that it does."""

    source: int
    target: int
    probability: float
    sojourn: Law


def shared_laws(
    states: Sequence[str], discrete: bool, **given: Any
) -> dict[tuple[str | None, str | None], Law]:
    """The laws given as `sojourn`, `sojourn_from` or `sojourn_to`, keyed by (source, target)."""
    given = {key: value for key, value in given.items() if value is not None}
    if len(given) > 1:
        raise InputError(f"give only one of {' and '.join(given)}")
    laws: dict[tuple[str | None, str | None], Law] = {}
    for key, value in given.items():
        with located(key):
            if key == "sojourn":
                laws[None, None] = make_law(value, discrete)
                continue
            if not isinstance(value, Mapping):
                raise InputError(f"write a table with a law for each state, not {shown(value)}")
            for name, spec in value.items():
                state = check_state(name, states)
                pair = (state, None) if key == "sojourn_from" else (None, state)
                with located(f"state {state!r}"):
                    laws[pair] = make_law(spec, discrete)
    return laws


def check_transitions(
    entries: Any,
    states: Sequence[str],
    discrete: bool,
    shared: Mapping[tuple[str | None, str | None], Law],
) -> tuple[Transition, ...]:
    """Check each entry. One without a law of its own takes it from `shared`."""
    if not isinstance(entries, list | tuple):
        raise InputError(
            f"transitions: write a list of tables, each under [[transitions]], not {shown(entries)}"
        )
    index = {state: i for i, state in enumerate(states)}
    seen: dict[tuple[str, str], int] = {}
    transitions = []
    for number, given in enumerate(entries, 1):
        entry = given.table() if isinstance(given, Transition) else given
        place = f"transition {number}"
        if isinstance(entry, Mapping) and "from" in entry and "to" in entry:
            place += f" (from {shown(entry['from'])} to {shown(entry['to'])})"
        with located(place):
            transition = _check_entry(entry, index, discrete, shared)
            if "reward" in entry:
                transition = replace(transition, reward=REAL.check("reward", entry["reward"]))
            first = seen.setdefault((transition.source, transition.target), number)
            if first != number:
                raise InputError(f"transition {first} joins the same states; keep one of the two")
        transitions.append(transition)
    return tuple(transitions)


def with_rewards(
    transitions: tuple[Transition, ...], rewards: Mapping[Jump, float]
) -> tuple[Transition, ...]:
    """The transitions, with the rewards that the model's own table gives to jumps."""
    by_jump = {(way.source, way.target): way for way in transitions}
    with located("reward"):
        for jump, reward in rewards.items():
            if jump not in by_jump:
                raise InputError(f"no transition makes {describe_jump(jump)}; take it out")
            if by_jump[jump].reward not in (None, reward):
                raise InputError(
                    f"{describe_jump(jump)} has another reward in its transition; keep one of them"
                )
            by_jump[jump] = replace(by_jump[jump], reward=reward)
    return tuple(by_jump.values())


def _check_entry(
    entry: Any,
    index: Mapping[str, int],
    discrete: bool,
    shared: Mapping[tuple[str | None, str | None], Law],
) -> Transition:
    if not isinstance(entry, Mapping):
        raise InputError(f"write a table with from, to, probability, sojourn, not {shown(entry)}")
    for key, value in entry.items():
        # In TOML a key that follows [[transitions]] belongs to that transition.
        rates = key == "reward" and isinstance(value, Mapping)
        if rates or key in ("name", "time", "states", "up", "initial"):
            raise InputError(f"{key} is a key of the model; move it above [[transitions]]")
        if key not in _KEYS:
            raise InputError(unknown("key", key, _KEYS))
    ends = []
    for key in ("from", "to"):
        if key not in entry:
            raise InputError(f"the key {key!r} is missing; add it")
        with located(key):
            ends.append(check_state(entry[key], index))
    source, target = ends
    if "clock" in entry:
        if "probability" in entry or "sojourn" in entry:
            raise InputError("give a clock, or a probability with a sojourn, but not both")
        with located("clock"):
            return Transition(source, target, clock=make_law(entry["clock"], discrete))
    if "probability" not in entry:
        raise InputError("the key 'probability' is missing; add it, or give a clock instead")
    probability = PROBABILITY.check("probability", entry["probability"])
    if "sojourn" in entry:
        with located("sojourn"):
            return Transition(source, target, probability, make_law(entry["sojourn"], discrete))
    for pair in ((source, None), (None, target), (None, None)):
        if pair in shared:
            return Transition(source, target, probability, shared[pair])
    raise InputError("the key 'sojourn' is missing; add sojourn = { law = \"...\", ... }")


def edges_of(transitions: Sequence[Transition], states: Sequence[str]) -> list[Edge]:
    """The transitions of positive probability, sorted by source and then target."""
    index = {state: i for i, state in enumerate(states)}
    exits: dict[str, list[Transition]] = {}
    for transition in sorted(transitions, key=lambda t: (index[t.source], index[t.target])):
        exits.setdefault(transition.source, []).append(transition)
    edges = []
    for state, ways in exits.items():
        with located(f"the transitions from {state!r}"):
            outcomes = _outcomes(ways)
        edges += [
            Edge(index[state], index[way.target], probability, law)
            for way, (probability, law) in zip(ways, outcomes, strict=True)
            if probability > 0
        ]
    return edges


def _outcomes(ways: list[Transition]) -> list[tuple[float, Law]]:
    """The probability and the sojourn law of each way out of one state."""
    clocks = tuple(way.clock for way in ways if way.clock is not None)
    if len(clocks) == len(ways):
        return [(1.0, clocks[0])] if len(clocks) == 1 else Race(clocks).outcomes()
    if clocks:
        raise InputError("some have a clock and some a probability; give all of them the same")
    total = math.fsum(way.probability or 0.0 for way in ways)
    if abs(total - 1) > SUM_TOLERANCE:
        raise InputError(f"the probabilities sum to {total:.10g}; make them sum to 1")
    return [((way.probability or 0.0) / total, way.sojourn) for way in ways if way.sojourn]
