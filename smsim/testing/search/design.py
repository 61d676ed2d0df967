"""The times and the sample size at which the theory should apply to a sketch's model."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from smsim.analytic import ask_model, evaluate
from smsim.analytic.kernels.from_laws import ModelKernel
from smsim.errors import InputError
from smsim.models import Model
from smsim.testing.search.sketch import FIXED, Sketch, rounded

JUMPS_OF_EACH_KIND = 100  # expected in the smallest sample, of the rarest transition
RAREST_SHARE = 0.02  # of all jumps. A rarer transition would make every sample too long.
FOLLOW_UP = 8  # the horizon of short paths, in mean cycles


class Design(NamedTuple):
    """`size` is the horizon of one path, or else the number of paths of length `follow_up`."""

    model: Model
    times: list[float]
    levels: list[float]
    size: float
    follow_up: float | None
    observation: dict[str, Any] | None

    def keys(self, *multiples: float) -> dict[str, Any]:
        """The keys of a study whose sample sizes are these multiples of the smallest."""
        sizes = [rounded(self.size * multiple) for multiple in multiples]
        if self.follow_up is None:
            return {"horizons": sizes}
        keys = {"horizons": [self.follow_up], "trajectories": [int(size) for size in sizes]}
        return keys | ({"observation": self.observation} if self.observation else {})


def design_for(sketch: Sketch) -> Design | None:
    """None if the sketch is no fair test: some part of it is never, or too rarely, visited."""
    try:
        model = sketch.model()
    except InputError:
        return None
    count, jumps = len(model.states), np.zeros((len(model.states),) * 2)
    jumps[model.source, model.target] = model.probability
    live = jumps.any(axis=1)
    start = np.array(list(model.initial.values()))
    reached = np.linalg.matrix_power(np.eye(count) + (jumps > 0), count) > 0
    if len(model.source) < len(sketch.jumps) or not reached[live].all():
        return None
    means = np.nan_to_num(_exact(model, "mean_sojourn"), posinf=0.0) * live
    if live.all():
        visits = _exact(model, "embedded_stationary")
    else:  # the visits of one path, until it is absorbed
        visits = np.linalg.solve((np.eye(count) - jumps).T, start) * live
    shares = (visits[:, None] * jumps)[jumps > 0] / visits.sum()
    if not shares.min() >= RAREST_SHARE:
        return None
    step = float(visits @ means / visits.sum())  # the mean time from one jump to the next
    cycle, total_jumps = step * live.sum(), JUMPS_OF_EACH_KIND / shares.min()
    times = _times(sketch, means[live].min(), cycle)
    rate = visits * means @ np.array(list((model.reward or {}).values())) / (visits @ means)
    levels = sorted({rounded(rate * t * 1.01, 3) for t in times[-2:]})
    if live.all() and not sketch.censored:
        return Design(model, times, levels, _round_up(total_jumps * step), None, None)
    follow_up, censoring = _round_up(FOLLOW_UP * max(cycle, means.max())), None
    jumps_a_path = min(follow_up / step, np.inf if live.all() else visits.sum())
    if sketch.censored:
        mean = rounded(follow_up / 2, 1)
        law = {"law": "geometric", "p": rounded(1 / mean, 1)}
        censoring = {"censoring": law if sketch.discrete else {"law": "exponential", "mean": mean}}
        jumps_a_path /= 2
    paths = _round_up(max(total_jumps / jumps_a_path, JUMPS_OF_EACH_KIND))
    return Design(model, times, levels, paths, follow_up, censoring)


def _exact(model: Model, quantity: str) -> np.ndarray:
    answers = evaluate(ModelKernel(model), ask_model(model, [quantity]), variance=False)
    return answers[quantity].value


def _times(sketch: Sketch, shortest: float, cycle: float) -> list[float]:
    """From within the shortest sojourn, where the start shows, to past the second cycle."""
    wanted = [shortest / 2, cycle / 4, cycle / 2, cycle, 2 * cycle]
    if sketch.discrete:
        return sorted({0, 1, 2, *(round(t) for t in wanted)})
    fixed = [jump.scale * sketch.unit for jump in sketch.jumps if jump.shape == FIXED]
    if not fixed:
        return sorted({rounded(t, 2) for t in wanted})
    # A curve jumps at the sums of fixed sojourns, so these times lie halfway between such sums.
    unit = np.gcd.reduce([round(4 * value / sketch.unit) for value in fixed]) * sketch.unit / 4
    return sorted({rounded((t // unit + 0.5) * unit) for t in wanted})


def _round_up(value: float) -> float:
    """To 1, 1.5, 2, 3, 5 or 7 times a power of ten."""
    power = 10.0 ** np.floor(np.log10(value))
    return rounded(next(k * power for k in (1, 1.5, 2, 3, 5, 7, 10) if k * power >= value))
