"""The paths whose sojourns are all fixed ones. A curve or a law jumps where they arrive."""

import heapq
from collections.abc import Mapping, Sequence
from typing import NamedTuple

ENDS = -1  # the target of a sojourn after which a path is not followed


class Exit(NamedTuple):
    """A point mass of the kernel, and what a path earns along it."""

    target: int
    duration: float
    mass: float
    earning: float = 0.0


class Entry(NamedTuple):
    """Paths of this total `mass` enter `state` at `time`, having `earned` so much."""

    state: int
    time: float
    earned: float
    mass: float


def entries_of(
    start: Mapping[int, float],
    exits: Mapping[int, Sequence[Exit]],
    end: float,
    least: float,
    most: int,
    grain: float = 1.0,
) -> tuple[list[Entry], list[Entry]]:
    """The first `most` entries up to `end`, earliest first, and those that were then waiting.

    Paths that meet, with earnings within a `grain`, are merged. Those with no more mass than
    `least` are not followed further.
    """
    waiting = {(0.0, 0, state): Entry(state, 0.0, 0.0, mass) for state, mass in start.items()}
    queue, found = sorted(waiting), list[Entry]()
    while queue and len(found) < most:
        found.append(entry := waiting.pop(heapq.heappop(queue)))
        for target, duration, mass, earning in exits.get(entry.state, ()):
            time, earned = entry.time + duration, entry.earned + earning
            if target == ENDS or time > end or entry.mass <= least:
                continue
            key, share = (float(f"{time:.11e}"), round(earned / grain), target), entry.mass * mass
            if met := waiting.get(key):
                waiting[key] = Entry(target, met.time, met.earned, met.mass + share)
            else:
                waiting[key] = Entry(target, time, earned, share)
                heapq.heappush(queue, key)
    return found, list(waiting.values())
