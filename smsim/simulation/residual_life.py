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
    """Draws it by rejection, under a staircase that lies above every p_ij S_ij.

    With each step divided into `parts`, S seldom has to be computed at all.
    """

    def __init__(self, model: Model, state: int, parts: int = 1) -> None:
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
            if parts > 1:
                mesh = np.linspace(mesh[:-1], mesh[1:], parts + 1).ravel()
                mesh = np.unique(np.floor(mesh) if model.discrete else mesh)
            left, right = mesh[:-1], mesh[1:]
            lowest = law.sf(right - 1 if model.discrete else right)
            steps.append([np.full(len(left), edge), left, right, law.sf(left), lowest])
        edge_of, self._left, right, self._height, self._lowest = np.concatenate(steps, axis=1)
        self._edge, self._width = edge_of.astype(np.int64), right - self._left
        self._area = np.cumsum(model.probability[self._edge] * self._height * self._width)

    def run(self, rng: np.random.Generator, size: int) -> tuple[Ints, Floats]:
        """For `size` sojourns the next state, and the time until it is entered."""
        which, where, test = 1 - rng.random((3, size))
        step = self._area.searchsorted(which * self._area[-1])
        edge, x = self._edge[step], self._left[step] + where * self._width[step]
        level = test * self._height[step]
        targets, lengths = self._model.target[edge], np.ceil(x) if self._model.discrete else x
        doubtful = np.flatnonzero(level > self._lowest[step]).tolist()
        if rejected := [k for k in doubtful if level[k] > self._model.sojourns[edge[k]].sf(x[k])]:
            targets[rejected], lengths[rejected] = self.run(rng, len(rejected))
        return targets, lengths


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
