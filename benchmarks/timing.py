"""Timing a call, and the rows that the benchmarks report."""

import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

STUDIES = Path(__file__).parent.parent / "studies"


class Row(NamedTuple):
    """One line of the table. `met` is None without a goal, or without a baseline."""

    work: str
    measured: str
    baseline: str
    result: str
    goal: str
    met: bool | None
    note: str = ""


def best(call: Callable[[], object], repeats: int) -> float:
    """The least wall time of `repeats` calls. Whatever else the machine does only adds to it."""
    times = []
    for _ in range(repeats):
        begun = time.perf_counter()
        call()
        times.append(time.perf_counter() - begun)
    return min(times)


def in_turns(calls: Sequence[Callable[[], float]], rounds: int) -> NDArray[np.float64]:
    """The seconds that each call reports, by call and round.

    The order is reversed in every other round, so that a drift in the machine's speed meets all.
    """
    times = np.empty((len(calls), rounds))
    for turn in range(rounds):
        for k in range(len(calls))[:: (-1) ** turn]:
            times[k, turn] = calls[k]()
    return times


def spread_of(ratios: NDArray[np.float64]) -> str:
    return f"{len(ratios)} rounds gave {ratios.min():.2f} to {ratios.max():.2f}"


def duration(seconds: float) -> str:
    for unit, size in (("s", 1), ("ms", 1e-3), ("µs", 1e-6)):
        if seconds >= 0.1 * size:
            return f"{seconds / size:.3g} {unit}"
    return f"{seconds * 1e9:.3g} ns"


def faster(
    work: str, ours: float, name: str, theirs: float | None, goal: float | None, note: str = ""
) -> Row:
    """A row whose goal, if it has one, is to be so many times faster than the baseline."""
    aim = f"{goal:,g}× faster" if goal else ""
    if theirs is None:
        return Row(work, duration(ours), name, "not measured", aim, None, note)
    ratio, baseline = theirs / ours, f"{name}: {duration(theirs)}"
    result = f"{ratio:,.0f}× faster" if ratio >= 100 else f"{ratio:.2f}× faster"
    return Row(work, duration(ours), baseline, result, aim, goal and ratio >= goal, note)


def slower(work: str, ours: float, name: str, theirs: float, goal: float) -> Row:
    """A row whose goal is to take at most so many times as long as the baseline."""
    ratio, baseline = ours / theirs, f"{name}: {duration(theirs)}"
    return Row(
        work, duration(ours), baseline, f"{ratio:.2f}× as long", f"≤ {goal:g}×", ratio <= goal
    )


def within(work: str, ours: float, goal: float) -> Row:
    """A row whose goal is a time."""
    return Row(work, duration(ours), "", "", f"≤ {duration(goal)}", ours <= goal)
