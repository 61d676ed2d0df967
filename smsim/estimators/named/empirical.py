"""The step-function kernel of the completed sojourns."""

from collections.abc import Sequence

from smsim.analytic.kernels.from_sample import SampleKernel
from smsim.arrays import Bools
from smsim.estimators.named.product_limit import ProductLimit
from smsim.estimators.plug_in import Details, censoring_caution
from smsim.trajectories.sojourns import Sojourns


class Empirical(ProductLimit):
    """q_ij(x) = N_ij(x) / N_i over the completed sojourns."""

    name = "empirical"

    def kernel(
        self, sojourns: Sojourns, absorbing: Bools, held: Details
    ) -> tuple[SampleKernel, Details]:
        return super().kernel(sojourns.completed(), absorbing, held)

    def cautions(self, sojourns: Sojourns, absorbing: Sequence[str]) -> list[str]:
        return censoring_caution(self.label, sojourns, absorbing)
