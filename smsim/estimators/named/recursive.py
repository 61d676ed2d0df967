"""The empirical estimator kept up to date from new jumps alone, and its stopping rule."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from pydantic import Field, model_validator

from smsim.arrays import Floats
from smsim.estimators.intervals import normal_quantile
from smsim.estimators.named.empirical import Empirical
from smsim.estimators.plug_in import PreparedPlugIn
from smsim.estimators.protocol import Data, Estimate, MakeGenerator, Prepared, Task
from smsim.trajectories.sojourns import Sojourns, Tally
from smsim.trajectories.trajectory import Trajectory

MIN_VISITS = 20
_GROWTH = 0.05


class Recursive(Empirical):
    """With `half_width`, it reads the jumps in order and stops once the estimate is that precise.

    It looks after `every` jumps, by default whenever their number has grown by 5%. Each quantity
    stops for itself, and is undefined if the data end first.
    """

    name = "recursive"
    half_width: float | None = Field(default=None, gt=0, allow_inf_nan=False, strict=True)
    relative: bool = Field(default=False, strict=True)
    min_visits: int = Field(default=MIN_VISITS, ge=0, strict=True)
    every: int | None = Field(default=None, ge=1, strict=True)

    @model_validator(mode="after")
    def _rule_has_a_width(self) -> Recursive:
        if self.half_width is None:
            for key in sorted(self.model_fields_set & {"relative", "min_visits", "every"}):
                raise ValueError(f"{key} belongs to the stopping rule; add half_width")
        return self

    @property
    def claims_variance(self) -> bool:
        return self.half_width is None and super().claims_variance

    @property
    def needs_paths(self) -> bool:
        return self.half_width is not None

    def prepare(self, task: Task) -> Prepared:
        final = self.prepare_plug_in(task)
        if self.half_width is None:
            return final
        return partial(
            self._stop, self.prepare_plug_in(replace(task, intervals=())), final, task.level
        )

    def is_precise(self, estimate: Floats, std_error: Floats, level: float) -> bool:
        """Whether z standard errors are within the half-width wherever there is an estimate.

        A matrix may have entries without one, such as the law of a transition that never occurs.
        """
        assert self.half_width is not None
        wanted = self.half_width * (np.abs(estimate) if self.relative else 1)
        met = normal_quantile(level) * std_error <= wanted
        return bool(met.any() and (met | (np.isnan(estimate) & (np.ndim(estimate) > 1))).all())

    def has_seen_enough(self, sojourns: Sojourns) -> bool:
        """Whether every state has been entered `min_visits` times, or left as often.

        Before a rare failure has been seen, the standard error is 0 and any width seems reached.
        """
        counts = sojourns.transition_counts()
        return bool(np.maximum(counts.sum(axis=0), counts.sum(axis=1)).min() >= self.min_visits)

    def _stop(
        self,
        look: PreparedPlugIn,
        final: PreparedPlugIn,
        level: float,
        data: Data,
        rng: MakeGenerator,
    ) -> dict[str, Estimate]:
        names = look.question.names
        stopped: dict[str, Estimate] = {}
        for time, sojourns in self._looks(data.trajectories):
            if not self.has_seen_enough(sojourns):
                continue
            estimates = look.estimates(sojourns, rng)
            ready = [
                name
                for name, found in estimates.items()
                if name not in stopped and self.is_precise(found.estimate, found.std_error, level)
            ]
            if ready and final.bootstrap.intervals:
                estimates = final.estimates(sojourns, rng)
            note = f"stopped after {sojourns.count.sum():,} jumps, at the observed time {time:.7g}"
            for name in ready:
                notes, details = (*estimates[name].notes, note), {"stopped_at": ((), time)}
                stopped[name] = replace(estimates[name], notes=notes, details=details)
            if len(stopped) == len(names):
                break
        return {name: stopped.get(name) or self._unfinished(final, name) for name in names}

    def _looks(self, paths: Sequence[Trajectory]) -> Iterator[tuple[float, Sojourns]]:
        """At each look, the time observed so far over all trajectories, and their sojourns."""
        columns, elapsed = [], 0.0
        for path in paths:
            whole = slice(int(path.start_censored), None)
            ends = elapsed + path.jump_times[1:]
            steps = path.states[:-1], path.states[1:], path.sojourns, ends
            columns.append([column[whole] for column in steps])
            elapsed += path.horizon
        source, target, duration, ends = map(np.concatenate, zip(*columns, strict=True))
        tally, seen = Tally(paths[0].labels, paths[0].discrete), 0
        while seen < len(source):
            new = slice(seen, min(seen + (self.every or int(_GROWTH * seen) + 1), len(source)))
            tally.add(source[new], target[new], duration[new])
            seen = new.stop
            yield float(ends[seen - 1]), tally.sojourns()

    def _unfinished(self, final: PreparedPlugIn, name: str) -> Estimate:
        nothing = np.full(final.question.shape(name), np.nan)
        note = (
            f"the data ended before the half-width {self.half_width:g} was reached with "
            f"{self.min_visits} visits to every state"
        )
        bounds = dict.fromkeys(final.bootstrap.intervals, (nothing, nothing))
        return Estimate(nothing, nothing, bounds, (note,), {"stopped_at": ((), np.nan)})
