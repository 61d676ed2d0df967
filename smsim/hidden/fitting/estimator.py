"""EM as an estimator in a study: the states are hidden, the model fitted, its labels matched."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from typing import Literal

import numpy as np
from pydantic import Field, PrivateAttr

from smsim.analytic import Question, evaluate
from smsim.analytic.kernels.from_laws import ModelKernel
from smsim.arrays import Floats
from smsim.errors import InputError
from smsim.estimators.bootstrap import Bootstrap
from smsim.estimators.intervals import RESAMPLED
from smsim.estimators.protocol import Data, Estimate, Estimator, MakeGenerator, Prepared, Task
from smsim.hidden.arguments import gather
from smsim.hidden.emission_likelihood import NO_WEIGHT
from smsim.hidden.fitting.em import EMResult
from smsim.hidden.fitting.fit import run_from_start
from smsim.hidden.fitting.options import Options
from smsim.hidden.fitting.result import cautions, unestimated_states
from smsim.hidden.fitting.starts import Design, matching
from smsim.hidden.observations import Signal, encode
from smsim.hidden.parameters import Parameters
from smsim.models import Model
from smsim.models.emission_quantities import EMISSION_QUANTITIES
from smsim.simulation.generator import sampler_of
from smsim.simulation.sample_paths import with_observations

STARTS = 2  # one of each kind that `Design.from_data` makes
RESAMPLES = 199  # each is a whole fit, so there are fewer than for other estimators


class HiddenEM(Estimator, Options):
    """`fit` on the observations alone, with the form of the true model and the options of `fit`.

    With `start` = "data" the true numbers serve only to name the states. With "truth" the first
    start is the true model, which studies the peak of the likelihood that is nearest to it.
    `resamples` asks for standard errors, by the parametric bootstrap.
    """

    name = "hidden_em"
    method: Literal["em", "sem"] = "em"
    start: Literal["data", "truth"] = "data"
    resamples: int | None = Field(default=None, ge=2)
    _model: Model | None = PrivateAttr(default=None)

    @property
    def needs_paths(self) -> bool:
        return True

    def for_model(self, model: Model) -> HiddenEM:
        bound = self.model_copy()
        bound._model = model
        return bound

    def prepare(self, task: Task) -> Prepared:
        if self._model is None or self._model.emissions is None:
            raise InputError(
                f"estimator {self.label!r}: the model emits nothing; give it an [emissions] table"
            )
        self.check(self._model)
        question, intervals, level = task.question, task.intervals, task.level
        resamples = self.resamples
        if resamples is None and set(intervals) & set(RESAMPLED):
            resamples = max(RESAMPLES, round(10 / (1 - level)) - 1)
        lacking = [quantity.name for quantity in question.quantities] if resamples else []
        bootstrap = Bootstrap.plan(question, intervals, level, resamples, lacking)
        return partial(self._estimate, self._model, question, bootstrap)

    def _estimate(
        self,
        model: Model,
        question: Question,
        bootstrap: Bootstrap,
        data: Data,
        make: MakeGenerator,
    ) -> dict[str, Estimate]:
        rng, truth = make(), Parameters.of(model)
        signal = encode(gather([path.observations for path in data.trajectories]), truth.emissions)
        design = self.design(truth, signal, labelled=True)
        given = self.start == "truth"
        results = [
            run_from_start(design, signal, self, self.method, stream, number + (not given))
            for number, stream in enumerate(rng.spawn(self.starts or (1 if given else STARTS)))
        ]
        best = max(filter(None, results), key=lambda c: c.end.log_likelihood, default=None)
        notes = tuple(cautions(best, design, signal, self.method)) if best else ()
        estimates = {
            name: Estimate(values, np.full_like(values, np.nan), notes=notes)
            for name, values in _values(best, model, question).items()
        }
        if not bootstrap.resamples:
            return estimates
        refits = self._refits(best, design, signal, model, question, rng) if best else ()
        return bootstrap.from_draws(estimates, refits)

    def _refits(
        self,
        best: EMResult,
        design: Design,
        signal: Signal,
        model: Model,
        question: Question,
        rng: np.random.Generator,
    ) -> Iterator[dict[str, Floats]]:
        """Estimates from samples of the fitted model, each fitted with that model as its start."""
        fitted = best.end.parameters
        source = fitted.to_model(model)
        again = Design(fitted, True, design.constraints)
        while True:
            paths = [
                with_observations(sampler_of(source).trajectory(rng, steps - 1.0), source, rng)
                for steps in np.diff(signal.bounds)
            ]
            sample = encode(gather(paths), fitted.emissions)
            yield _values(run_from_start(again, sample, self, self.method, rng, 0), model, question)


def _values(result: EMResult | None, model: Model, question: Question) -> dict[str, Floats]:
    """The quantities of a fitted model. What the data did not touch is NaN, not its start."""
    if result is None:
        return {q.name: np.full(question.shape(q.name), np.nan) for q in question.quantities}
    end = result.end
    order = matching(end.parameters.emissions, model.emissions)
    fitted = end.parameters.relabelled(order)
    answers = evaluate(ModelKernel(fitted.to_model(model)), question, variance=False)
    empty, never_left = (flags[order] for flags in unestimated_states(end))
    values = {name: np.array(answer.value, dtype=float) for name, answer in answers.items()}
    for name, value in values.items():
        if name not in EMISSION_QUANTITIES:
            value[...] = np.nan if never_left.any() else value
            continue
        value[empty] = np.nan
        if value.ndim == 3:
            value[end.statistics.emitted[order, :-1].sum(axis=2) <= NO_WEIGHT] = np.nan
    return values
