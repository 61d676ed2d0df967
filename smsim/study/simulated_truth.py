"""`truth = "monte-carlo"`: the true values as averages over the paths of a study's generator."""

from __future__ import annotations

from collections.abc import Iterable
from functools import partial

import numpy as np

from smsim.analytic import Question
from smsim.analytic.catalogue import BUILT_IN
from smsim.analytic.renewal.delta_method import Answer
from smsim.errors import InputError
from smsim.simulation.monte_carlo import MEAN_TIMES, SIMULATED, mean_time, monte_carlo
from smsim.simulation.observation import Observer
from smsim.study.seeds import truth_stream

# The stored `truth_error` is this many Monte Carlo standard errors.
STANDARD_ERRORS = 3
# That error is to be a tenth of an estimator's standard error, which takes (3 / 0.1)^2 paths for
# each one in a sample. The limits keep a generator written in Python to about a minute.
_PATHS_PER_SAMPLED_PATH, _FEWEST_PATHS, _MOST_PATHS = 900, 100_000, 1_000_000


def check_simulated(names: Iterable[str]) -> None:
    """Refuse quantities that paths up to a finite time do not give."""
    known = [name for name in (*SIMULATED, *MEAN_TIMES) if not name.startswith("sojourn_")]
    for name in names:
        if name not in known:
            raise InputError(
                f'truth: "monte-carlo" does not give {name}; state its value under [estimands], '
                f"or choose from {', '.join(known)}"
            )


def default_paths(horizon: float, trajectories: int, last_time: float) -> int:
    """A long trajectory tells as much of a curve as the number of times that the curve fits in."""
    sampled = trajectories * max(horizon / (last_time or horizon), 1)
    return int(np.clip(_PATHS_PER_SAMPLED_PATH * sampled, _FEWEST_PATHS, _MOST_PATHS))


def simulated_answer(
    observer: Observer, question: Question, name: str, paths: int, seed: int
) -> Answer:
    """One quantity from fully observed paths. It has no asymptotic variance."""
    check_simulated([name if question.quantity(name) is BUILT_IN.get(name) else f"your own {name}"])
    draw = observer.whole_paths if observer.generator else None
    simulate = partial(monte_carlo, times=question.times, levels=question.levels)
    value, error = (mean_time if name in MEAN_TIMES else simulate)(
        observer.model, name, trajectories=paths, seed=truth_stream(seed), draw=draw
    )
    note = (
        f"The truth is the average over {paths:,} paths of the "
        f"{'generator' if draw else 'model'}, and its error is {STANDARD_ERRORS} Monte Carlo "
        "standard errors; truth_trajectories sets their number."
    )
    # An event that no path shows may still have the chance 3 / paths (the rule of three).
    bound = STANDARD_ERRORS * np.where(error == 0, 1 / paths, error)
    return Answer(value, np.full(np.shape(value), np.nan), bound, (note,))
