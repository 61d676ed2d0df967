"""The embedded chain: what reaches what, and expected visits without subtraction."""

import numpy as np

from smsim.analytic.kernels.base import Kernel
from smsim.arrays import Bools, Floats, Ints
from smsim.compilation import compiled


@compiled()
def reachable(start: Bools, source: Ints, target: Ints, usable: Bools) -> Bools:
    """The states that the `usable` edges lead to from `start`, with `start` itself."""
    found, growing = start.copy(), True
    while growing:
        growing = False
        for e in range(len(source)):
            if usable[e] and found[source[e]] and not found[target[e]]:
                found[target[e]] = growing = True
    return found


def reached(kernel: Kernel, start: Bools) -> Bools:
    """The states that any edges lead to from `start`, with `start` itself."""
    every = np.ones(len(kernel.source), dtype=bool)
    return reachable(start.copy(), kernel.source, kernel.target, every)


def closed_classes(kernel: Kernel, start: Bools) -> list[Bools]:
    """The classes that the chain may end in from `start`. An absorbing state is one."""
    source, target = kernel.source, kernel.target
    every = np.ones(len(source), dtype=bool)
    undecided = reachable(start, source, target, every)
    classes = []
    while undecided.any():
        state = np.arange(kernel.n_states) == undecided.argmax()
        after = reachable(state, source, target, every)
        before = reachable(state, target, source, every)
        if not (after & ~before).any():
            classes.append(after)
        undecided &= ~before
    return classes


@compiled(error_model="numpy")
def fundamental_matrix(matrix: Floats, shortfall: Floats) -> Floats:
    """(I - matrix)^-1, where row i of `matrix` falls short of 1 by `shortfall[i]`.

    Each pivot is the sum of what leaves its state, never 1 less what stays, so every entry keeps
    its relative accuracy however rare leaving is (Grassmann, Taksar and Heyman, "Regenerative
    analysis and steady state distributions for Markov chains").
    """
    size = len(shortfall)
    moves, leaving, visits = matrix.copy(), shortfall.copy(), np.zeros((size, size))
    for k in range(size):
        visits[k, k] = 1.0
    for k in range(size):
        pivot = leaving[k]
        for j in range(k + 1, size):
            pivot += moves[k, j]
        leaving[k] /= pivot
        for j in range(size):
            moves[k, j] /= pivot
            visits[k, j] /= pivot
        for i in range(k + 1, size):
            share = moves[i, k]
            if share != 0:
                leaving[i] += share * leaving[k]
                for j in range(k + 1, size):
                    moves[i, j] += share * moves[k, j]
                for j in range(k + 1):
                    visits[i, j] += share * visits[k, j]
    for k in range(size - 1, -1, -1):
        for i in range(k):
            share = moves[i, k]
            if share != 0:
                for j in range(size):
                    visits[i, j] += share * visits[k, j]
    return visits


def expected_visits(kernel: Kernel, within: Bools, going_on: Bools) -> Floats:
    """The mean visits to j from i, both `within`, before the first edge that is not `going_on`.

    Every state `within` must lead to such an edge or out of `within`. Other entries are 0.
    """
    size, source, target = kernel.n_states, kernel.source, kernel.target
    inside = going_on & within[source] & within[target]
    moves = np.zeros((size, size))
    moves[source[inside], target[inside]] = kernel.probability[inside]
    leaving = np.where(within, kernel.by_state(kernel.probability * ~inside), 1.0)
    return fundamental_matrix(moves, leaving) * within


def cycle_visits(kernel: Kernel, members: Bools) -> tuple[int, Floats]:
    """A much visited state of a closed class, and the mean visits until the chain next enters it.

    That state's own row is proportional to the stationary law of the class.
    """
    home = int(members.argmax())
    visits = expected_visits(kernel, members, kernel.target != home)
    if visits[home].max() > 100:
        home = int(visits[home].argmax())
        visits = expected_visits(kernel, members, kernel.target != home)
    return home, visits
