"""A model in the coarse form in which it is drawn and shrunk, and the features that it has."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

from smsim.models import Model

MEMORYLESS, FIXED, SHARP, HEAVY = "memoryless", "fixed", "sharp", "heavy"
ORDINARY = ("ageing", "uniform", "bursty")
STIFF_RATIO = {True: 15, False: 100}  # of the longest to the shortest scale, by `discrete`


class State(NamedTuple):
    """`start` is a weight. With `racing`, the laws of its transitions are those of clocks."""

    name: str
    up: bool
    start: int = 0
    racing: bool = False
    reward: float | None = None


class Jump(NamedTuple):
    """A transition between states by their places. `scale` is about the mean of its law."""

    source: int
    target: int
    weight: int
    shape: str
    scale: float


@dataclass(frozen=True)
class Sketch:
    """Every time is multiplied by `unit`. With `censored`, paths end at random."""

    discrete: bool
    states: tuple[State, ...]
    jumps: tuple[Jump, ...]
    unit: float = 1.0
    censored: bool = False

    def exits(self, state: int) -> list[Jump]:
        return [jump for jump in self.jumps if jump.source == state]

    @property
    def features(self) -> tuple[str, ...]:
        return tuple(name for name, feature in FEATURES.items() if feature.holds(self))

    def model(self) -> Model:
        names, transitions = [state.name for state in self.states], []
        for source, state in enumerate(self.states):
            exits = self.exits(source)
            for jump, share in zip(exits, _shares([j.weight for j in exits]), strict=True):
                law = _law(jump.shape, rounded(jump.scale * self.unit), self.discrete)
                way = {"clock": law} if state.racing else {"probability": share, "sojourn": law}
                transitions.append({"from": names[source], "to": names[jump.target], **way})
        starts = [state for state in self.states if state.start]
        shares = _shares([state.start for state in starts])
        rewards = {s.name: s.reward for s in self.states if s.reward is not None}
        return Model(
            time="discrete" if self.discrete else "continuous",
            states=names,
            up=[state.name for state in self.states if state.up],
            initial={state.name: share for state, share in zip(starts, shares, strict=True)},
            reward=rewards or None,
            transitions=transitions,
        )


def rounded(value: float, digits: int = 6) -> float:
    return float(f"{value:.{digits}g}")


def _shares(weights: list[int]) -> list[float]:
    """Probabilities of two decimals that sum to 1."""
    shares = [round(weight / sum(weights), 2) for weight in weights[:-1]]
    return [*shares, round(1 - sum(shares), 2)] if weights else []


def _law(shape: str, scale: float, discrete: bool) -> dict[str, Any]:
    """Heavy tails keep their moments, so that mean times have a normal limit."""
    if discrete:
        k = round(scale)
        laws: dict[str, dict[str, Any]] = {
            MEMORYLESS: {"law": "geometric", "p": rounded(1 / max(scale, 1.25), 2)},
            FIXED: {"law": "deterministic", "value": k},
            SHARP: {"law": "table", "pmf": [0.0] * (k - 1) + [0.9, 0.1]},
            HEAVY: {"law": "discrete_weibull", "q": rounded(0.3 ** (scale**-0.5), 2), "beta": 0.5},
            "ageing": {"law": "poisson", "mean": max(scale, 1.5)},
            "uniform": {"law": "uniform", "low": 1, "high": 2 * k},
            "bursty": {"law": "table", "pmf": [0.7] + [0.0] * (2 * k - 1) + [0.3]},
        }
        return laws[shape]
    laws = {
        MEMORYLESS: {"law": "exponential", "mean": scale},
        FIXED: {"law": "deterministic", "value": scale},
        SHARP: {"law": "gamma", "shape": 100.0, "scale": rounded(scale / 100)},
        HEAVY: {"scipy": "lomax", "c": 4.5, "scale": rounded(3.5 * scale)},
        "ageing": {"law": "weibull", "shape": 2.0, "scale": scale},
        "uniform": {"law": "uniform", "low": scale / 2, "high": rounded(1.5 * scale)},
        "bursty": {"law": "gamma", "shape": 0.5, "scale": 2 * scale},
    }
    return laws[shape]


class Feature(NamedTuple):
    """Something that a model may have, as a clause and as a test of a sketch."""

    words: str
    holds: Callable[[Sketch], bool]


def _has(shape: str) -> Callable[[Sketch], bool]:
    return lambda sketch: any(jump.shape == shape for jump in sketch.jumps)


def _depends_on_the_next_state(sketch: Sketch) -> bool:
    """The winner of a race says nothing of its time only if all the clocks are exponential."""
    for place, state in enumerate(sketch.states):
        laws = [(jump.shape, jump.scale) for jump in sketch.exits(place)]
        memoryless = all(shape == MEMORYLESS for shape, _ in laws) and not sketch.discrete
        if len(set(laws)) > 1 and not (state.racing and memoryless):
            return True
    return False


def _is_not_markov(sketch: Sketch) -> bool:
    shapes = {jump.shape for jump in sketch.jumps}
    return shapes != {MEMORYLESS} or _depends_on_the_next_state(sketch)


def _is_stiff(sketch: Sketch) -> bool:
    scales = [jump.scale for jump in sketch.jumps]
    return max(scales) >= STIFF_RATIO[sketch.discrete] * min(scales)


def _is_sorted(items: list[Any]) -> bool:
    return items == sorted(items)


# fmt: off
FEATURES = {
    "branching": Feature(
        "a state has several possible next states",
        lambda s: max(Counter(jump.source for jump in s.jumps).values()) > 1),
    "non_markov": Feature("the process is not Markov", _is_not_markov),
    "self_transitions": Feature(
        "a state leads to itself", lambda s: any(j.source == j.target for j in s.jumps)),
    "dependent_sojourns": Feature(
        "a sojourn depends on the next state", _depends_on_the_next_state),
    "spread_start": Feature(
        "the start is spread over several states",
        lambda s: sum(state.start > 0 for state in s.states) > 1),
    "down_start": Feature(
        "the start is in a down state",
        lambda s: any(state.start and not state.up for state in s.states)),
    "several_up_states": Feature(
        "there are several up states", lambda s: sum(state.up for state in s.states) > 1),
    "several_down_states": Feature(
        "there are several down states", lambda s: sum(not state.up for state in s.states) > 1),
    "unordered_states": Feature(
        "the states are out of order: by their names, or with a down state before an up state",
        lambda s: not (_is_sorted([state.name for state in s.states])
                       and _is_sorted([not state.up for state in s.states]))),
    "fixed_sojourns": Feature("a sojourn has a fixed length", _has(FIXED)),
    "nearly_periodic": Feature("a sojourn has nearly a fixed length", _has(SHARP)),
    "heavy_tails": Feature("a sojourn has a heavy tail", _has(HEAVY)),
    "stiffness": Feature("some sojourns are far longer than others", _is_stiff),
    "long_sojourns": Feature(
        "a sojourn lasts many steps",
        lambda s: s.discrete and max(jump.scale for jump in s.jumps) >= STIFF_RATIO[True]),
    "racing_clocks": Feature(
        "clocks race for the next jump", lambda s: any(state.racing for state in s.states)),
    "time_unit": Feature("the unit of time is far from 1", lambda s: s.unit != 1),
    "graded_rewards": Feature(
        "the rewards are not just 1 when up and 0 when down",
        lambda s: any(state.reward is not None for state in s.states)),
    "absorbing_states": Feature(
        "a state is absorbing", lambda s: len({j.source for j in s.jumps}) < len(s.states)),
    "censoring": Feature("the paths are censored at random", lambda s: s.censored),
}
"""The features that a random model may have, by the names that `without` takes."""
# fmt: on
ON_REQUEST = ("absorbing_states", "censoring")
# Each of these goes without saying where one of its special cases is named.
_SPECIAL_CASES = {
    "branching": {"self_transitions", "dependent_sojourns", "racing_clocks", "absorbing_states"},
    "non_markov": {"dependent_sojourns", "fixed_sojourns", "nearly_periodic", "heavy_tails"},
    "long_sojourns": {"stiffness"},
}


def needed_features(sketch: Sketch) -> tuple[str, ...]:
    """The features of a sketch that cannot be shrunk further, less those that others imply."""
    features = sketch.features
    return tuple(name for name in features if _SPECIAL_CASES.get(name, set()).isdisjoint(features))
