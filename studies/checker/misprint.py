"""The second term of the variance, with its square and without.

The variance of a curve is sum_i mu_ii (sum_j G_ij^2 * Q_ij - B_i^2), with B_i = sum_j G_ij * Q_ij.
Theorem 4 of Limnios ("Semi-Markov processes and hidden models") prints B_i where B_i^2 belongs.

Let u_i be the curve from a start in i, r_i its value before any jump, and a_i(k) the chance of
entering i at step k, within the states that the curve keeps. The Markov renewal equation then
makes B_i = a_i * (u_i - r_i).
"""

import numpy as np

import smsim


def second_terms(model, last):
    """For the demo's curves on 0..last: sum_i mu_ii B_i^2 and sum_i mu_ii B_i."""
    kernel = smsim.solve(model, "kernel", range(last + 1)).value.transpose("t", "source", "target")
    masses = np.diff(kernel.values, axis=0, prepend=0)
    up = np.isin(model.states, model.up)
    initial = np.array([model.initial.get(state, 0.0) for state in model.states])
    reliability, within_up = _curve(masses, initial, up, kept=up)
    _, within_all = _curve(masses, initial, up, kept=np.ones_like(up))
    # The failure rate is 1 - R(k) / R(k - 1), so its terms combine before any squaring.
    now, before = reliability[1:, None], reliability[:-1, None]
    of_ratio = np.zeros_like(within_up)
    of_ratio[1:] = (now * within_up[:-1] - before * within_up[1:]) / before**2
    recurrence = smsim.solve(model, "mean_recurrence").value.values
    terms = {"reliability": within_up, "availability": within_all, "failure_rate": of_ratio}
    return {name: (b**2 @ recurrence, b @ recurrence) for name, b in terms.items()}


def _curve(masses, initial, up, kept):
    """The curve, and B as [time, state]. `masses` is the kernel as [time, source, target]."""
    steps = len(masses)
    before_jump = (1 - masses.sum(axis=2).cumsum(axis=0)) * up
    masses = masses * kept[:, None] * kept
    u, a = before_jump.copy(), np.zeros_like(before_jump)
    a[0] = initial * kept
    for k in range(1, steps):
        u[k] += np.einsum("xij,xj->i", masses[k:0:-1], u[:k])
        a[k] = np.einsum("xi,xij->j", a[:k], masses[k:0:-1])
    terms = [np.convolve(a[:, i], u[:, i] - up[i])[:steps] for i in range(len(up))]
    return u @ initial, np.transpose(terms)
