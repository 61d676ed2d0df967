"""Where each sojourn of a kernel lies and how sharp it is, from pieces of uniform density."""

from typing import NamedTuple

import numpy as np

from smsim.analytic.kernels.base import Kernel
from smsim.analytic.kernels.from_sample import SampleKernel
from smsim.analytic.renewal.poles import Pieces, bin_points
from smsim.arrays import Floats, Ints
from smsim.models import Law

# A cycle of fixed sojourns has harmonics without end. This least spread, as a share of a sojourn,
# ends the search at 256 of them, which finds the unit that several sojourns share.
_LEAST_SPREAD = 1 / 64
# A mesh for a fitted law: multiples of its mean, and standard deviations from it.
_MULTIPLES, _DEVIATIONS = 2.0 ** (np.arange(-80, 49) / 8), np.linspace(-6, 6, 49)
_LARGEST_PIECE = 0.2
# A law's pieces are joined up to this step in the logit of its distribution function.
_LOGIT_STEP = 0.35


class Shapes(NamedTuple):
    """By edge, the geometric mean of the sojourn, and its `spread` 1 / (integral of f^2).

    Unlike the mean and the variance, they describe a sharp peak whatever tail follows it. The
    pieces of edge e begin at `first_piece[e]`.
    """

    pieces: Pieces
    location: Floats
    spread: Floats
    probability: Floats
    first_piece: Ints


def shapes_of(kernel: Kernel) -> Shapes:
    """The kernel's shapes, kept with it for the other quantities of a question."""
    if "_shapes" not in vars(kernel):
        if isinstance(kernel, SampleKernel):
            rows = bin_points(*kernel.by_edge, kernel.probability)
        else:
            laws = enumerate(kernel.laws)  # type: ignore[attr-defined]
            rows = np.hstack([_law_pieces(edge, law, kernel.estimated) for edge, law in laws])
        edge, (centre, radius, mass, width) = rows[0].astype(np.int64), rows[1:]
        size = len(kernel.probability)
        location = np.exp(np.bincount(edge, mass * np.log(centre), size))
        location[kernel.probability == 0] = np.inf  # In a batch, a sample may lack an edge.
        spread = np.maximum(
            1 / np.bincount(edge, mass * mass / width, size), location * _LEAST_SPREAD
        )
        pieces, first = Pieces(edge, centre, radius, mass), edge.searchsorted(np.arange(size + 1))
        vars(kernel)["_shapes"] = Shapes(pieces, location, spread, kernel.probability, first)
    return vars(kernel)["_shapes"]


def _law_pieces(edge: int, law: Law, fitted: bool) -> Floats:
    """The rows of `bin_points` for a law. A `fitted` one first tries a mesh that costs little."""
    quick = fitted and law.variance < np.inf
    if quick:
        mesh = np.append(law.mean * _MULTIPLES, law.mean + np.sqrt(law.variance) * _DEVIATIONS)
    else:
        mesh = law.knots
    mesh = np.unique(np.concatenate([[0], mesh[mesh > 0], law.atoms[0] * (1 - 1e-12)]))
    mass, width = np.diff(np.append(0, law.cdf(mesh[1:]))), np.diff(mesh)
    if quick and mass.max() > _LARGEST_PIECE and mass.argmax():
        return _law_pieces(edge, law, False)
    kept = mass > 1e-9  # Leaving the far tails out can only lessen the decay.
    centre, width, mass = (mesh[1:] - width / 2)[kept], width[kept], mass[kept] / mass[kept].sum()
    # Neighbours are joined into a piece with their mean and variance, but an atom stays by itself.
    below = mass.cumsum() - mass / 2
    level, atom = np.floor(np.log(below / (1 - below)) / _LOGIT_STEP), width < 1e-11 * centre
    group = np.append(0, (np.diff(level) > 0) | atom[1:] | atom[:-1]).cumsum()
    total = np.bincount(group, mass)
    mean = np.bincount(group, mass * centre) / total
    variance = np.bincount(group, mass * ((centre - mean[group]) ** 2 + width**2 / 12)) / total
    radius = np.sqrt(3 * variance)
    return np.array([np.full(len(total), edge), mean, radius, total, 2 * radius])
