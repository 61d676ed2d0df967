"""Reading a lattice curve between its entries, entry k belonging to the time (k + 1/2) steps."""

from typing import Any

import numpy as np

from smsim.analytic.kernels.base import SAME_TIME
from smsim.arrays import Bools, Floats, Ints

_CUBIC = np.linalg.inv(np.vander(np.arange(4.0), increasing=True))
_CUBIC_SLOPE = _CUBIC[1:] * np.arange(1, 4)[:, None]


class Stencil:
    """Linear or cubic interpolation at `times`.

    Curves may have kinks at the multiples of `unit`, so a time with a finite unit is read from
    between two such multiples alone. At a multiple, `from_left` picks the side.
    """

    def __init__(
        self,
        times: Floats,
        step: float,
        cubic: bool,
        unit: Floats | None,
        from_left: Bools | bool = False,
    ) -> None:
        self.step, self.cubic = step, cubic
        place = times / step - 0.5
        below = np.floor(place)
        width = 6 if cubic else 2
        window = below - (width // 2 - 1)
        if unit is not None:
            near_kink = np.isfinite(unit)
            cells = np.where(near_kink, np.rint(unit / step), 2.0**40)
            low = np.floor(times / unit * (1 + SAME_TIME * (1 - 2 * from_left))) * cells
            window = np.clip(window, low, low + cells - width)
        self._window = window = np.maximum(window, 0)
        first = np.clip(below - 1, window, window + 2) if cubic else window
        self._offset = place - first
        self.nodes: Ints = first.astype(np.int64)[:, None] + np.arange(4 if cubic else 2)
        if cubic:
            self.weights = self._offset[:, None] ** np.arange(4) @ _CUBIC
        else:
            self.weights = np.array([1 - self._offset, self._offset]).T

    @staticmethod
    def length(time: Any, step: float) -> Any:
        """A lattice of this length serves every stencil up to `time`, or to each of an array."""
        return np.int64(time / step) + 8

    def moved(self, origins: Ints) -> "Stencil":
        """This stencil, with each time moved to the lattice that starts at its origin."""
        self.nodes, self._window = self.nodes + origins[:, None], self._window + origins
        return self

    def read(self, table: Floats, derivative: bool = False) -> Floats:
        weights = self.weights
        if derivative and self.cubic:
            weights = self._offset[:, None] ** np.arange(3) @ _CUBIC_SLOPE / self.step
        elif derivative:
            weights = np.array([-1, 1]) / self.step
        # Taken from the first entry, so that a constant is read exactly.
        near = table[..., self.nodes]
        change = ((near - near[..., :1]) * weights).sum(axis=-1)
        return change if derivative else near[..., 0] + change

    def roughness(self, table: Floats, derivative: bool = False) -> Floats:
        """How far `read` may be off because the table is no cubic there: a blurred jump shows."""
        near = table[..., self._window.astype(np.int64)[:, None] + np.arange(6)]
        return np.abs(np.diff(near, 4)).max(axis=-1) / (self.step if derivative else 2)
