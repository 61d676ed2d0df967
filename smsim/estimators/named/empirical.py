"""The step-function kernel of the completed sojourns."""

from collections.abc import Sequence
from dataclasses import replace
from typing import ClassVar

from smsim.analytic.kernels.from_sample import SampleKernel
from smsim.arrays import Bools
from smsim.estimators.named.product_limit import ProductLimit
from smsim.estimators.plug_in import Details, censoring_caution
from smsim.trajectories.sojourns import Sojourns


class Empirical(ProductLimit):
    """q_ij(x) = N_ij(x) / N_i over the completed sojourns."""

    name = "empirical"
    handles_entry: ClassVar[bool] = False

    def kernel(
        self, sojourns: Sojourns, absorbing: Bools, held: Details
    ) -> tuple[SampleKernel, Details]:
        if self.pool:
            sojourns = sojourns.completed()
        count = sojourns.count * ~sojourns.censored  # That is quicker than copying the other rows.
        return super().kernel(replace(sojourns, count=count, entry=None), absorbing, held)

    def cautions(self, sojourns: Sojourns, absorbing: Sequence[str]) -> list[str]:
        return censoring_caution(self.label, sojourns, absorbing)
