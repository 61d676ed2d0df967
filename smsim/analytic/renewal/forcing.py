"""The function g of a renewal equation, put on a lattice without losing what is narrow in it."""

from collections.abc import Callable

import numpy as np

from smsim.arrays import Floats

Function = Callable[[Floats], Floats]

_POINTS, _WEIGHTS = np.polynomial.legendre.leggauss(4)
_POINTS, _WEIGHTS = (_POINTS + 1) / 2, _WEIGHTS / 2
# g is a black box, so it is searched. For 16 octaves below the first time it is seen at points
# 1e-4 of their position apart. Below that only its start at 0 is looked for.
_DENSE_OCTAVES, _PIECES_PER_OCTAVE, _SPARSE_OCTAVES = 16, 1024, 48
# A piece is split while its integral is in doubt by this share of all of |g| up to there.
_INTEGRAL_TOLERANCE = 1e-13
_MOST_SPLITS, _MOST_PIECES = 50, 200_000


class Forcing:
    """A function `g`, by state and time, with its integrals over the pieces of a fine mesh."""

    def __init__(self, g: Function, times: Floats, breaks: Floats) -> None:
        self._g = g
        self._mesh, self.largest = _adaptive_mesh(g, times, breaks)
        self._known = self._integrals(self._mesh[:-1], np.diff(self._mesh))

    def cell_means(self, step: float, length: int) -> Floats:
        """The mean of g over each cell [k, k + 1] `step`, corrected for where in it g lies.

        Entry k stands at the middle of its cell. Moving the cell's first moment about that point to
        the two neighbours keeps the scheme of second order for a g that is narrower than a cell.
        """
        mesh, nodes = self._mesh, np.arange(length + 1) * step
        points = np.union1d(nodes, mesh[mesh < nodes[-1]])
        left, width = points[:-1], np.diff(points)
        piece = np.minimum(mesh.searchsorted(left), len(mesh) - 2)
        integrals = self._known[..., piece]
        if (cut := (mesh[piece] != left) | (mesh[piece + 1] != points[1:])).any():
            integrals[..., cut] = self._integrals(left[cut], width[cut])
        middle = (nodes.searchsorted(left, side="right") - 0.5) * step
        integrals[1] += (left - middle) * integrals[0]
        means, moments = np.add.reduceat(integrals, left.searchsorted(nodes[:-1]), axis=2) / step
        moments /= step
        means[:, 2:] += moments[:, 1:-1] / 2
        means[:, :-2] -= moments[:, 1:-1] / 2
        # The first cell has no neighbour on its left, and takes the one-sided difference.
        means[:, :3] += moments[:, :1] * [-1.5, 2, -0.5]
        return means

    def _integrals(self, left: Floats, width: Floats) -> Floats:
        """The integrals of g and of (x - left) g over each piece, by the Gauss-Legendre rule."""
        area, moment = np.zeros((2, 1, 1))
        for point, weight in zip(_POINTS, _WEIGHTS, strict=True):
            part = self._g(left + point * width) * (weight * width)
            area, moment = area + part, moment + part * (point * width)
        return np.array([area, moment])


def _adaptive_mesh(g: Function, times: Floats, breaks: Floats) -> tuple[Floats, float]:
    """Points from 0 to past `times` between which g is all but a polynomial; and the largest |g|.

    A piece is halved until the 4-point Gauss-Legendre rule agrees with the 5-point Lobatto rule,
    which also sees its ends, and so a jump close to one.
    """
    end, low = 1.125 * times.max(), np.floor(np.log2(times.min())) - _DENSE_OCTAVES
    # Many octaves between the first and the last time share the pieces out.
    octaves = np.log2(end) - low
    per_octave = _PIECES_PER_OCTAVE // 2 ** int(np.log2(max(octaves / (2 * _DENSE_OCTAVES), 1)))
    exponents = np.arange(octaves * per_octave) / per_octave
    mesh = 2.0 ** (low + np.append(np.arange(-_SPARSE_OCTAVES, 0), exponents))
    mesh = np.unique(np.concatenate([[0, end], mesh, breaks[breaks < end]]))
    left, right, found = mesh[:-1], mesh[1:], [mesh]
    lobatto = (np.array([-1 + 2e-9, -((3 / 7) ** 0.5), 0, (3 / 7) ** 0.5, 1 - 2e-9]) + 1) / 2
    weights = np.append(_WEIGHTS, -np.array([9, 49, 64, 49, 9]) / 180)
    for split in range(_MOST_SPLITS):
        width = right - left
        x = left[:, None] + width[:, None] * np.append(_POINTS, lobatto)
        values = g(x.ravel()).reshape(-1, *x.shape)
        if not split:
            areas = np.abs(values[:, :, :4]) @ _WEIGHTS * width
            so_far = areas.max(axis=0).cumsum()
            allowed = _INTEGRAL_TOLERANCE * np.maximum(so_far, so_far[left <= times.min()][-1])
            # A g that is infinite at 0 has no largest value, and its start does not swing.
            largest = float(np.abs(values[:, left >= 2.0**low]).max())
        rough = np.abs(values @ weights * width).max(axis=0) > allowed
        middle = (left + right)[rough] / 2
        if not len(middle) or sum(map(len, found)) + len(middle) > _MOST_PIECES:
            break
        found.append(middle)
        left, right = np.append(left[rough], middle), np.append(middle, right[rough])
        allowed = np.tile(allowed[rough], 2)
    return np.unique(np.concatenate(found)), largest
