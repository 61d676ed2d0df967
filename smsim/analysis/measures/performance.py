"""Performance measures and their Monte Carlo standard errors, from sums over the replications.

A value that is not finite is undefined: it is counted, and the measures are taken over the others.
Where Morris, White and Crowther ("Using simulation studies to evaluate statistical methods") give
a standard error it is theirs. The others come from the influence function, and assume no normal
law.
"""

import numpy as np
from scipy.special import ndtr

from smsim.analysis.measures.sums import EDGES, Moments
from smsim.arrays import Floats

Measures = dict[str, Floats]

RATE_SPAN = 10.0
SHORTEST_SPAN = 4.0


def pair(name: str, value: Floats, mcse: Floats) -> Measures:
    """A measure and its twin."""
    return {name: value, f"{name}_mcse": np.where(np.isnan(value), np.nan, mcse)}


def share(name: str, hits: Floats, count: Floats) -> Measures:
    """A proportion, with its binomial standard error."""
    value = hits / count
    return pair(name, value, np.sqrt(value * (1 - value) / count))


def _root(variance: Floats, count: Floats) -> Floats:
    return np.sqrt(np.maximum(variance, 0) / count)


def error_measures(estimates: Moments, truth: Floats) -> Measures:
    """Bias, spread and mean squared error."""
    n, mean, m2, m3, m4 = estimates
    bias, sd = mean - truth, estimates.sd
    scale = np.where(truth != 0, truth, np.nan)
    mse = m2 + bias**2
    mse_mcse = _root(m4 - m2**2 + 4 * bias * m3 + 4 * bias**2 * m2, n - 1)
    rmse = np.sqrt(mse)
    return {
        **pair("mean", mean, estimates.mcse),
        **pair("bias", bias, estimates.mcse),
        **pair("relative_bias", bias / scale, estimates.mcse / np.abs(scale)),
        **pair("empirical_se", sd, sd / np.sqrt(2 * (n - 1))),
        **pair("mse", mse, mse_mcse),
        **pair("rmse", rmse, np.where(rmse == 0, mse_mcse, mse_mcse / (2 * rmse))),
    }


def shape_measures(estimates: Moments, powers: Floats, bias: Floats, rounding: Floats) -> Measures:
    """The law of z = (estimate - mean) / sd, and the bias in units of sd.

    `powers` has the sums of z^3, z^4, z^5, z^6 and z^8. With m_k the mean of z^k, the influence of
    z on the skewness is z^3 - 3z - (3/2) m_3 z^2 + m_3 / 2, and on the kurtosis z^4 - 4 m_3 z -
    2 m_4 z^2 + m_4. A spread within `rounding` has no shape.
    """
    n = estimates.count
    flat = ~(estimates.sd > rounding)
    m3, m4, m5, m6, m8 = np.where(flat, np.nan, powers / n)
    skewness_variance = m6 - 6 * m4 + 9 - 3 * m3 * m5 + m3**2 * (9 * m4 + 35) / 4
    kurtosis_variance = m8 - 4 * m4 * m6 - 8 * m3 * m5 + 4 * m4**3 - m4**2 + 16 * m3**2 * (m4 + 1)
    off = (np.abs(bias) > rounding) & (n > 1)
    d = np.where(flat, np.where(off, bias * np.inf, np.nan), bias / estimates.sd)
    return {
        **pair("standardised_bias", d, _root(1 - d * m3 + d**2 * (m4 - 1) / 4, n)),
        **pair("skewness", m3, _root(skewness_variance, n)),
        **pair("excess_kurtosis", m4 - 3, _root(kurtosis_variance, n)),
    }


def distance_measures(histogram: np.ndarray, estimates: Moments, rounding: Floats) -> Measures:
    """Kolmogorov's distance of z from N(0, 1) on the grid `EDGES`, with the standard error of
    the gap where it is widest."""
    n = estimates.count
    gaps = np.abs(histogram[:, :-1].cumsum(axis=1) / n[:, None] - ndtr(EDGES))
    x = EDGES[gaps.argmax(axis=1)]
    # Fitting the mean and the variance takes this much out of the binomial variance.
    fitted = np.exp(-(x**2)) / (2 * np.pi) * (1 + x**2 / 2)
    distance = np.where(estimates.sd > rounding, gaps.max(axis=1), np.nan)
    return pair("normal_distance", distance, _root(ndtr(x) * ndtr(-x) - fitted, n))


def std_error_measures(
    estimates: Moments, variances: Moments, z: Moments, ratio_variance: Floats
) -> Measures:
    """The reported standard errors against the real spread, and z, the errors in their units.

    `relative_error` and `se_ratio` say the same. The standard error of the first takes the
    estimates to be normal and independent of their standard errors; that of the second does not.
    """
    model_se = np.sqrt(variances.mean)
    ratio = model_se / estimates.sd
    relative = variances.mcse / (2 * variances.mean)
    normal = np.sqrt(relative**2 + 1 / (2 * (estimates.count - 1)))
    return {
        **pair("model_se", model_se, np.where(model_se == 0, variances.mcse, model_se * relative)),
        **pair("relative_error", 100 * (ratio - 1), 100 * ratio * normal),
        **pair("se_ratio", ratio, ratio * np.sqrt(ratio_variance) / 2),
        **pair("z_mean", z.mean, z.mcse),
        **pair("z_sd", z.sd, _root(z.m4 - z.m2**2, z.count) / (2 * z.sd)),
    }


def interval_measures(counts: Floats, widths: Moments, truth: Floats, mean: Floats) -> Measures:
    """Coverage, the misses on each side, power and width, from the counts of `count_misses`."""
    defined, below, above, off_mean, off_null = counts
    known = np.where(np.isfinite(truth), defined, np.nan)
    unbounded = widths.count < defined
    return {
        **share("coverage", defined - below - above, known),
        **share("bias_eliminated_coverage", defined - off_mean, defined + 0 * mean),
        **share("miss_below", below, known),
        **share("miss_above", above, known),
        **share("power", off_null, defined),
        **pair(
            "width",
            np.where(unbounded, np.inf, widths.mean),
            np.where(unbounded, np.nan, widths.mcse),
        ),
    }


def precision_measures(own: Moments, reference: Moments, difference: Moments) -> Measures:
    """The percentage gain in precision over `reference`, where both are defined."""
    correlation = (own.m2 + reference.m2 - difference.m2) / (2 * np.sqrt(own.m2 * reference.m2))
    ratio = reference.m2 / own.m2
    mcse = 200 * ratio * _root(1 - correlation**2, own.count - 1)
    return pair("relative_precision", 100 * (ratio - 1), mcse)


def rate_weights(sizes: Floats, last: int) -> Floats:
    """Least-squares weights that turn log RMSE into the rate at which it falls up to size `last`.

    The claim is about large sizes, so the fit goes back by a factor of `RATE_SPAN` only, or as
    much further as it takes to span `SHORTEST_SPAN`. All weights are 0 at the smallest size.
    """
    top = sizes[last]
    far = sizes[sizes <= top / SHORTEST_SPAN]
    start = min(top / RATE_SPAN, far.max() if far.size else 0.0)
    window = (sizes >= start * (1 - 1e-9)) & (sizes <= top)
    if window.sum() < 2:
        return np.zeros(len(sizes))
    logs = np.where(window, np.log(sizes) - np.log(sizes[window]).mean(), 0.0)
    return -logs / (logs**2).sum()


def rate_measures(sizes: Floats, mse: Floats, covariance: Floats) -> Measures:
    """The rate at which the RMSE falls up to each size. `mse` is [size, point].

    The sizes share each replication's trajectory, so the standard error takes the whole
    `covariance` of log MSE, as [size, size, point].
    """
    rate, variance = np.full((2, *mse.shape), np.nan)
    for last in range(1, len(sizes)):
        weights = rate_weights(sizes, last) / 2
        used = np.flatnonzero(weights)
        weights = weights[used]
        rate[last] = np.einsum("s,sp->p", weights, np.log(mse[used]))
        variance[last] = np.einsum("s,t,stp->p", weights, weights, covariance[np.ix_(used, used)])
    rate[~np.isfinite(rate)] = np.nan
    return pair("convergence_rate", rate, np.sqrt(np.maximum(variance, 0)))
