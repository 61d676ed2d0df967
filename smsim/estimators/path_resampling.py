"""Bootstrap resamples as trajectories, for estimators that read paths and not sojourns."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from smsim.arrays import Floats, Ints
from smsim.compilation import compiled
from smsim.errors import InputError
from smsim.trajectories.path_table import TrajectoryList
from smsim.trajectories.sojourns import CENSORED
from smsim.trajectories.trajectory import Trajectory

# Drawing K whole trajectories gives (K - 1) / K of the variance, so from 20 on a standard error is
# at most 2.5% too small. It also keeps any dependence within a trajectory, such as a frailty.
MANY_TRAJECTORIES = 20
# With fewer jumps to a trajectory, rebuilt paths would mostly be their starts and their ends.
LONG_TRAJECTORY_JUMPS = 5


def resample_paths(
    paths: Sequence[Trajectory], rng: np.random.Generator
) -> Iterator[list[Trajectory]]:
    """Resamples without end: of whole trajectories, or rebuilt from the sojourns of a few long."""
    paths = [_changed(path) for path in paths]
    inspected = any(path.visits is not None for path in paths)
    if inspected and len(paths) == 1:
        raise InputError(
            "the bootstrap has nothing to resample: one trajectory seen only at visits shows no "
            "sojourn; take more trajectories"
        )
    short = sum(path.jumps for path in paths) < LONG_TRAJECTORY_JUMPS * len(paths)
    if inspected or len(paths) >= MANY_TRAJECTORIES or (short and len(paths) > 1):
        while True:
            drawn = rng.integers(len(paths), size=len(paths))
            yield TrajectoryList([paths[k] for k in drawn.tolist()])
    pool = _SojournPool(paths)
    while True:
        yield TrajectoryList([pool.rebuild(path, rng) for path in paths])


def _changed(path: Trajectory, **changes: Any) -> Trajectory:
    """A copy without a name, so that a path that is drawn twice does not share its id."""
    if path.name is None and not changes:
        return path
    fields: dict[str, Any] = vars(path) | {"name": None} | changes
    return Trajectory.unchecked(**fields)


def _began_unseen(path: Trajectory) -> bool:
    return path.start_censored or path.entry > 0


class _SojournPool:
    """The sojourns that were seen from their start, sorted by state and then by length.

    Paths are drawn from the product-limit kernel of these. A first sojourn that began unseen
    follows another law, and stays
    as it was. A state that was never left is never left in a resample either.
    """

    def __init__(self, paths: Sequence[Trajectory]) -> None:
        columns = []
        steps = np.cumsum([0, *(int(path.horizon) + 1 for path in paths)])
        for path, offset in zip(paths, steps, strict=False):
            lengths = path.durations
            if lengths is None:
                lengths = np.diff(path.jump_times, append=path.horizon)
            rows = np.array(
                [path.states, np.append(path.states[1:], CENSORED), lengths, path.jump_times]
            )
            rows[3] += offset
            columns.append(rows[:, int(_began_unseen(path)) :])
        source, target, duration, start = np.concatenate(columns, axis=1)
        # A sojourn that is censored at x is still at risk at x.
        order = np.lexsort((target == CENSORED, duration, source))
        self.source, self.target = source[order].astype(np.int64), target[order].astype(np.int64)
        self.duration, self.start = duration[order], start[order]
        self.first = self.source.searchsorted(np.arange(len(paths[0].labels) + 1))
        self.observations = None
        if paths[0].observations is not None:
            self.observations = np.concatenate([path.observations for path in paths])

    def rebuild(self, path: Trajectory, rng: np.random.Generator) -> Trajectory:
        """A new path with the start and the horizon of `path`."""
        kept = int(_began_unseen(path))
        if kept > path.jumps:
            return path
        state, time = int(path.states[kept]), float(path.jump_times[kept])
        uniforms = np.empty(0)
        while True:
            # More are added to the same draws: to start afresh would favour the longer sojourns.
            uniforms = np.append(uniforms, rng.random(len(uniforms) + 2 * path.jumps + 16))
            ends = time, float(path.horizon)
            rows = _walk(self.first, self.target, self.duration, state, *ends, uniforms)
            if len(rows):
                break
        lengths = np.append(path.sojourns[:kept], self.duration[rows[:-1]])
        times = np.append(0.0, lengths.cumsum()).clip(max=path.horizon)
        return _changed(
            path,
            states=np.append(path.states[:kept], self.source[rows]),
            jump_times=times,
            durations=np.append(lengths, path.horizon - times[-1]),
            observations=self._emitted(path, rows, times[kept:]),
        )

    def _emitted(self, path: Trajectory, rows: Ints, times: Floats) -> Any:
        """In a hidden model, each sojourn brings along what was emitted during it."""
        if self.observations is None:
            return None
        steps = np.arange(int(times[0]), int(path.horizon) + 1)
        visit = times.searchsorted(steps, side="right") - 1
        # A last sojourn that outlasts its row, as in a state never left, repeats its emissions.
        held = self.duration[rows] + (self.target[rows] == CENSORED)
        places = self.start[rows][visit] + (steps - times[visit]) % held[visit]
        before = path.observations[: steps[0]]
        return np.concatenate([before, self.observations[places.astype(np.int64)]])


@compiled()
def _walk(
    first: Ints,
    target: Ints,
    duration: Floats,
    state: int,
    time: float,
    horizon: float,
    uniforms: Floats,
) -> Ints:
    """The rows of one path up to the horizon; none if `uniforms` runs out.

    A censored row hands its chance on to the longer rows of its state, which is Efron's
    construction of the product-limit estimator. Where there is no longer one, the sojourn lasts
    to the horizon if the row reaches it, and else is the state's longest completed one.
    """
    rows = np.empty(len(uniforms), np.int64)
    count, low = 0, first[state]
    for uniform in uniforms:
        row = low + int(uniform * (first[state + 1] - low))
        if row + 1 < first[state + 1] and target[row] < 0:
            low = row + 1
            continue
        while row > first[state] and target[row] < 0 and time + duration[row] < horizon:
            row -= 1
        rows[count] = row
        count += 1
        time += duration[row]
        if target[row] < 0 or time > horizon:
            return rows[:count]
        state = target[row]
        low = first[state]
    return rows[:0]
