"""Estimators that make a kernel from the sojourns, and leave every quantity to the solver."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import repeat
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
from pydantic import Field

from smsim.analytic import Answer, Question, evaluate
from smsim.analytic.batch import BatchEvaluator
from smsim.analytic.kernels.from_sample import SampleKernel
from smsim.analytic.reward.distribution import refuse_jump_rewards
from smsim.arrays import Bools, Floats
from smsim.errors import InputError
from smsim.estimators.bootstrap import Bootstrap
from smsim.estimators.protocol import Data, Estimate, Estimator, MakeGenerator, Prepared, Task
from smsim.models.emission_quantities import EMISSION_QUANTITIES
from smsim.trajectories.batch import SojournBatch
from smsim.trajectories.sojourns import Sojourns

if TYPE_CHECKING:
    from smsim.analytic.initial_law import EstimatedInitialLaw
    from smsim.analytic.kernels.base import Kernel

Details = Mapping[str, tuple[tuple[str, ...], Any]]
Answers = Mapping[str, Answer]

# Dropping a share of N sojourns biases by about that share, and the standard error is about
# 1 / sqrt(N). A caution is due from this share on, or from this bias in standard errors.
_NOTABLE_SHARE, _NOTABLE_BIAS = 0.05, 0.5

_ATOMS = (
    "the sojourns of some transition are all equal and stay an atom, whose jumps a density leaves "
    "out; set bandwidth to smooth them too"
)


class PlugIn(Estimator):
    """`resamples` is the size of the bootstrap, where an interval or a standard error needs it.

    One that `takes_batches` also turns a `SojournBatch` into a batch of kernels.
    """

    takes_batches: ClassVar[bool] = False
    fits_laws: ClassVar[bool] = False
    resamples: int | None = Field(default=None, ge=2, strict=True)

    @property
    def claims_variance(self) -> bool:
        return True

    def kernel(self, sojourns: Sojourns, absorbing: Bools, held: Details) -> tuple[Kernel, Details]:
        """The estimated kernel, and by-products for `Estimate.details`.

        For a resample, `held` has the by-products of the sample itself.
        """
        raise NotImplementedError

    def refuse(self, question: Question) -> None:
        """Raise an InputError if the estimator cannot answer. A step kernel has no density."""
        for name in densities(question):
            raise InputError(
                f"estimator {self.label!r} is a step function, so it has no {name} in continuous "
                "time; take the estimator 'smoothed', or 'parametric' if much is censored"
            )

    def lacking(self, question: Question) -> list[str]:
        """The quantities whose standard error no formula gives."""
        formless = [quantity.name for quantity in question.quantities if not quantity.has_variance]
        return formless + densities(question)

    def prepare(self, task: Task) -> Prepared:
        return self.prepare_plug_in(task)

    def prepare_plug_in(self, task: Task) -> PreparedPlugIn:
        """`prepare`, for callers that need more than the function of a sample."""
        question = task.question
        for name in EMISSION_QUANTITIES.keys() & question.names:
            raise InputError(
                f"estimator {self.label!r} sees the states and not what they emit, so it has no "
                f"{name}; take the estimator 'hidden_em'"
            )
        if any("laws" in quantity.needs for quantity in question.quantities) and not self.fits_laws:
            raise InputError(
                f"estimator {self.label!r} fits no named laws, so it has no law_parameters; take "
                "the estimator 'parametric'"
            )
        for quantity in question.quantities:
            if "x" in quantity.dims:
                refuse_jump_rewards(question, quantity.name)
        self.refuse(question)
        lacking = self.lacking(question)
        bootstrap = Bootstrap.plan(question, task.intervals, task.level, self.resamples, lacking)
        final = np.array([state in task.absorbing for state in question.states])
        return PreparedPlugIn(self, question, final, bootstrap, task.initial_law)


@dataclass(frozen=True)
class PreparedPlugIn:
    """A plug-in estimator with its question, ready for any number of samples."""

    estimator: PlugIn
    question: Question
    absorbing: Bools
    bootstrap: Bootstrap
    initial_law: EstimatedInitialLaw | None = None

    def __call__(self, data: Data, rng: MakeGenerator) -> dict[str, Estimate]:
        return self.estimates(data.sojourns, rng)

    def estimates(self, sojourns: Sojourns, rng: MakeGenerator) -> dict[str, Estimate]:
        """Each quantity of the estimated kernel, with the bootstrap's part where one is needed."""
        formula = not self.bootstrap.lacking.issuperset(self.question.names)
        found, answers = self._fit(self.question, sojourns, formula, {}, None)
        if not self.bootstrap.resamples:
            return found
        if self.takes_batches:
            return self.with_bootstrap(found, sojourns, rng, answers)
        questions, held = self.resampled_questions(rng), next(iter(found.values())).details

        def refit(resample: Sojourns, errors: bool) -> dict[str, Estimate]:
            return self._fit(next(questions), resample, errors, held, answers)[0]

        return self.bootstrap.complete(found, sojourns, refit, rng)

    @property
    def takes_batches(self) -> bool:
        return self.estimator.takes_batches and self.initial_law is None

    def with_bootstrap(
        self,
        found: dict[str, Estimate],
        sojourns: Sojourns,
        rng: MakeGenerator,
        like: Answers | None = None,
    ) -> dict[str, Estimate]:
        """Add the bootstrap's part, from batches of resamples. Continuous time needs `like`."""
        size = self.evaluator.batch_size(len(sojourns.count))
        together = partial(self.batch, like=like)
        return self.bootstrap.complete_in_batches(found, sojourns, together, size, rng)

    def resampled_questions(self, rng: MakeGenerator) -> Iterator[Question]:
        """The question for each resample, which varies if the first states give the initial law."""
        law = self.initial_law
        return repeat(self.question) if law is None else law.resampled(self.question, rng())

    @cached_property
    def evaluator(self) -> BatchEvaluator:
        return BatchEvaluator(self.question)

    def batch(
        self, samples: SojournBatch, errors: bool = True, like: Answers | None = None
    ) -> dict[str, Estimate]:
        """The estimates of all `samples`, along a first axis, without a bootstrap or notes."""
        kernel, _ = self.estimator.kernel(samples, self.absorbing, {})
        assert isinstance(kernel, SampleKernel) and kernel.n_samples == samples.n_samples
        found = self.evaluator(kernel, variance=errors, like=like)
        return {name: batch_estimate(parts) for name, parts in found.items()}

    def _fit(
        self,
        question: Question,
        sojourns: Sojourns,
        errors: bool,
        held: Details,
        like: Answers | None,
    ) -> tuple[dict[str, Estimate], Answers]:
        """A resample is given the by-products (`held`) and the answers (`like`) of its sample."""
        kernel, details = self.estimator.kernel(sojourns, self.absorbing, held)
        law = self.initial_law
        question = question if law is None else law.for_kernel(question, kernel)
        answers = solved = evaluate(kernel, question, variance=errors, like=like)
        if errors and law is not None:
            answers = law.included(answers, kernel, question)
        atomic = [name for name in densities(self.question) if len(kernel.breaks)]
        return {
            name: Estimate(
                answer.value,
                np.sqrt(answer.variance) if errors else np.full(np.shape(answer.value), np.nan),
                notes=answer.notes + (_ATOMS,) * (name in atomic),
                details=details,
            )
            for name, answer in answers.items()
        }, solved


def batch_estimate(parts: Floats) -> Estimate:
    """The estimates of a batch, from what `BatchEvaluator` gives."""
    values, *variances = parts
    errors = np.sqrt(variances[0]) if variances else np.broadcast_to(np.nan, values.shape)
    return Estimate(values, errors)


def densities(question: Question) -> list[str]:
    """The quantities that are derivatives in continuous time."""
    return [q.name for q in question.quantities if q.density and not question.discrete]


def censoring_caution(label: str, sojourns: Sojourns, absorbing: Sequence[str]) -> list[str]:
    """Say so if an estimator that drops censored sojourns drops many of some state's.

    The last sojourn of a single trajectory is always censored, and gives no cause.
    """
    size, censored = len(sojourns.states), sojourns.censored & (sojourns.duration > 0)
    dropped = np.bincount(sojourns.source, sojourns.count * censored, minlength=size)
    dropped[[state in absorbing for state in sojourns.states]] = 0
    if dropped.max() < 2:
        return []
    seen = dropped + sojourns.transition_counts().sum(axis=1)
    worst = int(np.argmax((dropped >= 2) * dropped / np.maximum(seen, 1)))
    share = dropped[worst] / seen[worst]
    if share < min(_NOTABLE_SHARE, _NOTABLE_BIAS / np.sqrt(seen[worst])):
        return []
    return [
        f"{dropped[worst]:,.0f} of the {seen[worst]:,.0f} sojourns in state "
        f"{sojourns.states[worst]!r} ({share:.1%}) are censored. The estimator {label!r} drops "
        "them, which makes sojourns look shorter than they are; take 'product_limit' or "
        "'parametric'"
    ]
