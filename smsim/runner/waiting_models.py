"""The Models that users' estimators return in a block, solved in batches like built-in kernels."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from time import perf_counter

from smsim.arrays import Floats
from smsim.estimators.protocol import Prepared
from smsim.estimators.returned_model import StepModel
from smsim.estimators.user import PreparedFunction
from smsim.runner.watch import Watch
from smsim.storage.block import Column

# An estimator's models are solved once their laws hold so many values, which bounds the memory.
_MOST_VALUES = 2**20


class WaitingModels:
    """Collects models. Their estimates are in the block's `values` after `finish`."""

    def __init__(
        self, prepared: Sequence[Prepared], values: Mapping[Column, Floats], watch: Watch
    ) -> None:
        self._readers = {
            e: each.reader for e, each in enumerate(prepared) if isinstance(each, PreparedFunction)
        }
        self._values, self._watch = values, watch
        self._waiting: dict[int, list[tuple[int, int, StepModel]]] = {}
        self._held = 0

    def add(self, estimator: int, size: int, row: int, found: StepModel) -> None:
        waiting = self._waiting.setdefault(estimator, [])
        waiting.append((size, row, found))
        self._held += found.size
        if self._held > _MOST_VALUES or len(waiting) >= self._readers[estimator].batch_size:
            self.finish()

    def finish(self) -> None:
        for e, waiting in self._waiting.items():
            sizes, rows, models = zip(*waiting, strict=True)
            start = perf_counter()
            for name, found in self._readers[e].batch(models).items():
                self._values[Column(name, "estimate")][e, sizes, rows] = found.estimate
                self._values[Column(name, "std_error")][e, sizes, rows] = found.std_error
            self._watch.add_time(self._readers[e].label, perf_counter() - start, calls=0)
        self._waiting, self._held = {}, 0
