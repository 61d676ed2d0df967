"""Random sketches. Each is drawn with a random subset of the features, as in swarm testing.

A fault that needs one feature and is hidden by another is found sooner that way than if every model
had them all (Groce et al. 2012, "Swarm testing").
"""

from __future__ import annotations

from collections.abc import Collection, Sequence
from typing import TypeVar

import numpy as np

from smsim.testing.search.sketch import (
    FIXED,
    HEAVY,
    MEMORYLESS,
    ORDINARY,
    SHARP,
    STIFF_RATIO,
    Jump,
    Sketch,
    State,
)

_USUAL_CHANCE = 0.35
_CHANCES = {"branching": 0.85, "non_markov": 0.85, "several_up_states": 0.55, "stiffness": 0.2}
_NAMES = ("working", "idle", "10", "9", "Failed", "worn", "b", "A")
_SCALES = {True: (2, 3, 4, 6), False: (0.5, 1, 2, 4)}  # by `discrete`
_UNITS = (1e-6, 1e-3, 1e3, 1e6)

Item = TypeVar("Item")


def plainest(discrete: bool) -> Sketch:
    """Two states and no feature."""
    jumps = Jump(0, 1, 1, MEMORYLESS, 4), Jump(1, 0, 1, MEMORYLESS, 2)
    return Sketch(discrete, (State("1", True, 1), State("2", False)), jumps)


def choose_features(rng: np.random.Generator, allowed: Sequence[str]) -> set[str]:
    return {name for name in allowed if rng.random() < _CHANCES.get(name, _USUAL_CHANCE)}


def draw_sketch(
    rng: np.random.Generator, discrete: bool, wanted: Collection[str], most_states: int = 6
) -> Sketch:
    """A sketch that is meant to have the `wanted` features. One may bring another with it."""

    def pick(choices: Sequence[Item]) -> Item:
        return choices[int(rng.integers(len(choices)))]

    more = (1, 1, 2) if most_states > 3 else (1,)
    ups, downs = (1 + pick(more) * (f"several_{k}_states" in wanted) for k in ("up", "down"))
    count = ups + downs
    up = [True] * ups + [False] * downs
    names = [str(k + 1) for k in range(count)]
    if "unordered_states" in wanted:
        up, names = rng.permutation(up).tolist(), rng.permutation(_NAMES)[:count].tolist()

    ring = rng.permutation(count).tolist()  # It makes every state reachable from every other.
    pairs = set(zip(ring, [*ring[1:], ring[0]], strict=True))
    if "branching" in wanted:
        others = [(i, j) for i in range(count) for j in range(count) if i != j]
        pairs |= {pair for pair in others if rng.random() < 1 / count}
    if "self_transitions" in wanted:
        pairs |= {(k, k) for k in (pick(ring), pick(ring))}
    if "absorbing_states" in wanted:
        pairs |= {(pick(ring), count)}
        up, names, count = [*up, False], [*names, "dead"], count + 1

    shapes = (MEMORYLESS, *ORDINARY) if "non_markov" in wanted else (MEMORYLESS,)
    racing = {pick([i for i, _ in sorted(pairs)])} if "racing_clocks" in wanted else set()
    by_state = [(pick(shapes), pick(_SCALES[discrete])) for _ in range(count)]
    for feature, shape in (("fixed_sojourns", FIXED), ("heavy_tails", HEAVY)):
        if feature in wanted:
            by_state[pick(ring)] = shape, pick(_SCALES[discrete])
    if "nearly_periodic" in wanted:
        by_state = [(s if s in (FIXED, HEAVY) else SHARP, scale) for s, scale in by_state]
    if "stiffness" in wanted:
        slow = pick([k for k in ring if up[k]])
        by_state[slow] = by_state[slow][0], STIFF_RATIO[discrete] * min(s for _, s in by_state)
    jumps: list[Jump] = []
    for source, target in sorted(pairs):
        shape, scale = by_state[source]
        differs = "dependent_sojourns" in wanted or source in racing
        if differs and jumps and jumps[-1].source == source:
            factor = pick((0.5, 2)) if source in racing else pick((0.5, 2, 3))
            shape, scale = pick(shapes), max(scale * factor, discrete)
        jumps.append(Jump(source, target, pick((1, 2, 3)), shape, scale))

    starts = {pick([k for k in ring if up[k] != ("down_start" in wanted)]): pick((1, 2, 3))}
    if "spread_start" in wanted:
        free = [k for k in ring if k not in starts and (up[k] or "down_start" in wanted)]
        starts |= {pick(free): pick((1, 2, 3))} if free else {}
    graded = "graded_rewards" in wanted
    states = tuple(
        State(
            names[k],
            up[k],
            starts.get(k, 0),
            k in racing and sum(source == k for source, _ in pairs) > 1,
            pick((0.5, 1.0, 2.0, 5.0) if up[k] else (0.0, 0.25)) if graded else None,
        )
        for k in range(count)
    )
    unit = pick(_UNITS) if "time_unit" in wanted and not discrete else 1.0
    return Sketch(discrete, states, tuple(jumps), unit, "censoring" in wanted)
