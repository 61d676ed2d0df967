"""The step-function kernel that uses the censored sojourns too."""

from __future__ import annotations

from collections.abc import Sequence
from typing import ClassVar, Literal

from smsim.analytic import Question
from smsim.analytic.kernels.from_sample import SampleKernel
from smsim.arrays import Bools
from smsim.estimators.incomplete_data import empty_risk_sets
from smsim.estimators.plug_in import Details, PlugIn
from smsim.estimators.pooling import pooled
from smsim.trajectories.batch import SojournBatch
from smsim.trajectories.sojourns import Sojourns


class ProductLimit(PlugIn):
    """For each state, the Aalen-Johansen estimator on the time since entry.

    A sojourn that came under observation at the age a is at risk only from then on.
    `pool` gives one sojourn law to the transitions with the same source, to those with the same
    target, or to all.
    """

    name = "product_limit"
    handles_entry: ClassVar[bool] = True
    takes_batches: ClassVar[bool] = True
    pool: Literal["source", "target", "all"] | None = None

    @property
    def claims_variance(self) -> bool:
        return self.pool is None

    def lacking(self, question: Question) -> list[str]:
        return list(question.names) if self.pool else super().lacking(question)

    def cautions(self, sojourns: Sojourns, absorbing: Sequence[str]) -> list[str]:
        return empty_risk_sets(sojourns, absorbing, pool_all=self.pool == "all")

    def kernel(
        self, sojourns: Sojourns, absorbing: Bools, held: Details
    ) -> tuple[SampleKernel, Details]:
        if self.pool and isinstance(sojourns, SojournBatch):
            tables = [pooled(sample, self.pool, absorbing) for sample in sojourns.samples()]
            sojourns = SojournBatch.of(tables)
        elif self.pool:
            sojourns = pooled(sojourns, self.pool, absorbing)
        return step_kernel(sojourns, absorbing), {}


def step_kernel(table: Sojourns, absorbing: Bools) -> SampleKernel:
    """The product-limit kernel of a sample, or of each sample of a batch."""
    return SampleKernel.from_sojourns(
        table.source,
        table.target,
        table.duration,
        len(table.states),
        absorbing,
        table.discrete,
        counts=table.count,
        entry=table.entry,
        start=table.start if isinstance(table, SojournBatch) else None,
    )
