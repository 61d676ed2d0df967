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


def barbu_limnios_reliability(lattice, restricted=False):
    """Equations 23 to 25. As printed psi comes from the whole kernel; it should be `restricted`."""
    kept = np.outer(lattice.up, lattice.up) if restricted else 1
    psi = renewal(lattice.masses * kept)
    if restricted:
        psi = psi * kept
    return square_of_sum(lattice, _uptime_influence(lattice, psi, lattice.initial * lattice.up))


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


def limnios_renewal(lattice, i, j, mended=False):
    """Theorem 4, whose second term is printed without its square."""
    psi = renewal(lattice.masses)
    influence = convolve(psi[:, i, :, None], np.cumsum(psi[:, None, :, j], axis=0))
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
