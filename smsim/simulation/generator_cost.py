"""About how many jumps a path will make, known before any is drawn."""

import numpy as np

from smsim.arrays import Floats
from smsim.errors import InputError
from smsim.models import Law, Model
from smsim.models.laws.base import NamedLaw

# Beyond these, paths that are kept need over 3 GB, and a path that is not kept takes hours.
MOST_KEPT_JUMPS, MOST_JUMPS = 2e8, 1e12
_DENSE_STATES = 500  # up to here a dense solve takes less time than loading the sparse solver


def expected_jumps(model: Model, horizon: float) -> float:
    """About the mean number of jumps by `horizon`. It sizes buffers and work, and is not exact."""
    return float(np.dot(list(model.initial.values()), expected_jumps_by_state(model, horizon)))


def expected_jumps_by_state(model: Model, horizon: float) -> Floats:
    """`expected_jumps` from a start in each state.

    It is the mean count up to an exponential time of that mean, were each sojourn exponential
    with the mean of min(X, horizon). That has the right slope for an ergodic model, and stays
    sensible with absorbing states and infinite means.
    """
    if horizon == 0 or not len(model.source):
        return np.zeros(len(model.states))
    size = len(model.states)
    means = {law: min(_mean_within(law, horizon), horizon) for law in set(model.sojourns)}
    stay = np.bincount(model.source, model.probability * [means[x] for x in model.sojourns], size)
    chances = model.probability / (1 + np.maximum(stay / horizon, 1e-14))[model.source]
    return _jumps_until_stopped(model, chances)


def _jumps_until_stopped(model: Model, chances: Floats) -> Floats:
    """From each state, where each edge is taken with these chances and else the path stops."""
    size = len(model.states)
    first = np.bincount(model.source, chances, size)
    if size <= _DENSE_STATES:
        matrix = np.eye(size)
        matrix[model.source, model.target] -= chances
        return np.linalg.solve(matrix, first).astype(float)
    from scipy import sparse
    from scipy.sparse.linalg import spsolve

    moves = sparse.csc_array((chances, (model.source, model.target)), shape=(size, size))
    return spsolve(sparse.eye_array(size, format="csc") - moves, first)


def _mean_within(law: Law, horizon: float) -> float:
    if isinstance(law, NamedLaw) and law.sf(horizon) < 1e-12:  # SciPy's moments can be slow.
        return law.mean
    points = horizon * np.append(0, np.geomspace(1e-20, 1, 400))
    return float(np.trapezoid(law.sf(points), points))


def refuse_endless(model: Model, horizon: float, jumps: float, *, kept: bool) -> None:
    """Refuse a number of `jumps` that would fill the memory, if `kept`, or else never end."""
    most = MOST_KEPT_JUMPS if kept else MOST_JUMPS
    if jumps > most:
        means = [_mean_within(law, horizon) for law in model.sojourns]
        edge = int(np.argmin(means))
        source, target = (model.states[ends[edge]] for ends in (model.source, model.target))
        raise InputError(
            f"the model would make about {jumps:.2g} jumps or more by the time {horizon:g}, and "
            f"the limit is {most:.0e}; ask for less, or check the unit of time of the shortest "
            f"sojourn, from {source!r} to {target!r}, whose mean is about {means[edge]:.3g}"
        )
