"""One-sided confidence limits: where a measure surely lies, at a given risk of being wrong."""

from collections.abc import Callable

import numpy as np
from scipy.special import betaincinv, stdtrit

from smsim.arrays import Floats

Limits = Callable[[float], tuple[Floats, Floats]]

# With fewer replications, a standard error made of high moments is no guide.
FEWEST_REPLICATIONS = 20
# The least even power at which the upper limit of a kurtosis kept a risk of 5% in simulations of
# mixtures of normal laws. The logarithm, which is the power 0, had risks of 9% to 26% there.
_KURTOSIS_POWER = 8


def quantile(risk: float, count: Floats) -> Floats:
    """Student's t for `count` replications, and infinity for too few."""
    if (count == count.flat[0]).all():  # the usual case, and the quantile is slow to compute
        enough = count.flat[0] >= FEWEST_REPLICATIONS
        return np.full(count.shape, -stdtrit(count.flat[0] - 1, risk) if enough else np.inf)
    counts, places = np.unique(count, return_inverse=True)
    values = np.where(counts >= FEWEST_REPLICATIONS, -stdtrit(counts - 1, risk), np.inf)
    return values[places].reshape(count.shape)


def symmetric(value: Floats, mcse: Floats, count: Floats) -> Limits:
    """value -+ t mcse. An infinite value is sure."""
    mcse = np.where(np.isinf(value), 0.0, mcse)

    def limits(risk: float) -> tuple[Floats, Floats]:
        reach = quantile(risk, count) * mcse
        return value - reach, value + reach

    return limits


def logarithmic(value: Floats, mcse: Floats, count: Floats, origin: float = 0.0) -> Limits:
    """The same on the scale log(value - origin), for ratios and moments."""
    logs = symmetric(np.log(value - origin), mcse / (value - origin), count)

    def limits(risk: float) -> tuple[Floats, Floats]:
        lower, upper = logs(risk)
        return origin + np.exp(lower), origin + np.exp(upper)

    return limits


def kurtosis(excess: Floats, mcse: Floats, count: Floats) -> Limits:
    """Logarithmic below, and above on the scale k^-p, where k = excess + 3.

    A sample that misses the tails has a low kurtosis and a still lower standard error. On this
    scale the standard error is taken to grow as k^(p + 1) on the way to the upper limit.
    """
    logarithms, k = logarithmic(excess, mcse, count, origin=-3), excess + 3

    def limits(risk: float) -> tuple[Floats, Floats]:
        left = np.maximum(1 - _KURTOSIS_POWER * quantile(risk, count) * mcse / k, 0)
        return logarithms(risk)[0], k * left ** (-1 / _KURTOSIS_POWER) - 3

    return limits


def binomial(share: Floats, count: Floats) -> Limits:
    """Clopper and Pearson's exact limits."""
    hits = np.round(share * count)

    def limits(risk: float) -> tuple[Floats, Floats]:
        lower = np.where(hits == 0, 0.0, betaincinv(hits, count - hits + 1, risk))
        upper = np.where(hits == count, 1.0, betaincinv(hits + 1, count - hits, 1 - risk))
        return lower, upper

    return limits


def kolmogorov(distance: Floats, mcse: Floats, count: Floats) -> Limits:
    """Noise inflates a largest gap, so the lower limit takes off the bound of Dvoretzky, Kiefer
    and Wolfowitz, and the upper needs the standard error alone."""

    def limits(risk: float) -> tuple[Floats, Floats]:
        noise = np.sqrt(np.log(2 / risk) / (2 * count))
        return distance - noise, distance + quantile(risk, count) * mcse

    return limits
