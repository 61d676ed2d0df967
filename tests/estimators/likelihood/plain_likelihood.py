"""The likelihood written out sojourn by sojourn with scipy.stats, and samples to try it on."""

import itertools

import numpy as np
import pytest
from scipy import stats

import smsim
import smsim.models

LOGS = np.arange(-640, 160) * 0.05


class DiscreteWeibull:
    def __init__(self, q, beta):
        self.q, self.beta = q, beta

    def sf(self, k):
        return self.q ** (np.asarray(k, float) ** self.beta)

    def pmf(self, k):
        return self.sf(k - 1) - self.sf(k)


CONTINUOUS = {
    "exponential": lambda rate: stats.expon(scale=1 / rate),
    "weibull": lambda shape, scale: stats.weibull_min(shape, scale=scale),
    "gamma": lambda shape, rate: stats.gamma(shape, scale=1 / rate),
    "lognormal": lambda mu, sigma: stats.lognorm(sigma, scale=np.exp(mu)),
    "normal": lambda mean, sd: stats.truncnorm(-mean / sd, np.inf, mean, sd),
    "uniform": lambda low, high: stats.uniform(low, high - low),
}
DISCRETE = {
    "geometric": stats.geom,
    "poisson": lambda mean: stats.poisson(mean - 1, loc=1),
    "negative_binomial": lambda size, p: stats.nbinom(size, p, loc=1),
    "discrete_weibull": DiscreteWeibull,
    "uniform": lambda low, high: stats.randint(low, high + 1),
    "table": lambda *pmf: stats.rv_discrete(values=(range(1, len(pmf) + 1), pmf)),
}


def sojourn_rows(data):
    """Columns of source, target (-1 if censored), length, and whether it began before."""
    rows = [
        (state, target, length, path.start_censored and n == 0)
        for path in data
        for n, (state, target, length) in enumerate(
            zip(
                path.states,
                [*path.states[1:], -1],
                np.diff([*path.jump_times, path.horizon]),
                strict=True,
            )
        )
    ]
    return [np.array(column) for column in zip(*rows, strict=True)]


def log_likelihood(rows, ways, discrete):
    """`ways` maps (source, target) to (probability, frozen law)."""
    source, target, length, late = rows
    chance, means = np.zeros(len(source)), np.zeros(source.max() + 1)
    for (i, j), (p, law) in ways.items():
        ended, cut = (source == i) & (target == j), (source == i) & (target < 0)
        chance[ended & ~late] = p * (law.pmf if discrete else law.pdf)(length[ended & ~late])
        chance[cut & ~late] += p * law.sf(length[cut & ~late])
        if late.any():
            chance[ended & late] = p * law.sf(length[ended & late] - discrete)
            for x in np.unique(length[cut & late]):
                chance[cut & late & (length == x)] += p * tail_area(law, x, discrete)
            means[i] += p * tail_area(law, 0, discrete)
    return np.log(chance).sum() - np.log(means[source[late]]).sum()


def tail_area(law, x, discrete):
    if discrete:
        return law.sf(np.arange(x, 500)).sum()
    return law.sf(x + np.exp(LOGS)) @ np.exp(LOGS) * 0.05  # The trapezoid rule in log(u - x).


def ways_of(model):
    families = DISCRETE if model.discrete else CONTINUOUS
    return {
        (i, j): (p, families[law.name](*np.hstack(list(law.parameters.values()))))
        for i, j, p, law in zip(
            model.source, model.target, model.probability, model.sojourns, strict=True
        )
    }


def model_of(time, transitions, **keys):
    """`transitions` lists (source, target, probability, law's name, its parameters...)."""
    tables = [
        {
            "from": source,
            "to": target,
            "probability": probability,
            "sojourn": {"law": name}
            | dict(zip(smsim.models.LAWS[time][name].ranges, values, strict=True)),
        }
        for source, target, probability, name, *values in transitions
    ]
    states = sorted({state for row in transitions for state in row[:2]})
    return smsim.Model(time=time, states=states, transitions=tables, **{"initial": "a"} | keys)


def clock_model(time, transitions, **keys):
    """`transitions` lists (source, target, law's name, its parameters...)."""
    laws = smsim.models.LAWS[time]
    tables = [
        {"from": source, "to": target, "clock": laws[name](*map(float, values))}
        for source, target, name, *values in transitions
    ]
    states = sorted({state for row in transitions for state in row[:2]})
    return smsim.Model(time=time, states=states, transitions=tables, **{"initial": "a"} | keys)


def assert_is_peak(height, point, errors, fit):
    """`height` has the fit's value at `point`, is level there, and bends as the `errors` say."""
    top, moves = height(point), np.diag(errors) * 0.003
    assert fit.log_likelihood == pytest.approx(top, abs=1e-6)
    up, down = (np.array([height(point + side * move) for move in moves]) for side in (1, -1))
    assert np.abs(up - down).max() / 0.006 < 5e-3  # The slope, per standard error.
    bends = np.diag(up + down - 2 * top)
    for k, m in itertools.combinations(range(len(point)), 2):
        both = height(point + moves[k] + moves[m]) + height(point - moves[k] - moves[m]) - 2 * top
        bends[k, m] = bends[m, k] = (both - bends[k, k] - bends[m, m]) / 2
    assert np.sqrt(np.diag(np.linalg.inv(-bends))) * 0.003 == pytest.approx(1, rel=5e-3)
