"""The models on which the checker is tried, and the rule that gives each an adequate horizon."""

from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path

import numpy as np

import smsim
from smsim.testing import hard_study

ROOT = Path(__file__).parents[2]
REPLICATIONS = 2_000
# The horizon gives this many events at each main point, and this many failures.
EVENTS = 300
# The times at which the reliability has fallen to these values are the main points.
LEVELS = (0.8, 0.65, 0.5, 0.35, 0.2)
# One more time lies in the tail, with about this many events.
TAIL_EVENTS = 10
# The horizons as shares of the largest. A short one has about three failures.
USUAL, SHORT, SHORT_AND_USUAL = (0.1, 1), (0.01, 1), (0.01, 0.1, 1)


def _law(name, **parameters):
    return {"law": name, **parameters}


def _model(time, up, *ways, initial=None):
    """`ways` are (source, target, probability, law), and a probability of None makes a clock."""
    states = list(dict.fromkeys(way[0] for way in ways))
    transitions = [
        {"from": source, "to": target}
        | ({"clock": law} if probability is None else {"probability": probability, "sojourn": law})
        for source, target, probability, law in ways
    ]
    keys = {"time": time, "states": states, "up": list(up), "transitions": transitions}
    return smsim.Model.from_dict(keys | {"initial": initial or {states[0]: 1.0}})


def _alternating(time, life, repair):
    return _model(time, "u", ("u", "d", 1.0, life), ("d", "u", 1.0, repair))


def _ring(time, law, states="abcde"):
    ways = [(s, t, 1.0, law) for s, t in zip(states, states[1:] + states[0], strict=True)]
    return _model(time, states[:-1], *ways)


def _wearing(time, new, worn, repair, back=0.5, initial=None):
    ways = ("n", "w", 1.0, new), ("w", "n", back, worn), ("w", "d", 1 - back, worn)
    return _model(time, "nw", *ways, ("d", "n", 1.0, repair), initial=initial)


def share_of_up_periods(trajectories, target):
    """A user's estimator of the reliability, for a model in which every repair is as good as new.

    It is the share of the finished up periods that outlast t, with its binomial standard error.
    """
    (path,) = trajectories
    up = np.array([state in target.up for state in target.states])[path.states]
    changes = path.jump_times[np.append(True, up[1:] != up[:-1])]
    lives = np.sort(np.diff(changes)[::2])
    if not len(lives):
        return np.full(len(target.times), np.nan)
    share = 1 - np.searchsorted(lives, target.times, "right") / len(lives)
    return share, np.sqrt(share * (1 - share) / len(lives))


@dataclass(frozen=True)
class Design:
    """A model, made when it is needed, with its horizons' pattern and a correct estimator.

    The number of `runs` is set by what one costs.
    """

    make: object
    horizons: tuple = USUAL
    estimator: object = "empirical"
    quantities: tuple = ("reliability", "availability")
    runs: int = 24


def _file(path):
    return lambda: smsim.load_model(ROOT / path)


def _hard(name):
    return lambda: hard_study(name).model


def _own(make, horizons=USUAL):
    return Design(make, horizons, share_of_up_periods, ("reliability",), 10)


def _pair(time, life, repair):
    return lambda: _alternating(time, life, repair)


D, C = "discrete", "continuous"
RELIABILITY, WITH_MTTF = ("reliability",), ("reliability", "availability", "mttf")
_geometric, _poisson = partial(_law, "geometric"), partial(_law, "poisson")
_exponential, _weibull = partial(_law, "exponential"), partial(_law, "weibull")
_gamma, _lognormal = partial(_law, "gamma"), partial(_law, "lognormal")
_uniform = partial(_law, "uniform")

DESIGNS = {
    "barbu_limnios": Design(
        _file("studies/barbu_limnios.toml"), SHORT, quantities=WITH_MTTF, runs=8
    ),
    "starter": Design(_file("smsim/cli/starter/model.toml"), runs=16),
    "self_transitions": Design(_hard("self_transitions"), SHORT_AND_USUAL, "product_limit"),
    "geometric": Design(
        _pair(D, _geometric(p=0.1), _geometric(p=0.4)), quantities=WITH_MTTF, runs=12
    ),
    "poisson": Design(_pair(D, _poisson(mean=9), _poisson(mean=3)), SHORT),
    "early_failures": Design(
        _pair(D, _law("discrete_weibull", q=0.8, beta=0.7), _uniform(low=1, high=5)),
        SHORT_AND_USUAL,
    ),
    "fixed_repair": Design(
        _pair(D, _law("negative_binomial", size=3, p=0.25), _law("deterministic", value=4)),
        estimator="product_limit",
    ),
    "long_repair": Design(_pair(D, _geometric(p=0.15), _poisson(mean=25)), SHORT),
    "ring": Design(lambda: _ring(D, _geometric(p=0.3))),
    "rare_failure": Design(
        lambda: _wearing(D, _geometric(p=0.6), _geometric(p=0.8), _poisson(mean=6), 0.9),
        SHORT_AND_USUAL,
        runs=12,
    ),
    "mixed_start": Design(
        lambda: _wearing(
            D,
            _uniform(low=2, high=12),
            _poisson(mean=2),
            _geometric(p=0.2),
            initial={"n": 0.7, "w": 0.3},
        ),
        SHORT,
        "product_limit",
        runs=16,
    ),
    "regenerative": _own(
        lambda: _wearing(D, _poisson(mean=4), _geometric(p=0.5), _poisson(mean=6))
    ),
    "exponential": _own(_pair(C, _exponential(mean=10), _exponential(mean=3))),
    "infant_mortality": _own(_pair(C, _weibull(shape=0.8, scale=5), _gamma(shape=2, scale=1))),
    "lognormal": _own(
        _pair(C, _lognormal(mu=1.5, sigma=0.7), _uniform(low=1, high=4)), SHORT_AND_USUAL
    ),
    "heavy_tail": _own(_hard("heavy_tail"), SHORT),
    "stiff": _own(_hard("stiff"), SHORT),
    "gamma_ring": _own(lambda: _ring(C, _gamma(shape=2, scale=1), "abcd"), SHORT),
    "continuous_service": _own(
        lambda: _wearing(
            C, _weibull(shape=1.5, scale=4), _exponential(mean=2), _gamma(shape=3, scale=1)
        )
    ),
    "competing_risks": _own(
        lambda: _model(
            C,
            "u",
            ("u", "a", None, _weibull(shape=3, scale=12)),
            ("u", "b", None, _exponential(mean=15)),
            ("a", "u", 1.0, _uniform(low=2, high=6)),
            ("b", "u", 1.0, _exponential(mean=2)),
        ),
        SHORT_AND_USUAL,
    ),
    "wear_out": Design(
        _pair(C, _weibull(shape=2, scale=10), _lognormal(mu=1, sigma=0.5)),
        SHORT,
        "empirical",
        RELIABILITY,
        3,
    ),
    "uniform": Design(
        _pair(C, _uniform(low=0, high=10), _exponential(mean=4)),
        USUAL,
        "product_limit",
        RELIABILITY,
        3,
    ),
    "mean_times": Design(
        lambda: _wearing(
            C, _gamma(shape=2, scale=2), _exponential(mean=2), _lognormal(mu=0, sigma=0.6)
        ),
        SHORT,
        "empirical",
        ("mttf", "mdt", "steady_availability"),
        6,
    ),
}


def _events(model, quantity, times):
    """The events at each point for each unit of the horizon."""
    exact = smsim.solve(model, quantity, times if quantity in WITH_MTTF[:2] else None)
    value, is_share = exact["value"], quantity.endswith("ility")
    distance = np.minimum(value, 1 - value) if is_share else value
    return np.atleast_1d((distance**2 / exact["asymptotic_variance"]).values)


@cache
def study_of(name):
    """The study of a design, with its main times and its time in the tail, or None.

    In discrete time it also asks for each time plus 1, from which a time shift is planted.
    """
    design = DESIGNS[name]
    model = design.make()
    mttf, up, down = (smsim.solve(model, q)["value"].item() for q in ("mttf", "mut", "mdt"))
    grid = np.linspace(0.05, 14, 280) * mttf
    grid = np.unique(np.ceil(grid)) if model.discrete else np.unique(grid.round(2))
    curve = smsim.solve(model, "reliability", grid, variance=False)["value"].values
    main = np.unique([grid[np.abs(curve - level).argmin()] for level in LEVELS])
    rates = np.concatenate([_events(model, quantity, main) for quantity in design.quantities])
    horizon = EVENTS * max(up + down, 1 / np.nanmin(rates[rates > 0]))
    horizon = float(f"{horizon:.1e}")
    later = grid[(grid > main[-1]) & (curve > 1e-5)]
    events = horizon * _events(model, "reliability", later)
    nearest = np.abs(np.log(events / TAIL_EVENTS)).argmin()
    tail = later[nearest] if TAIL_EVENTS / 2 < events[nearest] < 2 * TAIL_EVENTS else None
    times = np.append(main, [] if tail is None else tail)
    asked = np.union1d(times, times + 1) if model.discrete else times
    study = smsim.Study(
        model,
        horizons=[round(share * horizon) for share in design.horizons],
        replications=REPLICATIONS,
        quantities=design.quantities,
        times=asked if "reliability" in design.quantities else None,
        estimators=design.estimator,
    )
    return study, times, tail
