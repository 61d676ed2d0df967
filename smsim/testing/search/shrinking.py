"""The sketches that are one step simpler than a given one, the largest steps first."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

from smsim.testing.search.sketch import MEMORYLESS, ORDINARY, Jump, Sketch


def simpler_sketches(sketch: Sketch) -> list[Sketch]:
    """Each is strictly simpler by `complexity`, so that shrinking ends."""
    steps = (_without_a_state, _plainer_whole, _plainer_start, _without_a_jump, _plainer_laws)
    found = dict.fromkeys(_tidied(each) for step in steps for each in step(sketch))
    return [each for each in found if each.jumps and complexity(each) < complexity(sketch)]


def complexity(sketch: Sketch) -> tuple[float, ...]:
    ranks = {MEMORYLESS: 0, ORDINARY[0]: 1}
    return (
        len(sketch.states),
        len(sketch.jumps),
        len(sketch.features),
        sum(state.start > 0 for state in sketch.states),
        sum(ranks.get(jump.shape, 2) for jump in sketch.jumps),
        [state.name for state in sketch.states] != _plain_names(sketch),
        sum(jump.scale != _plain_scale(sketch, jump) for jump in sketch.jumps),
        sum(jump.weight for jump in sketch.jumps) + sum(state.start for state in sketch.states),
    )


def _plain_names(sketch: Sketch) -> list[str]:
    return [str(k + 1) for k in range(len(sketch.states))]


def _plain_scale(sketch: Sketch, jump: Jump) -> float:
    """Up states last twice as long as down states.

    With equal means, a wrong curve often equals another quantity by symmetry, and the verdict would
    name that as the cause.
    """
    return (2 if sketch.discrete else 1) * (2 if sketch.states[jump.source].up else 1)


def _tidied(sketch: Sketch) -> Sketch:
    """One jump for each pair of states, no race of a single clock, and no gap in numbered names."""
    jumps = {(jump.source, jump.target): jump for jump in reversed(sketch.jumps)}
    sketch = replace(sketch, jumps=tuple(sorted(jumps.values())))
    names = [state.name for state in sketch.states]
    if names == sorted(names) and all(len(name) == 1 and name.isdigit() for name in names):
        names = _plain_names(sketch)
    states = [
        state._replace(name=names[k], racing=state.racing and len(sketch.exits(k)) > 1)
        for k, state in enumerate(sketch.states)
    ]
    return replace(sketch, states=tuple(states))


def _reordered(sketch: Sketch, kept: list[int]) -> Sketch:
    place = {old: new for new, old in enumerate(kept)}
    jumps = [
        jump._replace(source=place[jump.source], target=place[jump.target])
        for jump in sketch.jumps
        if jump.source in place and jump.target in place
    ]
    return replace(sketch, states=tuple(sketch.states[k] for k in kept), jumps=tuple(jumps))


def _without_a_state(sketch: Sketch) -> Iterator[Sketch]:
    """The jumps into it go on to where it led, and its share of the start goes to one like it."""
    for gone, state in enumerate(sketch.states):
        kept = [k for k in range(len(sketch.states)) if k != gone]
        alike = [k for k in kept if sketch.states[k].up == state.up]
        if not alike:
            continue
        heir = min(alike, key=lambda k: (not sketch.exits(k), sketch.states[k].start))
        states = list(sketch.states)
        states[heir] = states[heir]._replace(start=states[heir].start + state.start)
        bridges = [
            jump._replace(target=onward.target)
            for jump in sketch.jumps
            for onward in sketch.exits(gone)
            if jump.target == gone and onward.target != jump.source
        ]
        yield _reordered(
            replace(sketch, states=tuple(states), jumps=(*sketch.jumps, *bridges)), kept
        )


def _without_a_jump(sketch: Sketch) -> Iterator[Sketch]:
    for gone in sketch.jumps:
        if len(sketch.exits(gone.source)) > 1:
            yield replace(sketch, jumps=tuple(jump for jump in sketch.jumps if jump != gone))


def _plainer_whole(sketch: Sketch) -> Iterator[Sketch]:
    def with_states(**changes: object) -> Sketch:
        return replace(sketch, states=tuple(s._replace(**changes) for s in sketch.states))  # type: ignore[arg-type]

    def renamed(sketch: Sketch) -> Sketch:
        named = zip(sketch.states, _plain_names(sketch), strict=True)
        return replace(sketch, states=tuple(state._replace(name=name) for state, name in named))

    yield replace(sketch, censored=False)
    yield replace(sketch, unit=1.0)
    order = sorted(range(len(sketch.states)), key=lambda k: not sketch.states[k].up)
    yield renamed(_reordered(sketch, order))
    yield renamed(sketch)
    yield with_states(racing=False)
    yield with_states(reward=None)


def _plainer_start(sketch: Sketch) -> Iterator[Sketch]:
    places = [k for k in range(len(sketch.states)) if sketch.exits(k)]
    starts = [k for k in places if sketch.states[k].start]
    first_up = [k for k in places if sketch.states[k].up][:1]
    for chosen in (first_up, *([k] for k in starts), starts):
        states = [state._replace(start=int(k in chosen)) for k, state in enumerate(sketch.states)]
        yield replace(sketch, states=tuple(states))


def _plainer_laws(sketch: Sketch) -> Iterator[Sketch]:
    scale = partial(_plain_scale, sketch)
    first = {jump.source: jump for jump in reversed(sketch.jumps)}
    changes: list[Callable[[Jump], Jump]] = [
        lambda jump: jump._replace(shape=MEMORYLESS, scale=scale(jump), weight=1),
        lambda jump: jump._replace(shape=MEMORYLESS),
        lambda jump: jump._replace(shape=first[jump.source].shape, scale=first[jump.source].scale),
        lambda jump: jump._replace(scale=scale(jump)),
        lambda jump: jump._replace(weight=1),
        lambda jump: jump if jump.shape == MEMORYLESS else jump._replace(shape=ORDINARY[0]),
    ]
    for change in changes:
        yield replace(sketch, jumps=tuple(map(change, sketch.jumps)))
    for change in (changes[1], changes[5]):
        for one in sketch.jumps:
            yield replace(sketch, jumps=tuple(change(j) if j == one else j for j in sketch.jumps))
