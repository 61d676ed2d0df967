"""The log-density and log-survival function of each smooth named law, with two derivatives.

The coordinates are a = log(length) and b = log(spread), of which `NamedLaw.scaled` makes the
parameters. Each function takes them and the points `x`, and returns a column for each point, which
is a jet: log f(x) for the first `densities` points, and log P(X > x) for the rest.
"""

import math
from collections.abc import Callable

import numpy as np

from smsim.arrays import Floats
from smsim.compilation import compiled
from smsim.estimators.likelihood.jets import (
    Jet,
    add,
    affine,
    compose,
    constant,
    exp,
    linear,
    log_complement,
    log_gamma,
    log_incomplete_beta,
    log_incomplete_gamma,
    log_logistic,
    log_normal_density,
    log_normal_survival,
    multiply,
    subtract,
)

_law = compiled(error_model="numpy")

# The limits of log(-log q), beyond which a model file could not hold a discrete Weibull law's q.
LEAST_LOG_RATE, MOST_LOG_RATE = -28.0, 6.0


@_law
def _store(table: Floats, column: int, u: Jet) -> None:
    """Derivatives overflow only where the term has no weight, so those are stored as 0."""
    finite = math.isfinite(u[1] + u[2] + u[3] + u[4] + u[5])
    table[0, column] = -math.inf if math.isnan(u[0]) else u[0]
    for row in range(1, 6):
        table[row, column] = u[row] if finite else 0.0


@_law
def _standardised(log_x: float, a: float, precision: float) -> Jet:
    """z = (log x - a) exp(-b), given the `precision` exp(-b)."""
    z = (log_x - a) * precision
    return z, -precision, -z, 0.0, precision, z


@_law
def exponential(a: float, b: float, x: Floats, densities: int) -> Floats:
    """log S = -rate x and log f = log rate + log S, with the rate exp(-a)."""
    table, log_rate = np.empty((6, len(x))), linear(-a, -1.0, 0.0)
    rate = exp(log_rate)
    for k in range(len(x)):
        u = affine(rate, -x[k], 0.0)
        _store(table, k, add(u, log_rate) if k < densities else u)
    return table


@_law
def weibull(a: float, b: float, x: Floats, densities: int) -> Floats:
    """log S = -exp(z) and log f = z - exp(z) - b - log x."""
    table, precision = np.empty((6, len(x))), math.exp(-b)
    for k in range(len(x)):
        log_x = math.log(x[k])
        z = _standardised(log_x, a, precision)
        u = affine(exp(z), -1.0, 0.0)
        _store(table, k, add(add(u, z), linear(-b - log_x, 0.0, -1.0)) if k < densities else u)
    return table


@_law
def lognormal(a: float, b: float, x: Floats, densities: int) -> Floats:
    """log S = log(1 - Phi(z)) and log f = log phi(z) - b - log x."""
    table, precision = np.empty((6, len(x))), math.exp(-b)
    for k in range(len(x)):
        log_x = math.log(x[k])
        z = _standardised(log_x, a, precision)
        if k < densities:
            _store(table, k, add(log_normal_density(z), linear(-b - log_x, 0.0, -1.0)))
        else:
            _store(table, k, log_normal_survival(z))
    return table


@_law
def normal(a: float, b: float, x: Floats, densities: int) -> Floats:
    """The normal law of z = x / sd + cut, given z > cut, with sd = exp(a + b), cut = 2 sinh b."""
    table, log_sd = np.empty((6, len(x))), linear(a + b, 1.0, 1.0)
    cut = compose(linear(b, 0.0, 1.0), 2 * math.sinh(b), 2 * math.cosh(b), 2 * math.sinh(b))
    precision, log_kept = exp(affine(log_sd, -1.0, 0.0)), log_normal_survival(cut)
    for k in range(len(x)):
        z = add(affine(precision, x[k], 0.0), cut)
        u = subtract(log_normal_density(z), log_sd) if k < densities else log_normal_survival(z)
        _store(table, k, subtract(u, log_kept))
    return table


@_law
def gamma(a: float, b: float, x: Floats, densities: int) -> Floats:
    """x f = y^shape exp(-y) / Gamma(shape) and S = Q(shape, y), where y = rate x.

    The shape is exp(-2 b), and the mean exp(a).
    """
    table, shape = np.empty((6, len(x))), exp(linear(-2 * b, 0.0, -2.0))
    log_rate = linear(-2 * b - a, -1.0, -2.0)
    rate, fixed = exp(log_rate), subtract(multiply(shape, log_rate), log_gamma(shape))
    for k in range(len(x)):
        log_x, y = math.log(x[k]), affine(rate, x[k], 0.0)
        u = subtract(add(fixed, affine(shape, log_x, 0.0)), y)
        u = affine(u, 1.0, -log_x) if k < densities else log_incomplete_gamma(shape, y, u, True)
        _store(table, k, u)
    return table


@_law
def geometric(a: float, b: float, x: Floats, densities: int) -> Floats:
    """log S = x log(1 - p) and log f = log S - a, where (1 - p) / p = exp(a)."""
    table, log_odds = np.empty((6, len(x))), linear(a, 1.0, 0.0)
    log_staying = log_logistic(log_odds)
    for k in range(len(x)):
        u = affine(log_staying, x[k], 0.0)
        _store(table, k, subtract(u, log_odds) if k < densities else u)
    return table


@_law
def discrete_weibull(a: float, b: float, x: Floats, densities: int) -> Floats:
    """S is the Weibull law's, and f(x) = S(x - 1) (1 - exp(-step)).

    The step of the cumulative hazard H is H(x) (1 - (1 - 1 / x)^beta), which does not cancel.
    """
    table, beta = np.empty((6, len(x))), exp(linear(-b, 0.0, -1.0))
    allowed = LEAST_LOG_RATE <= -beta[0] * a <= MOST_LOG_RATE
    for k in range(len(x)):
        u = affine(exp(_standardised(math.log(x[k]), a, beta[0])), -1.0, 0.0)
        if k < densities and x[k] == 1:
            u = log_complement(u)
        elif k < densities:
            log_share = affine(beta, math.log1p(-1 / x[k]), 0.0)
            share = exp(log_share)
            rest = compose(log_share, -math.expm1(log_share[0]), -share[0], -share[0])
            u = add(multiply(u, share), log_complement(multiply(u, rest)))
        _store(table, k, u if allowed else constant(-math.inf))
    return table


@_law
def poisson(a: float, b: float, x: Floats, densities: int) -> Floats:
    """f = m^(x - 1) exp(-m) / Gamma(x) and S = P(x, m), where X - 1 has the mean m = exp(a)."""
    table, log_mean = np.empty((6, len(x))), linear(a, 1.0, 0.0)
    mean = exp(log_mean)
    for k in range(len(x)):
        u = subtract(affine(log_mean, x[k], -math.lgamma(x[k])), mean)
        if k < densities:
            u = subtract(u, log_mean)
        else:
            u = log_incomplete_gamma(constant(x[k]), mean, u, False) if x[k] else constant(0.0)
        _store(table, k, u)
    return table


@_law
def negative_binomial(a: float, b: float, x: Floats, densities: int) -> Floats:
    """f = Gamma(x - 1 + r) / (Gamma(r) Gamma(x)) p^r (1 - p)^(x - 1) and S = I_(1 - p)(x, r).

    The size is r = exp(-2 b), and (1 - p) / p = exp(a) / r.
    """
    table, size = np.empty((6, len(x))), exp(linear(-2 * b, 0.0, -2.0))
    log_odds = linear(a + 2 * b, 1.0, 2.0)
    log_p, log_rest = log_logistic(affine(log_odds, -1.0, 0.0)), log_logistic(log_odds)
    fixed = subtract(multiply(size, log_p), log_gamma(size))
    for k in range(len(x)):
        if k < densities:
            u = add(log_gamma(affine(size, 1.0, x[k] - 1)), fixed)
            u = add(u, affine(log_rest, x[k] - 1, -math.lgamma(x[k])))
        else:
            u = (
                log_incomplete_beta(constant(x[k]), size, log_rest, log_p)
                if x[k]
                else constant(0.0)
            )
        _store(table, k, u)
    return table


# By the law's name. A law that is not here is differentiated by finite differences.
DERIVATIVES: dict[str, Callable[[float, float, Floats, int], Floats]] = {
    law.__name__: law
    for law in (
        *(exponential, weibull, lognormal, normal, gamma),
        *(geometric, discrete_weibull, poisson, negative_binomial),
    )
}
