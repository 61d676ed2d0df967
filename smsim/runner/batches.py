"""Estimating from a batch of replications at once, for the estimators that can."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from time import perf_counter
from typing import Any

from smsim.arrays import Floats
from smsim.estimators.plug_in import PreparedPlugIn
from smsim.estimators.protocol import Estimate, Prepared
from smsim.runner.watch import Watch
from smsim.storage.block import Column
from smsim.study.samples import Design, Sample, Size

# Calls an estimator on one sample of a size and a replication, and gives None if that raises.
Attempt = Callable[[str, Any, Sample, Size, int], Any]


class Batches:
    """The step estimators of a study that need no bootstrap, by their place among all.

    A sample gets the same bits in any batch and alone, so how they are batched changes nothing.
    """

    def __init__(self, design: Design, prepared: Sequence[Prepared]) -> None:
        self.design = design
        self.estimators = {
            place: each
            for place, each in enumerate(prepared)
            if isinstance(each, PreparedPlugIn) and each.estimator.takes_batches
            if not each.bootstrap.resamples
        }

    @property
    def compiled(self) -> bool:
        """Whether Python has next to nothing to do for each sample."""
        return self.design.draws_without_python and all(
            each.evaluator.all_together for each in self.estimators.values()
        )

    def fill(
        self,
        replications: range,
        values: Mapping[Column, Floats],
        attempt: Attempt,
        until: float,
        watch: Watch,
    ) -> int:
        """Enter the estimates of the first replications in `values`, and return their number.

        It is all of them, unless `perf_counter` passes `until` first.
        """
        design, estimators = self.design, self.estimators.values()
        rows = design.rows_in_a_sample
        most = min(design.largest_batch, *(e.evaluator.batch_size(rows) for e in estimators))
        for first in range(0, len(replications), most):
            some = replications[first : first + most]
            for s, batch in enumerate(design.batches(some)):
                for e, estimator in self.estimators.items():
                    own = {c: values[c][e, s, first : first + most] for c in _columns(estimator)}
                    try:
                        start = perf_counter()
                        _enter(own, slice(len(some)), estimator.batch(batch))
                        watch.add_time(estimator.estimator.label, perf_counter() - start, len(some))
                    except Exception:  # Alone, each sample has its own estimate or its own error.
                        label, size = estimator.estimator.label, design.sizes[s]
                        for row, table in enumerate(batch.samples()):
                            found = attempt(label, estimator, Sample(table, []), size, some[row])
                            _enter(own, row, found or {})
            if perf_counter() > until:
                return first + len(some)
        return len(replications)


def _columns(estimator: PreparedPlugIn) -> list[Column]:
    names = estimator.question.names
    return [Column(name, variable) for name in names for variable in ("estimate", "std_error")]


def _enter(values: Mapping[Column, Floats], rows: int | slice, found: dict[str, Estimate]) -> None:
    for name, estimate in found.items():
        values[Column(name, "estimate")][rows] = estimate.estimate
        values[Column(name, "std_error")][rows] = estimate.std_error
