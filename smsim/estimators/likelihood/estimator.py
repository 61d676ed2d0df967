"""The estimators whose kernel is a maximum-likelihood fit, with errors by the delta method."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from smsim.analytic import Answer, Question, evaluate
from smsim.analytic.kernels.from_laws import LawKernel
from smsim.estimators.likelihood.families import Request
from smsim.estimators.likelihood.log_likelihood import Ways
from smsim.estimators.likelihood.newton import nearby
from smsim.estimators.likelihood.selection import Maximum, maximise
from smsim.estimators.plug_in import Plugged, PlugIn
from smsim.estimators.protocol import Data, Estimate, MakeGenerator, Prepared, Task
from smsim.io.text import located
from smsim.trajectories.sojourns import Sojourns

_LONGEST = 2**15


class Likelihood(PlugIn):
    """A subclass says what to fit."""

    uses_begun_before = True

    @property
    def claims_variance(self) -> bool:
        return False

    def request(self, question: Question) -> tuple[Request, int]:
        """What to fit, and from how many scattered starts."""
        raise NotImplementedError

    def refuse(self, question: Question) -> None:
        """A fitted kernel is smooth, and answers every question."""

    def lacking(self, question: Question) -> list[str]:
        return []

    def prepare(self, task: Task) -> Prepared:
        with located(f"estimator {self.label!r}"):
            request, starts = self.request(task.question)
        return _Fitted(self.plugged(task), request, starts)


@dataclass(frozen=True)
class _Fitted:
    plugged: Plugged
    request: Request
    starts: int

    def __call__(self, data: Data, rng: MakeGenerator) -> dict[str, Estimate]:
        maximum = maximise(data.sojourns, self.request, self.starts)
        chosen = {
            key: (chart.family.name,)
            for block in maximum.blocks
            for key, chart in zip(block.keys, block.peak.surface.charts, strict=True)
        }
        # Choosing again among all the laws, on every resample, would take hours.
        refit = partial(self._refit, replace(self.request, named=chosen))
        return self.plugged.bootstrap.complete(self._estimates(maximum), data.sojourns, refit, rng)

    def _refit(self, request: Request, sojourns: Sojourns, errors: bool) -> dict[str, Estimate]:
        return self._estimates(maximise(sojourns, request, 0), errors)

    def _estimates(self, maximum: Maximum, errors: bool = True) -> dict[str, Estimate]:
        peaks = [block.peak for block in maximum.blocks]
        ways = maximum.ways()
        # Small beside a standard error, which is of the order of 1 / sqrt(size).
        solve = partial(self._evaluate, tolerance=0.002 / np.sqrt(maximum.size + 100))
        answers = solve(ways)
        known = errors and all(peak.axes is not None for peak in peaks)
        variances = {
            name: np.where(known & np.isfinite(answer.value), 0.0, np.nan)
            for name, answer in answers.items()
        }
        # One lattice, whose error cancels from the differences, unless the times lie far apart.
        step = min((answer.step for answer in answers.values() if answer.step > 0), default=0)
        times = self.plugged.question.times
        if step and times is not None and times.max() < _LONGEST * step:
            solve = partial(solve, step=step)
        for peak in peaks if known else ():
            for above, below, width in nearby(peak):
                up, down = (solve(ways | peak.surface.ways(at)) for at in (above, below))
                for name, variance in variances.items():
                    with np.errstate(invalid="ignore"):
                        variance += ((up[name].value - down[name].value) / width) ** 2
        notes = (*maximum.notes, *maximum.cautions)
        return {
            name: Estimate(answer.value, np.sqrt(variances[name]), notes=(*notes, *answer.notes))
            for name, answer in answers.items()
        }

    def _evaluate(self, ways: Ways, **lattice: float) -> dict[str, Answer]:
        question, edges = self.plugged.question, sorted(ways)
        source, target = np.array(edges, dtype=np.int64).reshape(-1, 2).T.copy()
        kernel = LawKernel(
            len(question.states),
            question.discrete,
            source,
            target,
            np.array([ways[edge][0] for edge in edges], dtype=float),
            [ways[edge][1] for edge in edges],
            absorbing=self.plugged.absorbing,
            visits=np.ones(len(question.states)),
        )
        return evaluate(kernel, question, variance=False, **lattice)
