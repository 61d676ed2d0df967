"""What is left of a sojourn that is met at a random moment of a long run.

Given the state i, the next state is j and the time left is x with the density p_ij S_ij(x) / m_i,
S being the survival function. In discrete time x = k has the mass p_ij S_ij(k - 1) / m_i.
"""

import math

import numpy as np

from smsim.arrays import Floats
from smsim.errors import InputError
from smsim.models import Law, Model


class Residual:
    """Draws it by rejection, under a staircase that lies above every p_ij S_ij."""

    def __init__(self, model: Model, state: int) -> None:
        self._model = model
        edges = np.flatnonzero(model.source == state)
        steps = []
        for edge in edges:
            law = model.sojourns[edge]
            if law.mean == math.inf:
                raise InputError(
                    f"start_censored: the sojourn in {model.states[state]!r} has an infinite mean, "
                    "so the time left in it has no stationary law; start in another state"
                )
            mesh = _mesh(law)
            steps.append([np.full(len(mesh) - 1, edge), mesh[:-1], mesh[1:], law.sf(mesh[:-1])])
        self._edge, self._left, self._right, self._height = np.concatenate(steps, axis=1)
        chances = model.probability[self._edge.astype(int)]
        self._area = np.cumsum(chances * self._height * (self._right - self._left))

    def draw(self, rng: np.random.Generator) -> tuple[int, float]:
        """The next state, and the time until it is entered."""
        while True:
            which, where, test = 1 - rng.random(3)
            step = np.searchsorted(self._area, which * self._area[-1])
            edge = int(self._edge[step])
            x = self._left[step] + where * (self._right[step] - self._left[step])
            if test * self._height[step] <= self._model.sojourns[edge].sf(x):
                return int(self._model.target[edge]), np.ceil(x) if self._model.discrete else x


def _mesh(law: Law) -> Floats:
    """The law's knots end where S is 1e-16, but the integral of a power tail goes on."""
    knots = law.knots
    if law.variance < math.inf:
        return knots
    return np.append(knots, 2.0 ** np.arange(math.ceil(math.log2(knots[-1])) + 1, 1000))
