"""An initial law alpha that was estimated from the same data as the kernel, and its variance.

Let d_i be the derivative of a quantity as alpha moves towards a start in i; for a curve alpha . u
it is u_i - alpha . u. The shares of K first states are independent of the sojourns, and add

    sum_i alpha_i d_i^2 / K

to the variance (the delta method for a multinomial law). The stationary law pi is a function of the
kernel, so there the variance is that of the quantity plus sum_i d_i pi_i, covariance included.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import repeat

import numpy as np

from smsim.analytic.catalogue import BUILT_IN
from smsim.analytic.evaluation import evaluate
from smsim.analytic.formulas import combined, long_run_share
from smsim.analytic.kernels.base import Kernel
from smsim.analytic.quantity import Quantity, Question
from smsim.analytic.renewal.delta_method import Answer, Formula
from smsim.arrays import Floats

# The step of the differences in alpha. It balances their bias against their rounding.
_STEP = 1e-6


@dataclass(frozen=True)
class EstimatedInitialLaw:
    """The shares of the first states of so many `trajectories`; with None, the stationary law."""

    trajectories: int | None

    def resampled(self, question: Question, rng: np.random.Generator) -> Iterator[Question]:
        """The question for each resample: the first states are drawn again too."""
        if self.trajectories is None:
            yield from repeat(question)
            return
        # A stream of its own leaves the resampled sojourns as they are with a known alpha.
        own = np.random.default_rng(rng.integers(2**63, size=4))
        while True:
            counts = own.multinomial(self.trajectories, question.initial / question.initial.sum())
            yield replace(question, initial=counts / self.trajectories)

    def for_kernel(self, question: Question, kernel: Kernel) -> Question:
        """The question with the kernel's own stationary law, if the start is that law."""
        if self.trajectories is not None:
            return question
        size = len(question.states)
        asked = replace(
            question, quantities=(BUILT_IN["stationary"],), initial=np.full(size, 1 / size)
        )
        shares = evaluate(kernel, asked, variance=False)["stationary"].value
        return replace(question, initial=shares) if np.isfinite(shares).all() else question

    def included(
        self,
        answers: dict[str, Answer],
        kernel: Kernel,
        question: Question,
        tolerance: float | None = None,
    ) -> dict[str, Answer]:
        """The `answers` to `question`, with variances that include that of the initial law."""
        answers = dict(answers)
        for quantity in question.quantities:
            answer, alone = answers[quantity.name], replace(question, quantities=(quantity,))
            if not quantity.from_the_start or np.isnan(answer.variance).all():
                continue
            if self.trajectories is not None:
                slopes = _slopes(kernel, alone, answer.value, tolerance)
                shares = question.initial[question.initial > 0]
                variance = answer.variance + np.tensordot(shares, slopes**2, 1) / self.trajectories
            elif quantity.formula is not None:
                slopes = _slopes(kernel, alone, answer.value, tolerance)
                variance = _stationary_variance(kernel, alone, slopes)
            else:
                continue
            answers[quantity.name] = answer._replace(variance=variance)
        return answers


def _slopes(kernel: Kernel, question: Question, value: Floats, tolerance: float | None) -> Floats:
    """d_i for each state with alpha_i > 0, by state and then in the one quantity's own shape."""
    (quantity,), alpha = question.quantities, question.initial
    starts = np.eye(len(alpha))[alpha > 0]

    def moved(share: float) -> list[Question]:
        return [replace(question, initial=alpha + share * (start - alpha)) for start in starts]

    if quantity.formula is None:
        # The reward's law is linear in alpha and its variance quadratic, so long steps are exact.
        half, whole = (
            np.array(
                [
                    evaluate(kernel, each, variance=False, tolerance=tolerance)[quantity.name].value
                    for each in moved(share)
                ]
            )
            for share in (0.5, 1.0)
        )
        return 4 * half - whole - 3 * value
    # As the points of one formula they share their lattices, whose error then cancels.
    formula = combined(
        [quantity.formula(each) for each in (question, *moved(_STEP))],
        lambda points, times: np.vstack(points),
    )
    labels = {"start": range(len(starts) + 1)} | question.labels(quantity)
    values = _answer(kernel, question, formula, labels, variance=False).value
    return (values[1:] - values[0]) / _STEP


def _stationary_variance(kernel: Kernel, question: Question, slopes: Floats) -> Floats:
    """The variance of the one quantity plus sum_i d_i (pi_i - alpha_i)."""
    (quantity,), held = question.quantities, question.initial > 0
    assert quantity.formula is not None
    times = np.zeros(1) if question.times is None or "t" not in quantity.dims else question.times
    order, slopes = times.argsort(), slopes.reshape(len(slopes), -1, len(times))

    def total(points: list[Floats], at: Floats) -> Floats:
        own, shift = points[0], points[1][held] - question.initial[held, None]
        return own + (slopes[..., order[times[order].searchsorted(at)]] * shift[:, None]).sum(0)

    uniform = replace(question, initial=np.full(len(held), 1 / len(held)))
    formula = combined([quantity.formula(question), long_run_share(uniform, of_time=True)], total)
    return _answer(kernel, question, formula, question.labels(quantity), variance=True).variance


def _answer(
    kernel: Kernel, question: Question, formula: Formula, labels: dict, *, variance: bool
) -> Answer:
    """The answer for another formula, which is solved as the question's one quantity would be."""
    quantity: Quantity = replace(
        question.quantities[0],
        dims=tuple(labels),
        bounds=(-np.inf, np.inf),
        formula=lambda _: formula,
        limits=None,
        labels=lambda _: labels,
    )
    asked = replace(question, quantities=(quantity,))
    return evaluate(kernel, asked, variance=variance)[quantity.name]
