"""The Model that a user's estimator returns, as an estimated kernel with every quantity derived."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from smsim.analytic import evaluate
from smsim.analytic.batch import BatchEvaluator
from smsim.analytic.catalogue import BUILT_IN
from smsim.analytic.estimands import Estimand
from smsim.analytic.kernels.from_model_estimate import estimated_kernel, step_kernels, suits_a_batch
from smsim.arrays import Floats
from smsim.errors import InputError
from smsim.estimators.plug_in import batch_estimate
from smsim.estimators.protocol import Data, Estimate, Task
from smsim.models import Model
from smsim.models.laws.empirical import Empirical
from smsim.trajectories.path_table import PathTable
from smsim.trajectories.trajectory import Trajectory


class StepModel(NamedTuple):
    """A model that waits to be solved in a batch with others, and the N_i of its sample."""

    model: Model
    seen: Floats
    size: int  # the number of values that its laws hold


class ModelReader:
    """Derives a task's quantities from estimated models.

    The model gives the kernel and the initial law. The up states and the reward define the
    quantities, so they stay the task's. The variance formula holds only for an estimator that
    claims the analytic variance, so it gives standard errors only `with_errors`.
    """

    def __init__(self, task: Task, label: str, with_errors: bool) -> None:
        self.task, self.label, self.with_errors = task, label, with_errors
        # In continuous time the variance also says how fine the lattice has to be.
        self._variance = with_errors or not task.question.discrete
        derived = tuple(q for q in task.question.quantities if not isinstance(q, Estimand))
        self.question = task.question
        if derived != task.question.quantities:
            self.question = replace(task.question, quantities=derived)

    @cached_property
    def _absorbing(self) -> np.ndarray:
        return np.array([state in self.task.absorbing for state in self.question.states])

    @cached_property
    def _densities(self) -> list[str]:
        question = self.question
        return [q.name for q in question.quantities if q.density and not question.discrete]

    @cached_property
    def evaluator(self) -> BatchEvaluator:
        return BatchEvaluator(self.question)

    @cached_property
    def batch_size(self) -> int:
        return self.evaluator.batch_size(rows=1)

    @cached_property
    def _batches_serve(self) -> bool:
        """Whether every quantity follows from a batch of step kernels, which keep no model."""
        needs = {need for quantity in self.question.quantities for need in quantity.needs}
        whole = self.question is self.task.question
        # A user's own quantity may raise, which has to be recorded for its sample alone.
        whole &= not self._densities and all(
            BUILT_IN.get(q.name) is q for q in self.question.quantities
        )
        return whole and not needs & {"emissions", "laws"}

    @cached_property
    def _initial(self) -> dict[str, float]:
        return dict(zip(self.question.states, self.question.initial.tolist(), strict=True))

    def for_batch(self, model: Model, data: Data) -> StepModel | None:
        """The model as `batch` takes it, or None if it has to be solved by itself."""
        sizes = [len(law.values) for law in model.sojourns if suits_a_batch(law)]
        if not (
            self._batches_serve
            and model.discrete == self.question.discrete
            and model.initial == self._initial
            and 0 < len(sizes) == len(model.sojourns)
            and all(state in model.absorbing for state in self.task.absorbing)
        ):
            return None
        size = len(self.question.states)
        seen = _completed_sojourns(data.trajectories, size) if self._variance else np.ones(size)
        return StepModel(model, seen, sum(sizes))

    def batch(self, waiting: Sequence[StepModel]) -> dict[str, Estimate]:
        """The estimates of many models, along a first axis. None depends on the others."""
        models, seen, _ = zip(*waiting, strict=True)
        kernel = step_kernels(models, self.question.states, self._absorbing, np.array(seen))
        found = self.evaluator(kernel, variance=self._variance)
        kept = 1 + self.with_errors  # In continuous time the solver needs the variances anyway.
        return {name: batch_estimate(parts[:kept]) for name, parts in found.items()}

    def _errors(self, variances: Floats) -> Floats:
        return np.sqrt(variances) if self.with_errors else np.full(np.shape(variances), np.nan)

    def estimates(
        self, model: Model, paths: Sequence[Trajectory], asked: str
    ) -> dict[str, Estimate]:
        """Every quantity but the estimands, from what the function returned for `asked`."""
        self._check(model, asked)
        question = self.question
        initial = [model.initial.get(state, 0.0) for state in question.states]
        if np.abs(question.initial - initial).max() > 1e-12:
            question = replace(question, initial=np.array(initial))
        seen = _completed_sojourns(paths, len(question.states))
        kernel = estimated_kernel(model, question.states, self._absorbing, seen)
        return {
            name: Estimate(answer.value, self._errors(answer.variance), notes=answer.notes)
            for name, answer in evaluate(kernel, question, variance=self._variance).items()
        }

    def _check(self, model: Model, asked: str) -> None:
        question, returned = self.question, f"{self.label}: the function returned a Model"
        if asked not in question.names:
            raise InputError(
                f"{returned} for the estimand {asked!r}, which no model determines; return a "
                "number when target.quantity names it"
            )
        if model.discrete != question.discrete:
            raise InputError(f"{returned} in {model.time} time, which the trajectories are not in")
        if strange := [state for state in model.states if state not in question.states]:
            raise InputError(
                f"{returned} with the state {strange[0]!r}; take the names from target.states"
            )
        if self._densities and any(isinstance(law, Empirical) for law in model.sojourns):
            raise InputError(
                f"{returned} with a step function, which has no {self._densities[0]} in "
                "continuous time; return smooth laws"
            )
        for quantity in question.quantities:
            if "emissions" in quantity.needs and (
                model.emissions is None or model.states != question.states
            ):
                raise InputError(
                    f"{returned}; for {quantity.name} it needs emissions, and the states in the "
                    "order of target.states"
                )


def _completed_sojourns(paths: Sequence[Trajectory], size: int) -> Floats:
    """N_i, the number of sojourns in each state that were seen to end."""
    if isinstance(paths, PathTable):
        left = np.delete(paths.states, paths.bounds[1:] - 1)
    else:
        left = np.concatenate([path.states[:-1] for path in paths])
    return np.bincount(left, minlength=size).astype(float)
