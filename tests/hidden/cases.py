"""Small hidden models, and their answers by listing every path."""

import math
from collections import defaultdict
from functools import cache
from itertools import product

import numpy as np
from scipy import stats

import smsim


def table(*pmf):
    return {"law": "table", "pmf": list(pmf)}


def geometric(p):
    return {"law": "geometric", "p": p}


def weibull(q, beta):
    return {"law": "discrete_weibull", "q": q, "beta": beta}


def poisson(mean):
    return {"law": "poisson", "mean": mean}


def symbols(*pmfs):
    return [{"law": "categorical", "pmf": pmf} for pmf in pmfs]


def normals(*pairs):
    return [{"law": "normal", "mean": mean, "sd": sd} for mean, sd in pairs]


def counts(*means):
    return [{"law": "poisson", "mean": mean} for mean in means]


def hidden_model(edges, emissions, initial="uniform", **keys):
    """States a, b, ..., one for each of `emissions`; `edges` maps "ab" to (probability, law)."""
    states = "abcd"[: len(emissions)]
    return smsim.Model(
        time="discrete",
        states=list(states),
        initial=initial,
        transitions=[
            {"from": pair[0], "to": pair[1], "probability": share, "sojourn": law}
            for pair, (share, law) in edges.items()
        ],
        emissions=dict(zip(states, emissions, strict=True)),
        **keys,
    )


def xy(p):
    return {"x": p, "y": 1 - p}


KERNELS = {
    "sojourns that depend on the next state": {
        "ab": (0.6, table(0.2, 0.0, 0.8)),
        "ac": (0.4, weibull(0.3, 0.5)),
        "ba": (0.7, poisson(2.5)),
        "bc": (0.3, geometric(0.4)),
        "ca": (1.0, {"law": "uniform", "low": 2, "high": 3}),
    },
    "states that lead to themselves": {
        "aa": (0.5, table(0.3, 0.7)),
        "ab": (0.5, poisson(1.8)),
        "bb": (0.3, geometric(0.6)),
        "bc": (0.7, geometric(0.6)),
        "ca": (0.2, {"law": "deterministic", "value": 1}),
        "cc": (0.8, weibull(0.6, 1.3)),
    },
    "an absorbing state": {
        "ab": (0.8, {"law": "negative_binomial", "size": 2.0, "p": 0.6}),
        "ac": (0.2, table(0.5, 0.5)),
        "ba": (0.4, geometric(0.5)),
        "bc": (0.6, geometric(0.3)),
    },
}
EMISSIONS = {
    "categorical": symbols(xy(0.83), xy(0.35), {"y": 0.55, "z": 0.45}),
    "normal": normals((0.0, 1.0), (1.5, 0.5), (3.0, 2.0)),
    "poisson": counts(0.0, 1.3, 4.0),
    "order 1": symbols(
        {"x": xy(0.9), "y": xy(0.25)}, {"x": xy(0.15), "y": xy(0.72)}, xy(0.44)
    ),
    "order 2": symbols(
        {"x": {"x": xy(0.9), "y": xy(0.2)}, "y": {"x": xy(0.65), "y": xy(0.07)}},
        {"x": xy(0.15), "y": xy(0.72)},
        xy(0.44),
    ),
}  # fmt: skip


INITIAL = {"a": 0.5, "b": 0.3, "c": 0.2}


def close(actual, expected, tolerance=1e-10):
    np.testing.assert_allclose(actual, expected, rtol=0, atol=tolerance)


def _steps(*runs):
    levels = np.concatenate([np.full(length, level, float) for level, length in runs])
    return levels + np.random.default_rng(0).standard_normal(len(levels))


HARD = {
    "a sojourn whose own probability underflows": (
        {"ab": (1, poisson(3)), "ba": (1, poisson(5))},
        _steps((0, 4), (12, 400), (0, 3), (12, 5)),
    ),
    "heavy tails": (
        {"ab": (1, {"scipy": "zipf", "a": 1.6}), "ba": (1, weibull(0.3, 0.3))},
        _steps((0, 330), (12, 2), (0, 5), (12, 280)),
    ),
    "a state that is ruled out for a while and then proves right": (
        {"ab": (1, weibull(0.99, 1.1))},
        _steps((0, 20), (12, 60), (0, 100), (12, 10)),
    ),
    "sojourns that the data contradict": (
        {"ab": (1, table(0, 0, 0, 0.5, 0, 0, 0.5)), "ba": (1, poisson(200))},
        _steps((0, 30), (12, 20), (0, 2), (12, 250), (0, 1)),
    ),
    "wild outliers": (
        {"ab": (1, poisson(9)), "ba": (1, table(0, 0, 0.5, 0.5))},
        _steps((0, 9), (12, 3), (0, 4), (300, 1), (0, 4), (12, 1), (-200, 1), (12, 2), (0, 7)),
    ),
}


def log_emission(entry, seen, t):
    """log P(Y_t | state, earlier symbols), from the state's entry in the model file."""
    if seen[t] is None:
        return 0.0
    if entry["law"] == "normal":
        return stats.norm.logpdf(seen[t], entry["mean"], entry["sd"])
    if entry["law"] == "poisson":
        return stats.poisson.logpmf(seen[t], entry["mean"])
    order, pmf = 0, entry["pmf"]
    while isinstance(pmf := next(iter(pmf.values())), dict):
        order += 1
    pmf = entry["start"] if t < order else entry["pmf"]
    for symbol in seen[t - order : t] if t >= order else ():
        pmf = pmf[symbol]
    return math.log(pmf[seen[t]]) if pmf[seen[t]] else -math.inf


@cache
def path_law(model, steps):
    """P(Z_0..Z_{steps - 1}) for every path, by the definition of a semi-Markov chain."""
    law = defaultdict(float)
    ways = defaultdict(list)
    for i, j, share, sojourn in zip(
        model.source, model.target, model.probability, model.sojourns, strict=True
    ):
        ways[i].append((j, share * sojourn.pdf(np.arange(steps))))

    def extend(path, state, chance):
        left, ended = steps - len(path), 0.0
        for (j, kernel), stay in product(ways[state], range(1, left)):
            if kernel[stay] > 0:
                extend(path + (state,) * stay, j, chance * kernel[stay])
                ended += kernel[stay]
        if ended < 1 - 1e-14:
            law[path + (state,) * left] += chance * (1 - ended)

    for state, name in enumerate(model.states):
        if model.initial[name]:
            extend((), state, model.initial[name])
    return np.array(list(law)), np.array(list(law.values()))


def enumerate_paths(model, seen):
    """Every path, its posterior probability, and the log-likelihood."""
    paths, prior = path_law(model, len(seen))
    entries = model.to_dict()["emissions"].values()
    logs = np.array([[log_emission(e, seen, t) for t in range(len(seen))] for e in entries])
    joint = np.log(prior) + logs[paths, np.arange(len(seen))].sum(axis=1)
    total = np.logaddexp.reduce(joint)
    return paths, np.exp(joint - total), total


def marginals(paths, posterior, n_states):
    return np.array([np.bincount(column, posterior, n_states) for column in paths.T])


def by_sojourns_in_logs(model, seen):
    """Log-likelihood and smoothed law from every (start, end) of a sojourn, with none left out."""
    steps, n = len(seen), len(model.states)
    entries = model.to_dict()["emissions"].values()
    logs = [stats.norm.logpdf(seen, entry["mean"], entry["sd"]) for entry in entries]
    kernel, alive = np.full((n, n, steps + 1), -np.inf), np.full((n, steps + 1), -np.inf)
    for i, j, share, law in zip(
        model.source, model.target, model.probability, model.sojourns, strict=True
    ):
        kernel[i, j] = np.log(share) + law.logpdf(np.arange(steps + 1))
        alive[i] = np.logaddexp(alive[i], np.log(share) + law.logsf(np.arange(steps + 1) - 1))
    alive[[model.states.index(name) for name in model.absorbing]] = 0
    into, out = np.full((2, n, steps), -np.inf)
    with np.errstate(divide="ignore"):
        into[:, 0] = np.log(list(model.initial.values()))
    for s, i in product(range(steps), range(n)):
        moves = into[i, s] + logs[i][s:-1].cumsum() + kernel[i, :, 1 : steps - s]
        into[:, s + 1 :] = np.logaddexp(into[:, s + 1 :], moves)
    sojourns = {}
    for s, i in product(reversed(range(steps)), range(n)):
        after = np.logaddexp.reduce(kernel[i, :, 1 : steps - s] + out[:, s + 1 :], axis=0)
        sojourns[s, i] = logs[i][s:].cumsum() + np.append(after, alive[i, steps - s])
        out[i, s] = np.logaddexp.reduce(sojourns[s, i])
    total = np.logaddexp.reduce(into[:, 0] + out[:, 0])
    smoothed = np.zeros((steps, n))
    for (s, i), weights in sojourns.items():
        smoothed[s:, i] += np.exp(into[i, s] + weights - total)[::-1].cumsum()[::-1]
    return total, smoothed


def observe(model, horizon, seed):
    return smsim.simulate(model, horizon=horizon, seed=seed)[0].observations
