"""The variance of the reward up to t, from the renewal equations of its first two moments.

With Y_i the reward from state i, u_i = E Y_i and v_i = E Y_i^2:

    u_i(t) = L(i) E min(X, t) + sum_j (Q_ij * u_j)(t)
    v_i(t) = L(i)^2 E min(X, t)^2 + sum_j ((2 L(i) x Q_ij) * u_j + Q_ij * v_j)(t)
"""

import numpy as np
from scipy import fft

from smsim.analytic.renewal.recursion import Lattice
from smsim.arrays import Floats


def variance_on_lattice(lattice: Lattice, rates: Floats, initial: Floats) -> Floats:
    """The variance at each node k, which stands for the time k * step."""
    kernel, length, step = lattice.kernel, lattice.length, lattice.step
    every, nodes = np.ones(len(kernel.source), dtype=bool), np.arange(length, dtype=float)

    def integral(weights: Floats | float) -> Floats:
        return np.pad(np.cumsum(weights * lattice.survival, axis=1)[:, :-1], ((0, 0), (1, 0)))

    stay, square = integral(step), integral((2 * nodes + 1) * step**2)
    # Earning at the mean rate changes no variance, and taking it off keeps the squares small.
    earned = initial @ lattice.solve(rates[:, None] * stay, every)[:, -1]
    excess = (rates - earned / (step * max(length - 1, 1)))[:, None]
    first = lattice.solve(excess * stay, every)
    size = fft.next_fast_len(2 * length, real=True)
    onward = fft.rfft(lattice.mass * nodes * step, size) * fft.rfft(first, size)[kernel.target]
    cross = kernel.by_state(fft.irfft(onward, size)[:, :length])
    second = lattice.solve(excess**2 * square + 2 * excess * cross, every)
    return np.maximum(initial @ second - (initial @ first) ** 2, 0) * (nodes > 0)
