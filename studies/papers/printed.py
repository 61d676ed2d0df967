"""The papers' variance formulas exactly as they are printed, misprints included.

smsim transcribes none of them, so they are worked out here, on a plain lattice. Arrays have the
lattice along their first axis. A measure holds the mass at each node, and a function its values.
In continuous time a mass goes to its nearest node, and entry k of a function belongs to the time
(k + 1/2) step.
"""

from dataclasses import dataclass

import numpy as np
from scipy import fft

import smsim

EPANECHNIKOV_SQUARE = 3 / 5


@dataclass(frozen=True)
class Lattice:
    """A kernel Q[k, i, j] at `times`, with the mean recurrence times and the reliability split."""

    times: np.ndarray
    step: float
    kernel: np.ndarray
    recurrence: np.ndarray
    initial: np.ndarray
    up: np.ndarray

    @property
    def masses(self):
        return np.diff(self.kernel, axis=0, prepend=0)

    @property
    def survival(self):
        return 1 - self.kernel.sum(axis=2)

    def at(self, times, values):
        return np.interp(times, self.times, values)


def midpoints(stop, step):
    return (np.arange(int(np.ceil(stop / step)) + 1) + 0.5) * step


def by_time(values):
    """A labelled matrix of curves as an array [k, i, j]."""
    return np.nan_to_num(values.transpose("t", "source", "target").values)


def model_lattice(model, stop, step=1):
    times = np.arange(stop + 1) if model.discrete else midpoints(stop, step)
    return Lattice(
        times=times,
        step=step,
        kernel=by_time(smsim.solve(model, "kernel", times)["value"]),
        recurrence=smsim.solve(model, "mean_recurrence")["value"].values,
        initial=np.array([model.initial.get(state, 0) for state in model.states]),
        up=np.isin(model.states, model.up),
    )


def smoothed_kernel(path, bandwidths, times):
    """The estimate of Hamlat et al., Q[k, i, j], from sojourns rounded to 1/64 of a bandwidth."""
    source, target = path.states[:-1], path.states[1:]
    kernel = np.zeros((len(times), *bandwidths.shape))
    u = np.linspace(-1, 1, 129)
    weights = (1 - u**2) / (1 - u**2).sum()
    for i, j in np.argwhere(bandwidths > 0):
        cell = bandwidths[i, j] / 64
        cells = np.rint(path.sojourns[(source == i) & (target == j)] / cell).astype(int)
        smooth = np.cumsum(np.convolve(np.bincount(cells), weights))
        edges = (np.arange(len(smooth)) - 63.5) * cell
        kernel[:, i, j] = np.interp(times, edges, smooth) / (source == i).sum()
    return kernel


def convolve(measure, function):
    size = fft.next_fast_len(2 * len(function), real=True)
    product = fft.rfft(measure, size, axis=0) * fft.rfft(function, size, axis=0)
    return fft.irfft(product, size, axis=0)[: len(function)]


def renewal(masses):
    """The measure psi, the sum of the convolution powers of `masses`.

    The series is damped so that what the transform wraps around is negligible.
    """
    size = fft.next_fast_len(3 * len(masses), real=True)
    damping = (1e-11 ** (np.arange(len(masses)) / size))[:, None, None]
    inverse = np.linalg.inv(np.eye(masses.shape[1]) - fft.rfft(masses * damping, size, axis=0))
    return fft.irfft(inverse, size, axis=0)[: len(masses)] / damping


def moments(lattice, influence):
    """G * Q and G^2 * Q, entry by entry, for the function G[k, i, j]."""
    masses = lattice.masses
    return convolve(masses, influence), convolve(masses, influence**2)


def square_of_sum(lattice, influence):
    """sum_i mu_ii (sum_j G^2 * Q - (sum_j G * Q)^2): the form that is right."""
    first, second = moments(lattice, influence)
    return (second.sum(axis=2) - first.sum(axis=2) ** 2) @ lattice.recurrence


def sum_of_powers(lattice, influence, power=2):
    """sum_i mu_ii sum_j (G^2 * Q - (G * Q)^power), with the sum over j outside."""
    first, second = moments(lattice, influence)
    return (second - first**power).sum(axis=2) @ lattice.recurrence


def _visits_and_uptime(lattice, psi, start):
    """The measure a_i = sum_n start_n psi_ni, and the function sum_(r up) psi_jr * (1 - H_r)."""
    uptime = convolve(psi, (lattice.survival * lattice.up)[:, None, :]).sum(axis=2)
    return np.einsum("n,kni->ki", start, psi), uptime


def _uptime_influence(lattice, psi, start):
    visits, uptime = _visits_and_uptime(lattice, psi, start)
    return convolve(visits[:, :, None], uptime[:, None, :] - lattice.up[:, None])


def _renewal_among(lattice, kept):
    """The measure psi of the kernel restricted to the states `kept`, and 0 elsewhere."""
    among = np.outer(kept, kept)
    return renewal(lattice.masses * among) * among


def _reliability_influence(lattice, restricted):
    psi = _renewal_among(lattice, lattice.up) if restricted else renewal(lattice.masses)
    return _uptime_influence(lattice, psi, lattice.initial * lattice.up)


def barbu_limnios_reliability(lattice, restricted=False):
    """Equations 23 to 25. As printed psi comes from the whole kernel; it should be `restricted`."""
    return square_of_sum(lattice, _reliability_influence(lattice, restricted))


def barbu_limnios_failure_rate(lattice, restricted=False):
    """Equation 30, with the same psi. It starts at k = 1, and entry 0 is NaN.

    With G the bracket that equation 23 squares, the four products in the last bracket of
    equation 30 add up to -G(k) G(k + 1).
    """
    influence = _reliability_influence(lattice, restricted)
    first, second = (moment.sum(axis=2) for moment in moments(lattice, influence))
    cross = convolve(lattice.masses[:-1], influence[:-1] * influence[1:]).sum(axis=2)
    uptime = _visits_and_uptime(lattice, _renewal_among(lattice, lattice.up), lattice.initial)[1]
    reliability = (uptime @ lattice.initial)[:, None]
    before, now = reliability[:-1], reliability[1:]
    t = now * first[:-1] - before * first[1:]
    braces = now**2 * second[:-1] + before**2 * second[1:] - t**2 - 2 * before * now * cross
    return np.append(np.nan, (braces / before**4) @ lattice.recurrence)


def barbu_limnios_availability(lattice):
    """Equations 28 and 29."""
    influence = _uptime_influence(lattice, renewal(lattice.masses), lattice.initial)
    return square_of_sum(lattice, influence)


def hamlat_bound(lattice):
    """The right side of equation 8 with L = 1 on the up states, j running over all states."""
    influence = _uptime_influence(lattice, renewal(lattice.masses), lattice.initial)
    integrand = moments(lattice, influence)[1].sum(axis=2) @ lattice.recurrence
    return EPANECHNIKOV_SQUARE * lattice.step * (np.cumsum(integrand) - integrand / 2)


def ouhbi_variance(lattice, probability, index, mended=False):
    """Theorem 3 at the time `index` steps.

    Its five terms are the second moment less the squared first of one function of the sojourn x.
    Mended, the indicator is of i, and the sum over j stands inside the square.
    """
    visits, uptime = _visits_and_uptime(lattice, renewal(lattice.masses), lattice.initial)

    def integral(function):  # from 0 to k steps
        return lattice.step * (np.cumsum(function, axis=0) - function)

    phi = convolve(visits[:, :, None], integral(uptime)[:, None, :])
    ramp = integral(np.cumsum(visits, axis=0))
    centre = convolve(visits, integral(lattice.survival))[index]
    # Entry x is a sojourn of x steps. The last one stands for all that outlast the time.
    own = (ramp[index] - ramp[index::-1] - centre)[:, :, None]
    effect = phi[index::-1] + own * (lattice.up[:, None] if mended else lattice.up)
    masses = lattice.masses[: index + 1].copy()
    masses[-1] += probability - masses.sum(axis=0)
    first, second = (effect * masses).sum(axis=0), (effect**2 * masses).sum(axis=0)
    squares = first.sum(axis=1) ** 2 if mended else (first**2).sum(axis=1)
    return (second.sum(axis=1) - squares) @ lattice.recurrence


def _renewal_influence(lattice, i, j):
    psi = renewal(lattice.masses)
    return convolve(psi[:, i, :, None], np.cumsum(psi[:, None, :, j], axis=0))


def limnios_renewal(lattice, i, j, mended=False):
    """Theorem 4, whose second term is printed without its square."""
    influence = _renewal_influence(lattice, i, j)
    return square_of_sum(lattice, influence) if mended else sum_of_powers(lattice, influence, 1)


def limnios_transition(lattice, i, j, mended=False):
    """Theorem 5, which is printed with H_i for H_j."""
    psi = renewal(lattice.masses)
    tail = convolve(psi[:, :, j], lattice.survival[:, [j if mended else i]])
    is_j = np.arange(psi.shape[1]) == j
    influence = convolve(psi[:, i, :, None], tail[:, None, :] - is_j[:, None])
    return (square_of_sum if mended else sum_of_powers)(lattice, influence)


def limnios_reliability(lattice):
    """Theorem 6, which is printed with alpha(i) for alpha(n), and psi from the whole kernel."""
    psi = renewal(lattice.masses)
    into, uptime = _visits_and_uptime(lattice, psi, np.ones(len(lattice.up)))
    b = convolve((into * lattice.initial)[:, :, None], uptime[:, None, :])
    visits = np.einsum("n,kni->ki", lattice.initial * lattice.up, psi)
    influence = (b * lattice.up - np.cumsum(visits, axis=0)[:, :, None]) * lattice.up[:, None]
    return sum_of_powers(lattice, influence)


def kernel_variance(lattice, i, j):
    """Theorem 3 of Limnios: mu_ii Q_ij (1 - Q_ij)."""
    kernel = lattice.kernel[:, i, j]
    return lattice.recurrence[i] * kernel * (1 - kernel)


def leboukh_sojourn_cdf(lattice, i, j, probability):
    """Theorem 1.4.1, where `probability` is p_ij."""
    cdf = lattice.kernel[:, i, j] / probability
    return lattice.recurrence[i] / probability * cdf * (1 - cdf)


def leboukh_kernel(lattice, i, j):
    """Theorem 1.4.2, which is printed with a sum over every r where only r = j belongs."""
    is_j = np.arange(len(lattice.up)) == j
    kernel = lattice.kernel[:, i]
    return lattice.recurrence[i] * kernel[:, j] * (is_j - kernel).sum(axis=1)


def leboukh_renewal_pmf(lattice, i, j):
    """Theorem 1.4.3."""
    psi = renewal(lattice.masses)
    return square_of_sum(lattice, convolve(psi[:, i, :, None], psi[:, None, :, j]))


def leboukh_renewal(lattice, i, j):
    """Theorem 2.2.7(b), with the renewal function for its psi, as in the proof."""
    return sum_of_powers(lattice, _renewal_influence(lattice, i, j))


def leboukh_discrete_reliability(lattice):
    """Theorem 3.2.1: equation 23 of Barbu and Limnios, less the square of its first bracket."""
    first = moments(lattice, _reliability_influence(lattice, restricted=False))[0].sum(axis=2)
    return (first - first**2) @ lattice.recurrence


def leboukh_continuous_reliability(lattice):
    """Theorem 3.3.2, which does restrict psi, but has the sum over j outside the square."""
    return sum_of_powers(lattice, _reliability_influence(lattice, restricted=True))


def leboukh_cycle_moments(p, first, second):
    """r_i, sigma_i^2 and mu*_ii of notation 2.2.1 for the first state i, from A_ij and B_ij.

    The passage times mu* of the chain p count jumps, and mu*_lj is 0 for l = j in the numerator.
    """
    size = len(p)
    passage = np.column_stack(
        [
            np.linalg.solve(np.eye(size) - p * (np.arange(size) != j), np.ones(size))
            for j in range(size)
        ]
    )
    returns = np.diag(passage)
    passage = passage - np.diag(returns)
    visits = returns[0] / returns
    mean = visits @ first.sum(axis=1)
    later = (passage[1:, [0]] + passage[[0], 1:] - passage[1:, 1:]) / returns[1:]
    cross = visits @ first[:, 1:] @ later @ first.sum(axis=1)[1:]
    return mean, visits @ second.sum(axis=1) - mean**2 + 2 * cross, returns[0]
