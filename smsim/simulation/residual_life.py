"""What is left of a sojourn that is met at a random moment of a long run.

Given the state i, the next state is j and the time left is x with the density p_ij S_ij(x) / m_i,
S being the survival function. In discrete time x = k has the mass p_ij S_ij(k - 1) / m_i.
"""

import math

import numpy as np

from smsim.arrays import Floats, Ints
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
            heights = law.sf(mesh)
            edge_of = np.full(len(mesh) - 1, edge)
            steps.append([edge_of, mesh[:-1], mesh[1:], heights[:-1], heights[1:]])
        columns = np.concatenate(steps, axis=1)
        self._edge, self._left, self._right, self._height, self._floor = columns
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

    def run(self, rng: np.random.Generator, size: int) -> tuple[Ints, Floats]:
        """`draw`, for `size` sojourns at once."""
        edges, lengths = np.empty(0, dtype=np.int64), np.empty(0)
        while len(edges) < size:
            which, where, test = 1 - rng.random((3, 2 * size))
            step = self._area.searchsorted(which * self._area[-1])
            edge = self._edge[step].astype(np.int64)
            x = self._left[step] + where * (self._right[step] - self._left[step])
            # Below the next step of the staircase, S need not be computed.
            level = test * self._height[step]
            kept = level <= self._floor[step]
            for number in np.unique(edge[~kept]).tolist():
                doubtful = ~kept & (edge == number)
                kept[doubtful] = level[doubtful] <= self._model.sojourns[number].sf(x[doubtful])
            edges, lengths = np.append(edges, edge[kept]), np.append(lengths, x[kept])
        lengths = np.ceil(lengths[:size]) if self._model.discrete else lengths[:size]
        return self._model.target[edges[:size]], lengths


def stationary_law(model: Model) -> Floats:
    """The share of a long run that is spent in each state, nu_i m_i / (nu . m) with nu p = nu."""
    from scipy.sparse.csgraph import connected_components

    size = len(model.states)
    for state in model.absorbing:
        raise InputError(
            f"observation: start: a model with the absorbing state {state!r} does not keep "
            "running, so it has no stationary start; take entry instead"
        )
    p = np.zeros((size, size))
    p[model.source, model.target] = model.probability
    _, classes = connected_components(p > 0, connection="strong")
    leaving = classes[model.source] != classes[model.target]
    closed = np.setdiff1d(classes, classes[model.source[leaving]])
    if len(closed) > 1:
        raise InputError(
            "observation: start: the model has several closed sets of states, so its stationary "
            "law is not unique"
        )
    recurrent = np.flatnonzero(classes == closed[0])
    balance = np.eye(len(recurrent)) - p[np.ix_(recurrent, recurrent)].T
    balance[0] = 1
    visits = np.linalg.solve(balance, np.eye(len(recurrent))[0]).clip(0)
    means = np.bincount(model.source, model.probability * [x.mean for x in model.sojourns], size)
    for state in recurrent[np.isinf(means[recurrent])]:
        raise InputError(
            f"observation: start: the sojourn in {model.states[state]!r} has an infinite mean, so "
            "the model has no stationary law"
        )
    shares = np.zeros(size)
    shares[recurrent] = visits * means[recurrent]
    return shares / shares.sum()


def _mesh(law: Law) -> Floats:
    """The law's knots end where S is 1e-16, but the integral of a power tail goes on."""
    knots = law.knots
    if law.variance < math.inf:
        return knots
    return np.append(knots, 2.0 ** np.arange(math.ceil(math.log2(knots[-1])) + 1, 1000))
