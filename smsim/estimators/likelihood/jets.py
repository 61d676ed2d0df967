"""Compiled arithmetic on jets: numbers that carry their first two derivatives.

A jet is a function of two coordinates a and b at one point, held as (f, f_a, f_b, f_aa, f_ab,
f_bb). Each operation applies the chain rule, so a formula that is written in jets has exact
derivatives. This is forward-mode automatic differentiation of the second order.
"""

import math

from smsim.compilation import compiled

Jet = tuple[float, float, float, float, float, float]

_jet = compiled(error_model="numpy")

_LOG_ROOT_TWO_PI = math.log(2 * math.pi) / 2
# From here on, the asymptotic series of the digamma and trigamma functions have 14 digits.
_ASYMPTOTIC = 12.0
# From here on, erfc would leave too few digits in the normal hazard less z.
_NORMAL_TAIL = 5.0
# A series or a continued fraction has converged when a step changes it by this share.
_CONVERGED = 1e-14
# They need some sqrt(shape) steps, and the shapes of a fit stay below 1e6.
_MOST_STEPS = 20_000


@_jet
def constant(value: float) -> Jet:
    return value, 0.0, 0.0, 0.0, 0.0, 0.0


@_jet
def linear(value: float, by_a: float, by_b: float) -> Jet:
    """A linear function of the coordinates, with this value and these slopes."""
    return value, by_a, by_b, 0.0, 0.0, 0.0


@_jet
def affine(u: Jet, factor: float, shift: float) -> Jet:
    """factor * u + shift."""
    c = factor
    return c * u[0] + shift, c * u[1], c * u[2], c * u[3], c * u[4], c * u[5]


@_jet
def add(u: Jet, v: Jet) -> Jet:
    return u[0] + v[0], u[1] + v[1], u[2] + v[2], u[3] + v[3], u[4] + v[4], u[5] + v[5]


@_jet
def subtract(u: Jet, v: Jet) -> Jet:
    return add(u, affine(v, -1.0, 0.0))


@_jet
def multiply(u: Jet, v: Jet) -> Jet:
    return (
        u[0] * v[0],
        u[1] * v[0] + u[0] * v[1],
        u[2] * v[0] + u[0] * v[2],
        u[3] * v[0] + 2 * u[1] * v[1] + u[0] * v[3],
        u[4] * v[0] + u[1] * v[2] + u[2] * v[1] + u[0] * v[4],
        u[5] * v[0] + 2 * u[2] * v[2] + u[0] * v[5],
    )


@_jet
def compose(u: Jet, value: float, first: float, second: float) -> Jet:
    """g(u), for a function g with this value and these two derivatives at u."""
    return (
        value,
        first * u[1],
        first * u[2],
        first * u[3] + second * u[1] * u[1],
        first * u[4] + second * u[1] * u[2],
        first * u[5] + second * u[2] * u[2],
    )


@_jet
def divide(u: Jet, v: Jet) -> Jet:
    r = 1 / v[0]
    return multiply(u, compose(v, r, -r * r, 2 * r * r * r))


@_jet
def exp(u: Jet) -> Jet:
    value = math.exp(u[0])
    return compose(u, value, value, value)


@_jet
def log(u: Jet) -> Jet:
    return compose(affine(u, 1 / u[0], 0.0), math.log(u[0]), 1.0, -1.0)


@_jet
def log_complement(u: Jet) -> Jet:
    """log(1 - exp(u)), for u < 0."""
    rest = -math.expm1(u[0])
    value = math.log(rest) if rest < 0.5 else math.log1p(-math.exp(u[0]))
    odds = math.exp(u[0]) / rest
    return compose(u, value, -odds, -odds * (1 + odds))


@_jet
def log_logistic(u: Jet) -> Jet:
    """log(1 / (1 + exp(-u)))."""
    value = min(u[0], 0.0) - math.log1p(math.exp(-abs(u[0])))
    rest = math.exp(value - u[0])
    return compose(u, value, rest, -rest * math.exp(value))


@_jet
def log_gamma(u: Jet) -> Jet:
    """log Gamma(u). Its derivatives follow Abramowitz and Stegun, 6.3.18 and 6.4.12."""
    x, digamma, trigamma = u[0], 0.0, 0.0
    while x < _ASYMPTOTIC:
        digamma, trigamma, x = digamma - 1 / x, trigamma + 1 / (x * x), x + 1
    s = 1 / (x * x)
    digamma += math.log(x) - 0.5 / x
    digamma -= s * (1 / 12 - s * (1 / 120 - s * (1 / 252 - s * (1 / 240 - s / 132))))
    trigamma += (
        s / 2 + (1 + s * (1 / 6 - s * (1 / 30 - s * (1 / 42 - s * (1 / 30 - s / 13.2))))) / x
    )
    return compose(u, math.lgamma(u[0]), digamma, trigamma)


@_jet
def log_normal_density(z: Jet) -> Jet:
    """The logarithm of the standard normal density."""
    return compose(z, -z[0] * z[0] / 2 - _LOG_ROOT_TWO_PI, -z[0], -1.0)


@_jet
def log_normal_survival(z: Jet) -> Jet:
    """log P(Z > z) for a standard normal Z. With the hazard h, its derivatives are -h, -h (h - z).

    In the tail, h - z is Laplace's continued fraction 1 / (z + 2 / (z + 3 / (z + ...))).
    """
    x = z[0]
    log_density = -x * x / 2 - _LOG_ROOT_TWO_PI
    if x > _NORMAL_TAIL:
        excess = 0.0
        for n in range(30, 0, -1):
            excess = n / (x + excess)
        hazard = x + excess
        return compose(z, log_density - math.log(hazard), -hazard, -hazard * excess)
    tail = math.erfc(abs(x) / math.sqrt(2)) / 2
    value = math.log(tail) if x > 0 else math.log1p(-tail)
    hazard = math.exp(log_density - value)
    return compose(z, value, -hazard, -hazard * (hazard - x))


@_jet
def _lentz_step(
    fraction: Jet, upper: Jet, lower: Jet, numerator: Jet, denominator: Jet
) -> tuple[Jet, Jet, Jet, bool]:
    """One more level of a continued fraction, by Lentz's method, and whether it has converged.

    A fraction may end in its value while its derivatives go on, so they are tested too.
    """
    upper = add(denominator, divide(numerator, upper))
    lower = divide(constant(1.0), add(denominator, multiply(numerator, lower)))
    change = multiply(upper, lower)
    moved = abs(change[0] - 1) + 1e-3 * (abs(change[1]) + abs(change[2]))
    return multiply(fraction, change), upper, lower, not moved > _CONVERGED


@_jet
def log_incomplete_gamma(shape: Jet, y: Jet, log_factor: Jet, upper_tail: bool) -> Jet:
    """log P(shape, y), or log Q(shape, y), given log(y^shape exp(-y) / Gamma(shape)).

    The series is that of Abramowitz and Stegun, 6.5.29, and the fraction the even part of 6.5.31.
    """
    by_series = y[0] < shape[0] + 3
    if by_series:
        total = term = divide(constant(1.0), shape)
        for n in range(1, _MOST_STEPS):
            term = multiply(term, divide(y, affine(shape, 1.0, float(n))))
            total = add(total, term)
            if not term[0] > 0.01 * _CONVERGED * total[0]:
                break
        found = add(log_factor, log(total))
    else:
        gap = subtract(y, shape)
        fraction = upper = affine(gap, 1.0, 1.0)
        lower = constant(0.0)
        for n in range(1, _MOST_STEPS):
            numerator, denominator = (
                affine(shape, float(n), -1.0 * n * n),
                affine(gap, 1.0, 2.0 * n + 1),
            )
            fraction, upper, lower, done = _lentz_step(
                fraction, upper, lower, numerator, denominator
            )
            if done:
                break
        found = subtract(log_factor, log(fraction))
    return log_complement(found) if by_series == upper_tail else found


@_jet
def log_incomplete_beta(a: Jet, b: Jet, log_x: Jet, log_rest: Jet) -> Jet:
    """log I_x(a, b), given log x and log(1 - x), by Abramowitz and Stegun, 26.5.8."""
    both = add(a, b)
    mirrored = math.exp(log_x[0]) > (a[0] + 1) / (both[0] + 2)
    if mirrored:
        a, b, log_x, log_rest = b, a, log_rest, log_x
    x, one = exp(log_x), constant(1.0)
    fraction, upper, lower = one, one, constant(0.0)
    for n in range(1, _MOST_STEPS):
        m = float(n // 2)
        top = multiply(affine(a, -1.0, -m), affine(both, 1.0, m)) if n % 2 else affine(b, m, -m * m)
        numerator = divide(
            multiply(top, x), multiply(affine(a, 1.0, n - 1.0), affine(a, 1.0, float(n)))
        )
        fraction, upper, lower, done = _lentz_step(fraction, upper, lower, numerator, one)
        if done and n % 2:
            break
    log_beta = subtract(add(log_gamma(a), log_gamma(b)), log_gamma(both))
    powers = add(multiply(a, log_x), multiply(b, log_rest))
    found = subtract(powers, add(log_beta, log(multiply(a, fraction))))
    return log_complement(found) if mirrored else found
