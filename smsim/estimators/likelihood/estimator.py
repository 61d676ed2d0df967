"""The estimators whose kernel is a maximum-likelihood fit, with errors by the delta method."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
from pydantic import field_validator

from smsim.analytic import Answer, Question, evaluate
from smsim.analytic.initial_law import EstimatedInitialLaw
from smsim.analytic.kernels.base import Kernel
from smsim.arrays import Floats
from smsim.estimators.likelihood.families import Request, transition_text
from smsim.estimators.likelihood.kernel import AnyLaws, States, fitted_kernel
from smsim.estimators.likelihood.newton import Peak
from smsim.estimators.likelihood.panel_fit import maximise_panel, sightings_of
from smsim.estimators.likelihood.selection import Maximum, maximise
from smsim.estimators.plug_in import PlugIn, PreparedPlugIn
from smsim.estimators.protocol import Data, Estimate, MakeGenerator, Prepared, Task
from smsim.io.text import located
from smsim.models.law_parameters import LawParameter, list_parameters, parameter_values
from smsim.trajectories.sojourns import Sojourns

# The lattice's error in the law of the reward, times the root of the sample's size. A standard
# error of a probability is of the order of one over that root.
_REWARD_TOLERANCE = 0.002


class Likelihood(PlugIn):
    """A subclass says what to fit. `transitions` lists the possible jumps."""

    uses_begun_before = True
    handles_entry = True
    fits_laws = True
    transitions: Any = None

    @field_validator("transitions")
    @classmethod
    def _pairs_as_text(cls, given: Any) -> Any:
        return list(map(transition_text, given)) if isinstance(given, list | tuple) else given

    @property
    def claims_variance(self) -> bool:
        return False

    def request(self, states: tuple[str, ...], discrete: bool, panel: bool) -> tuple[Request, int]:
        """What to fit, and from how many scattered starts."""
        raise NotImplementedError

    def refuse(self, question: Question) -> None:
        """A fitted kernel is smooth, and answers every question."""

    def lacking(self, question: Question) -> list[str]:
        return []

    def prepare(self, task: Task) -> Prepared:
        with located(f"estimator {self.label!r}"):
            self.request(task.question.states, task.question.discrete, panel=False)
        return _Fitted(self, self.prepare_plug_in(task))

    def fitted_parameters(self, sojourns: Sojourns) -> tuple[LawParameter, ...]:
        with located(f"estimator {self.label!r}"):
            fit = _Fit.of(self, sojourns)
        peak = fit.maximise(fit.rows).joint()
        return list_parameters(peak.space.transitions(peak.point, sojourns.states))


@dataclass(frozen=True)
class _Fit:
    """The rows of a sample that the likelihood reads, and the search for its maximum."""

    rows: Sojourns
    request: Request
    search: Callable[[Sojourns, Request, int], Maximum]
    starts: int

    @classmethod
    def of(cls, estimator: Likelihood, sojourns: Sojourns) -> _Fit:
        panel = sojourns.panel if estimator.handles_visits else None
        request, starts = estimator.request(sojourns.states, sojourns.discrete, panel is not None)
        if panel is None:
            return cls(sojourns, request, maximise, starts)
        return cls(
            sightings_of(sojourns),
            request,
            lambda rows, asked, _: maximise_panel(rows, panel.exact_states, asked),
            starts,
        )

    def maximise(self, rows: Sojourns) -> Maximum:
        return self.search(rows, self.request, self.starts)

    def for_resamples(self, maximum: Maximum) -> _Fit:
        """The same fit with the families held: choosing among all on each resample takes hours."""
        chosen = {
            key: (family,)
            for block in maximum.blocks
            for key, family in zip(block.keys, block.peak.space.families, strict=True)
        }
        return replace(self, request=replace(self.request, named=chosen), starts=0)


@dataclass(frozen=True)
class _Fitted:
    estimator: Likelihood
    plug_in: PreparedPlugIn

    def __call__(self, data: Data, rng: MakeGenerator) -> dict[str, Estimate]:
        fit = _Fit.of(self.estimator, data.sojourns)
        maximum = fit.maximise(fit.rows)
        refit = partial(
            self._refit, fit.for_resamples(maximum), self.plug_in.resampled_questions(rng)
        )
        estimates = self._estimates(maximum, fit.rows, self.plug_in.question, errors=True)
        return self.plug_in.bootstrap.complete(estimates, fit.rows, refit, rng)

    def _refit(
        self, fit: _Fit, questions: Iterator[Question], rows: Sojourns, errors: bool
    ) -> dict[str, Estimate]:
        return self._estimates(fit.maximise(rows), rows, next(questions), errors)

    @cached_property
    def _parts(self) -> dict[str, Question]:
        """The question in parts, by the way in which their variances are found."""
        question, parts = self.plug_in.question, dict[str, list[Any]]()
        for quantity in question.quantities:
            direct = "laws" if "laws" in quantity.needs else "direct"
            parts.setdefault(direct if quantity.direct else "formula", []).append(quantity)
        found = {kind: replace(question, quantities=tuple(own)) for kind, own in parts.items()}
        densities = tuple(
            q for q in parts.get("formula", ()) if q.density and not question.discrete
        )
        if densities and question.times is not None and not question.times.all():
            found["at zero"] = replace(question, quantities=densities, times=np.zeros(1))
        return found

    def _estimates(
        self, maximum: Maximum, rows: Sojourns, question: Question, errors: bool
    ) -> dict[str, Estimate]:
        peak, law = maximum.joint(), self.plug_in.initial_law
        visits = np.bincount(rows.source, rows.count, len(rows.states)).clip(1).astype(float)
        axes = np.empty((0, len(peak.point))) if peak.axes is None else peak.axes
        kernel = fitted_kernel(
            peak.space, peak.point, axes, States(rows.discrete, self.plug_in.absorbing, visits)
        )
        parts, answers = self._parts, dict[str, Answer]()
        tolerance = _REWARD_TOLERANCE / np.sqrt(maximum.size + 100)
        if law is not None:
            question = law.for_kernel(question, kernel)
            parts = {kind: replace(part, initial=question.initial) for kind, part in parts.items()}
        if part := parts.get("formula"):
            # The variance also says how fine the lattice has to be, so a resample needs it too.
            wanted = len(axes) > 0 and (errors or not rows.discrete)
            answers |= evaluate(kernel, part, variance=wanted)
        if part := parts.get("direct"):
            answers |= _by_differences(kernel, part, errors, tolerance, law)
        if errors and (part := parts.get("at zero")):
            for name, first in _by_differences(kernel, part, errors, None, None).items():
                variance = np.where(question.times == 0, first.variance, answers[name].variance)
                notes = [x for x in answers[name].notes if "variance is NaN" not in x]
                answers[name] = answers[name]._replace(variance=variance, notes=tuple(notes))
        if part := parts.get("laws"):
            answers[part.names[0]] = _law_parameters(peak, part)
        if errors and law is not None and len(axes):
            answers = law.included(answers, kernel, question, tolerance)
        known, notes = errors and peak.axes is not None, [*maximum.notes, *maximum.cautions]
        estimates = {}
        for name in question.names:
            value, variance = answers[name][:2]
            variance = variance if len(axes) else np.zeros(np.shape(value))
            std_error = np.sqrt(np.where(known & np.isfinite(value), variance, np.nan))
            estimates[name] = Estimate(value, std_error, notes=(*notes, *answers[name].notes))
        return estimates


def _by_differences(
    kernel: AnyLaws,
    question: Question,
    errors: bool,
    tolerance: float | None,
    law: EstimatedInitialLaw | None,
) -> dict[str, Answer]:
    """Quantities that have no influence function, with variances from the nearby kernels."""
    answers = evaluate(kernel, question, variance=False, tolerance=tolerance)
    for quantity in question.quantities if errors else ():
        name, answer = quantity.name, answers[quantity.name]
        alone = replace(question, quantities=(quantity,))
        # On one lattice, whose error then cancels from the differences.
        step = answer.step if answer.step > 0 else None
        slopes = kernel.slopes(partial(_value, alone, law, tolerance=tolerance, step=step))
        answers[name] = answer._replace(variance=(slopes**2).sum(axis=0))
    return answers


def _value(
    question: Question, law: EstimatedInitialLaw | None, kernel: Kernel, **lattice: float | None
) -> Floats:
    """The question's one quantity. A stationary start moves with the kernel."""
    question = question if law is None else law.for_kernel(question, kernel)
    return evaluate(kernel, question, variance=False, like=None, **lattice)[question.names[0]].value


def _law_parameters(peak: Peak, question: Question) -> Answer:
    """The parameters that the question lists, as the fitted laws have them."""
    wanted, space, states = question.laws, peak.space, question.states

    def values(point: Floats) -> Floats:
        return parameter_values(wanted, space.transitions(point, states))

    value = values(peak.point)
    smooth = {
        (states[i], states[j]): peak.has_errors(group)
        for (i, j), group in zip(space.pairs, space.group, strict=True)
    }
    has_error = [smooth.get((each.source, each.target), False) for each in wanted]
    notes: tuple[str, ...] = ()
    if missing := [each.label for each, x in zip(wanted, value, strict=True) if np.isnan(x)]:
        notes = (f"the fitted laws have no parameter {', '.join(missing)}",)
    return Answer(value, np.where(has_error, peak.variance(values), np.nan), 0 * value, notes)
