"""A kernel of laws whose parameters were fitted, so that its error is that of the parameters."""

from abc import abstractmethod
from typing import NamedTuple

from smsim.analytic.kernels.from_laws import LawKernel
from smsim.arrays import Floats


class Tangent(NamedTuple):
    """How one edge's lattice moves with the parameters that it depends on.

    Row c of `mass` is the derivative in parameter c of the mass at each node, and in one more
    column of that beyond them. `axes[c, k]` is the change of that parameter along axis k.
    """

    mass: Floats
    axes: Floats


class FittedKernel(LawKernel):
    """The error of the parameters is a sum over `n_axes` axes, each times a standard normal."""

    n_axes: int

    @abstractmethod
    def tangents(self, step: float, length: int) -> list[Tangent]:
        """The derivatives of `lattice`, for each edge."""

    @property
    @abstractmethod
    def moment_tangents(self) -> tuple[Floats, Floats]:
        """By edge and axis, the change of p_e, and of p_e times the edge's mean sojourn."""
