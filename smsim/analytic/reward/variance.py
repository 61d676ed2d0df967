"""The variance of the reward up to t, from the renewal equations of its first two moments.

From state i, with the sojourn X and the next state J, the reward is

    Y_i(t) = L(i) min(X, t) + 1{X <= t} (c_iJ + Y_J(t - X)).

So u_i = E Y_i and v_i = E Y_i^2 solve, with x the variable of integration in a convolution,

    u_i(t) = L(i) E min(X, t) + sum_j (c_ij Q_ij + Q_ij * u_j)(t)
    v_i(t) = L(i)^2 E min(X, t)^2
             + sum_j ((c_ij (2 L(i) x + c_ij) Q_ij) * 1 + (2 (L(i) x + c_ij) Q_ij) * u_j
                      + Q_ij * v_j)(t).
"""

import numpy as np
from scipy import fft

from smsim.analytic.renewal.recursion import Lattice
from smsim.arrays import Floats


def variance_on_lattice(
    lattice: Lattice,
    rates: Floats,
    initial: Floats,
    jumps: Floats | None = None,
    shift: float = 0.0,
) -> Floats:
    """alpha . v - (alpha . u)^2 at the times (k + `shift`) steps, for a shift from 0 to 1.

    It is exact for sojourns that lie on the lattice. `jumps` is the matrix c, if there is one.
    """
    kernel, length, step = lattice.kernel, lattice.length, lattice.step
    every, nodes = np.ones(len(kernel.source), dtype=bool), np.arange(length, dtype=float)

    def integral(weights: Floats | float) -> Floats:
        return np.pad(np.cumsum(weights * lattice.survival, axis=1)[:, :-1], ((0, 0), (1, 0)))

    # E min(X, t) and E min(X, t)^2.
    stay = integral(step) + shift * step * lattice.survival
    square = integral((2 * nodes + 1) * step**2)
    square += shift * (2 * nodes + shift) * step**2 * lattice.survival
    lump = 0.0 if jumps is None else jumps[kernel.source, kernel.target][:, None]
    paid = 0.0 if jumps is None else kernel.by_state(lump * lattice.mass).cumsum(axis=1)
    # Earning at the mean rate changes no variance, and taking it off keeps the squares small.
    earned = initial @ lattice.solve(rates[:, None] * stay + paid, every)[:, -1]
    excess = (rates - earned / (step * max(length - 1, 1)))[:, None]
    first = lattice.solve(excess * stay + paid, every)
    size = fft.next_fast_len(2 * length, real=True)
    onward = fft.rfft(first, size)[kernel.target]

    def convolved(mass: Floats) -> Floats:
        return kernel.by_state(fft.irfft(fft.rfft(mass, size) * onward, size)[:, :length])

    forcing = excess**2 * square + 2 * excess * convolved(lattice.mass * nodes * step)
    if jumps is not None:
        own = lump * (2 * excess[kernel.source] * nodes * step + lump) * lattice.mass
        forcing += kernel.by_state(own).cumsum(axis=1) + 2 * convolved(lump * lattice.mass)
    variance = np.maximum(initial @ lattice.solve(forcing, every) - (initial @ first) ** 2, 0)
    if not (shift or lattice.mass[:, 0].any() and jumps is not None):
        variance[0] = 0  # Nothing is earned by the time 0, whatever the FFT's rounding.
    return variance
