"""The step-function kernel that uses the censored sojourns too."""

from __future__ import annotations

from typing import Literal

from smsim.analytic import Question
from smsim.analytic.kernels.from_sample import SampleKernel
from smsim.arrays import Bools
from smsim.estimators.plug_in import Details, PlugIn
from smsim.estimators.pooling import pooled
from smsim.trajectories.sojourns import Sojourns


class ProductLimit(PlugIn):
    """For each state, the Aalen-Johansen estimator on the time since entry.

    `pool` gives one sojourn law to the transitions with the same source, to those with the same
    target, or to all.
    """

    name = "product_limit"
    pool: Literal["source", "target", "all"] | None = None

    @property
    def claims_variance(self) -> bool:
        return self.pool is None

    def lacking(self, question: Question) -> list[str]:
        return list(question.names) if self.pool else super().lacking(question)

    def kernel(
        self, sojourns: Sojourns, absorbing: Bools, held: Details
    ) -> tuple[SampleKernel, Details]:
        table = pooled(sojourns, self.pool, absorbing) if self.pool else sojourns
        return step_kernel(table, absorbing), {}


def step_kernel(table: Sojourns, absorbing: Bools) -> SampleKernel:
    return SampleKernel.from_sojourns(
        table.source,
        table.target,
        table.duration,
        len(table.states),
        absorbing,
        table.discrete,
        counts=table.count,
    )
