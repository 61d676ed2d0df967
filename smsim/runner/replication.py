"""Making replications. Number r is a pure function of the study, its seed and r."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from time import perf_counter
from typing import Any, NamedTuple

import numpy as np

from smsim.analytic.catalogue import BUILT_IN
from smsim.arrays import Floats
from smsim.estimators.protocol import Estimate
from smsim.estimators.returned_model import StepModel
from smsim.runner.agreement import require_agreement
from smsim.runner.batches import Batches
from smsim.runner.waiting_models import WaitingModels
from smsim.runner.watch import Watch
from smsim.simulation.generator import Sampler
from smsim.storage.block import Block, Column, Raised
from smsim.study.observed_samples import ObservedDesign
from smsim.study.plan import Plan
from smsim.study.samples import Design, Sample, Size
from smsim.study.seeds import estimator_stream
from smsim.study.user_code import describe_exception

# A block that turns out slow is handed in unfinished, so that a kill loses little.
LONGEST_BLOCK_SECONDS = 3.0
P_VALUES = Column("tests", "p_value")


class TimedBlock(NamedTuple):
    block: Block
    seconds: float


class Replicator:
    """A plan made ready in this process."""

    def __init__(self, plan: Plan) -> None:
        study, question = plan.study, plan.question
        cohort = isinstance(study.trajectories, tuple)
        counts = np.atleast_1d(study.trajectories).tolist()
        sizes = [Size(horizon, count) for horizon in study.horizons for count in counts]
        paths = [estimator.needs_paths for estimator in plan.estimators]
        paths += [True] * len(plan.tests)
        views = {"with_paths": any(paths), "with_sojourns": not all(paths)}
        self.design = Design(Sampler(study.model), sizes, cohort, study.seed, **views)
        if plan.sampling:
            self.design = ObservedDesign.of(self.design, plan.sampling)
        self.labels = [estimator.label for estimator in plan.estimators]
        self.time_limit = study.time_limit
        self._prepared = plan.prepare()
        self._tests = {test.label: test.prepare() for test in plan.tests}
        self._shapes = {q.name: question.shape(q.name) for q in question.quantities}
        cells = len(self.labels) * len(sizes) * sum(map(math.prod, self._shapes.values()))
        self.replication_bytes = 8 * (2 * cells + len(self._tests) * len(sizes))
        self._batches = Batches(self.design, self._prepared)
        others = [e for e in range(len(self.labels)) if e not in self._batches.estimators]
        # Batches draw their own samples, which is cheap unless the paths must be observed.
        # Users' code is called on one sample at a time, so that a crash or a hang has a place.
        observed = plan.sampling and (others or plan.tests or plan.sampling.users_functions)
        if observed or not set(question.quantities) <= set(BUILT_IN.values()):
            self._batches, others = Batches(self.design, ()), list(range(len(self.labels)))
        self._one_by_one = {e: self.labels[e] for e in others}
        self._samples = replace(self.design, with_sojourns=not all(paths[e] for e in others))

    @property
    def releases_gil(self) -> bool:
        """Whether nearly all of a block's time is in compiled code, so that threads gain."""
        return not (self._one_by_one or self._tests) and self._batches.compiled

    def make(
        self, replications: range, *, catching: bool = True, watch: Watch | None = None
    ) -> TimedBlock:
        """The first of `replications`, and as many more as there is time for.

        While `catching`, an estimator's exception is recorded, and its estimates are NaN.
        """
        start, rows = perf_counter(), len(replications)
        watch = watch or Watch()
        values: dict[Column, Floats] = {}
        raised: list[Raised] = []

        def array(quantity: str, variable: str, interval: str = "") -> Floats:
            shape = (len(self.labels), len(self.design.sizes), rows, *self._shapes[quantity])
            column = Column(quantity, variable, interval)
            if column not in values:
                values[column] = np.full(shape, np.nan)
            return values[column]

        def attempt(label: str, method: Any, sample: Sample, size: Size, replication: int) -> Any:
            """What an estimator or a test gives, or None if it raised."""
            rng = partial(estimator_stream, self.design.seed, replication, label, *size)
            amount = float(size[self.design.cohort])
            try:
                return watch.call(replication, amount, label, lambda: method(sample, rng))
            except (Exception, SystemExit) as error:
                if not catching:
                    raise
                _let_through_what_is_not_the_estimators(error)
                raised.append(Raised(replication, amount, label, describe_exception(error)))
                return None

        if self._tests:
            values[P_VALUES] = np.full((len(self._tests), len(self.design.sizes), rows), np.nan)
        plain = [(name, array(name, "estimate"), array(name, "std_error")) for name in self._shapes]

        def enter(e: int, s: int, rows: int | slice, found: Mapping[str, Estimate]) -> None:
            for name, estimates, std_errors in plain if found else ():
                estimates[e, s, rows] = found[name].estimate
                std_errors[e, s, rows] = found[name].std_error
                for interval, (lower, upper) in found[name].bounds.items():
                    array(name, "lower", interval)[e, s, rows] = lower
                    array(name, "upper", interval)[e, s, rows] = upper

        calls = [getattr(each, "call_for_batch", each) for each in self._prepared]
        waiting = WaitingModels(self._prepared, values, watch)
        one_by_one = replications if self._one_by_one or self._tests else range(0)
        for row, samples in enumerate(self._samples.replicate(one_by_one)):
            replication = replications[row]
            for s, sample in enumerate(samples):
                size = self.design.sizes[s]
                for e, label in self._one_by_one.items():
                    found = attempt(label, calls[e], sample, size, replication)
                    if isinstance(found, StepModel):
                        waiting.add(e, s, row, found)
                    elif isinstance(found, dict):
                        enter(e, s, row, found)
                for k, (label, test) in enumerate(self._tests.items()):
                    if (p_value := attempt(label, test, sample, size, replication)) is not None:
                        values[P_VALUES][k, s, row] = p_value
            if perf_counter() - start > LONGEST_BLOCK_SECONDS:
                replications = replications[: row + 1]
                break
        waiting.finish()
        if self._batches.estimators:
            until = math.inf if one_by_one else start + LONGEST_BLOCK_SECONDS
            filled = self._batches.fill(replications, enter, attempt, until, watch)
            replications = replications[:filled]
            raised.sort(key=lambda entry: entry.replication)
        numbers = np.array(replications, dtype=np.int64)
        done = {c: np.ascontiguousarray(v[:, :, : len(numbers)]) for c, v in values.items()}
        return TimedBlock(Block(numbers, done, tuple(raised)), perf_counter() - start)

    def one(self, replication: int, *, catching: bool = True) -> Block:
        """The block of a single replication."""
        return self.make(range(replication, replication + 1), catching=catching).block


def checked_replicator(plan: Plan, first: Plan, reference: Block) -> Replicator:
    """A replicator on another machine, which must first get the `reference` of the plan `first`."""
    replicator = Replicator(first)
    require_agreement(
        reference,
        replicator.one(int(reference.replications[0])),
        first.labels,
        sides=("here", "there"),
        problem="a worker of the cluster gets other results",
        remedy="install the same releases on the workers, and draw only from target.rng",
    )
    return replicator if plan is first else Replicator(plan)


def _let_through_what_is_not_the_estimators(error: BaseException) -> None:
    """A lack of memory, or Ctrl-C, says nothing of the replication and must not be stored.

    Compiled code turns Ctrl-C into a SystemError.
    """
    cause: BaseException | None = error
    for _ in range(20):
        if isinstance(cause, KeyboardInterrupt | MemoryError):
            raise cause from None
        cause = cause and (cause.__cause__ or cause.__context__)
