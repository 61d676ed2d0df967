"""`smsim.simulate` per jump, beside NumPy drawing the random numbers alone."""

from collections.abc import Callable, Iterator

import numpy as np

import smsim
from benchmarks.timing import STUDIES, Row, best, slower

HORIZON, REPEATS = 1e6, 40


def _row(name: str, draws: Callable[[np.ndarray], Callable[[], object]], goal: float) -> Row:
    model = smsim.load_model(STUDIES / f"{name}.toml")
    states = smsim.simulate(model, HORIZON, seed=1)[0].states
    ours = best(lambda: smsim.simulate(model, HORIZON, seed=1), REPEATS)
    theirs = best(draws(states), REPEATS)
    jumps = len(states) - 1
    return slower(f"A jump of {name}", ours / jumps, "NumPy's variates", theirs / jumps, goal)


def _uniform_and_exponential(states: np.ndarray) -> Callable[[], object]:
    rng, buffers = np.random.default_rng(1), np.empty((2, len(states) - 1))
    return lambda: (rng.random(out=buffers[0]), rng.standard_exponential(out=buffers[1]))


def _uniform_and_hamlat_sojourns(states: np.ndarray) -> Callable[[], object]:
    rng, uniform = np.random.default_rng(1), np.empty(len(states) - 1)
    weibull = int((states[:-1] == 1).sum())
    exponential = np.empty(len(uniform) - weibull)
    return lambda: (
        rng.random(out=uniform),
        rng.standard_exponential(out=exponential),
        rng.weibull(2.0, weibull),
    )


def rows() -> Iterator[Row]:
    yield _row("barbu_limnios", _uniform_and_exponential, 3)
    yield _row("hamlat", _uniform_and_hamlat_sojourns, 2)
