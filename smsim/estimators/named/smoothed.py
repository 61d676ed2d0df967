"""The empirical kernel with every sojourn spread out by the Epanechnikov kernel."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Literal

import numpy as np
from pydantic import Field

from smsim.analytic import Question
from smsim.analytic.kernels.from_laws import LawKernel
from smsim.arrays import Bools, Floats
from smsim.errors import InputError
from smsim.estimators.bandwidth import sorted_bandwidth
from smsim.estimators.plug_in import Details, PlugIn, censoring_caution
from smsim.estimators.smoothed_law import SmoothedLaw
from smsim.models.laws.base import Law
from smsim.models.laws.continuous import Deterministic
from smsim.trajectories.sojourns import Sojourns


class _SmoothedKernel(LawKernel):
    def discretise(self, law: Law, step: float, length: int) -> tuple[Floats, float]:
        if isinstance(law, SmoothedLaw):
            return law.on_lattice(step, length)
        return super().discretise(law, step, length)


class Smoothed(PlugIn):
    """Q_ij(t) = (1 / N_i) sum K((t - X) / h_ij) over the completed sojourns from i to j.

    Each transition has its plug-in bandwidth, unless `bandwidth` fixes one for all. Mass below 0
    is reflected, or with `boundary = "atom"` stays at 0. Resamples keep the sample's bandwidths,
    since their ties would shrink a plug-in one.
    """

    name = "smoothed"
    bandwidth: float | None = Field(default=None, gt=0, allow_inf_nan=False, strict=True)
    boundary: Literal["reflect", "atom"] = "reflect"

    def refuse(self, question: Question) -> None:
        if question.discrete:
            raise InputError(
                f"estimator {self.label!r} smooths over continuous time, and here time is "
                "discrete; take the estimator 'empirical' or 'product_limit'"
            )

    def cautions(self, sojourns: Sojourns, absorbing: Sequence[str]) -> list[str]:
        return censoring_caution(self.label, sojourns, absorbing)

    def kernel(
        self, sojourns: Sojourns, absorbing: Bools, held: Details
    ) -> tuple[LawKernel, Details]:
        size, counts = len(sojourns.states), sojourns.transition_counts()
        source, target = np.nonzero(counts)
        done = sojourns.completed()
        ways = (done.source * size + done.target).astype(np.min_scalar_type(size * size))
        order = np.argsort(ways, kind="stable")
        by_way = np.repeat(done.duration[order], done.count[order])
        samples = np.split(by_way, np.cumsum(counts[source, target])[:-1])
        bandwidths, laws = np.full((size, size), np.nan), list[Law]()
        for i, j, sample in zip(source, target, samples, strict=False):
            sample.sort()
            h = held["bandwidth"][1][i, j] if held else self.bandwidth or sorted_bandwidth(sample)
            bandwidths[i, j] = h
            reflect = self.boundary == "reflect"
            laws.append(SmoothedLaw(sample, h, reflect) if h else Deterministic(sample.mean()))
        visits = counts.sum(axis=1)
        probability = counts[source, target] / visits[source]
        kernel = _SmoothedKernel(
            size, False, source, target, probability, laws, visits=visits, absorbing=absorbing
        )
        return kernel, {"bandwidth": (("source", "target"), bandwidths)}
