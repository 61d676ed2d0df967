"""The Model that a user's estimator returns, as an estimated kernel with every quantity derived."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from smsim.analytic import evaluate
from smsim.analytic.estimands import Estimand
from smsim.analytic.kernels.from_model_estimate import estimated_kernel
from smsim.arrays import Floats
from smsim.errors import InputError
from smsim.estimators.protocol import Estimate, Task
from smsim.models import Model
from smsim.models.laws.empirical import Empirical
from smsim.trajectories.path_table import PathTable
from smsim.trajectories.trajectory import Trajectory


class ModelReader:
    """Derives a task's quantities from estimated models.

    The model gives the kernel and the initial law. The up states and the reward define the
    quantities, so they stay the task's. The variance formula holds only for an estimator that
    claims the analytic variance, so it gives standard errors only `with_errors`.
    """

    def __init__(self, task: Task, label: str, with_errors: bool) -> None:
        self.task, self.label, self.with_errors = task, label, with_errors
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
        # The variance is found in any case, since it says how fine the lattice has to be.
        variance = self.with_errors or not question.discrete
        return {
            name: Estimate(
                answer.value,
                np.sqrt(answer.variance)
                if self.with_errors
                else np.full(np.shape(answer.value), np.nan),
                notes=answer.notes,
            )
            for name, answer in evaluate(kernel, question, variance=variance).items()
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
