"""Estimating from a batch of replications at once, for the estimators that can."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from time import perf_counter
from typing import Any

from smsim.estimators.plug_in import PreparedPlugIn
from smsim.estimators.protocol import Estimate, MakeGenerator, Prepared
from smsim.runner.watch import Watch
from smsim.study.samples import Design, Sample, Size

# Calls an estimator on one sample of a size and a replication, and gives None if that raises.
Attempt = Callable[[str, Any, Sample, Size, int], Any]
# Keeps an estimator's estimates at one size, for one row or for several.
Enter = Callable[[int, int, int | slice, Mapping[str, Estimate]], None]

# The resamples of a batch make at most so many batches, so that a block can still end in time.
_RESAMPLED_BATCHES = 32
# Batches that can run on threads are so many times as large. The threads pass the GIL to each other
# about a hundred times in a batch of any size, and one may have to sleep each time.
_THREADED_BATCHES = 3


class Batches:
    """The step estimators of a study, by their place among all.

    A sample gets the same bits in any batch and alone, so how they are batched changes nothing. One
    with a bootstrap in continuous time is left out, as its resamples need the sample's lattices.
    """

    def __init__(self, design: Design, prepared: Sequence[Prepared]) -> None:
        self.design = design
        self.estimators = {
            place: each
            for place, each in enumerate(prepared)
            if isinstance(each, PreparedPlugIn) and each.takes_batches
            if each.question.discrete or not each.bootstrap.resamples
        }

    @property
    def compiled(self) -> bool:
        """Whether Python has next to nothing to do for each sample."""
        return self.design.draws_without_python and all(
            each.evaluator.all_together and not each.bootstrap.resamples
            for each in self.estimators.values()
        )

    def fill(
        self, replications: range, enter: Enter, attempt: Attempt, until: float, watch: Watch
    ) -> int:
        """`enter` the estimates of the first replications, and return their number.

        It is all of them, unless `perf_counter` passes `until` first.
        """
        design, most = self.design, self._size()
        for first in range(0, len(replications), most):
            some = replications[first : first + most]
            for s, batch in enumerate(design.batches(some)):
                for e, estimator in self.estimators.items():
                    label, resampled = estimator.estimator.label, estimator.bootstrap.resamples
                    try:
                        start, found = perf_counter(), estimator.batch(batch)
                        watch.add_time(label, perf_counter() - start, 0 if resampled else len(some))
                    except Exception:  # Alone, each sample has its own estimate or its own error.
                        found = None
                    if found is not None and not resampled:
                        enter(e, s, slice(first, first + len(some)), found)
                        continue
                    for row, table in enumerate(batch.samples()):
                        call = partial(_bootstrapped, estimator, found, row) if found else estimator
                        own = attempt(label, call, Sample(table, []), design.sizes[s], some[row])
                        enter(e, s, first + row, own or {})
            if perf_counter() > until:
                return first + len(some)
        return len(replications)

    def _size(self) -> int:
        size = self.design.largest_batch
        for each in self.estimators.values():
            own = each.evaluator.batch_size(self.design.rows_in_a_sample)
            size = min(size, own, own * _RESAMPLED_BATCHES // max(each.bootstrap.resamples, 1))
        if size <= 1:  # One sample may take all the memory that there is.
            return 1
        return size * (_THREADED_BATCHES if self.compiled else 1)


def _bootstrapped(
    estimator: PreparedPlugIn,
    batch: Mapping[str, Estimate],
    row: int,
    sample: Sample,
    rng: MakeGenerator,
) -> dict[str, Estimate]:
    own = {name: Estimate(each.estimate[row], each.std_error[row]) for name, each in batch.items()}
    return estimator.with_bootstrap(own, sample.sojourns, rng)
