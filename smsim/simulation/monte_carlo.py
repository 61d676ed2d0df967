"""Curves as plain averages over independent paths. Nothing here is shared with the solver."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from numpy.typing import ArrayLike

from smsim.arrays import Bools, Floats
from smsim.errors import InputError
from smsim.models import Model
from smsim.models.laws.base import Range
from smsim.models.rewards import reward_arrays
from smsim.simulation.functionals import TIE, Batch, Draw, batches
from smsim.simulation.generator import sampler_of
from smsim.simulation.sample_paths import Seed, seed_sequence

Pair = tuple[Floats, Floats]

DEFAULT_PATHS = 100_000
_PATHS = Range(2, 1e10, closed=(True, True), whole=True)
_DISCRETE_ONLY = (
    "failure_rate", "failure_rate_rg", "rocof",
    "kernel_pmf", "sojourn_pmf", "holding_pmf", "renewal_pmf", "first_passage_pmf",
)  # fmt: skip
MEAN_TIMES = ("mttf", "mttr")
_PILOT_PATHS, _MOST_PASSAGE_JUMPS = 1000, 2e9  # the second is about a minute of simulation


def is_simulated(quantity: str, discrete: bool) -> bool:
    """Whether `monte_carlo` gives the built-in quantity of this name."""
    return quantity in _CURVES and (discrete or quantity not in _DISCRETE_ONLY)


def monte_carlo(
    model: Model,
    quantity: str,
    times: ArrayLike | None,
    levels: ArrayLike | None = None,
    *,
    trajectories: int = DEFAULT_PATHS,
    seed: Seed = None,
    by_state: bool = False,
    draw: Draw | None = None,
) -> Pair:
    """The value and the standard error of a curve, in the quantity's own shape.

    The caller has checked the times and levels, and that the model has the `up` or `reward`
    needed. A curve with a row for each starting state takes `trajectories` paths for each.
    `draw` replaces the simulation of the model.
    """
    if quantity not in _CURVES:
        raise InputError(
            f'{quantity} is not simulated directly; use the method "exact", or choose from '
            f"{', '.join(_CURVES)}"
        )
    if quantity in _DISCRETE_ONLY and not model.discrete:
        raise InputError(
            f"in continuous time {quantity} is a density, which paths do not give without "
            "smoothing; simulate reliability or expected_failures instead"
        )
    asked = np.ravel(np.asarray(times, dtype=float))
    grid = np.union1d(asked, np.maximum(asked - 1, 0) if quantity in _DISCRETE_ONLY else [])
    paths, rng = (
        _PATHS.check("trajectories", trajectories),
        np.random.default_rng(seed_sequence(seed)),
    )
    run = _Run(
        model, grid, np.ravel([] if levels is None else levels), int(paths), rng, by_state, draw
    )
    axis = 0 if quantity in ("reward_cdf", "level_crossing") else -1
    with np.errstate(divide="ignore", invalid="ignore"):
        value, error = (
            part.take(grid.searchsorted(asked), axis) for part in _CURVES[quantity](run)
        )
    return value, error


@dataclass(frozen=True)
class _Run:
    model: Model
    times: Floats
    levels: Floats
    paths: int
    rng: np.random.Generator
    by_state: bool
    draw: Draw | None

    @property
    def up(self) -> Bools:
        return np.isin(self.model.states, self.model.up or ())

    @cached_property
    def rewards(self) -> tuple[Floats, Floats | None]:
        return reward_arrays(self.model.reward or {}, self.model.states)

    def batches(self, model: Model | None = None, width: int = 1) -> Iterable[Batch]:
        return batches(model or self.model, self.times, self.paths, self.rng, width, self.draw)

    def average(self, functional: Callable[[Batch], ArrayLike], model: Model | None = None) -> Pair:
        mean, variance, _ = _moments(map(functional, self.batches(model)), self.paths)
        return mean, np.sqrt(variance / (self.paths - 1))

    def from_each_state(self, functional: Callable[[Batch, Bools], ArrayLike]) -> Pair:
        """By source, target and time; `functional` is given the target as a mask."""
        masks, rows = np.eye(len(self.model.states), dtype=bool), []
        for state in self.model.states:
            paths = self.batches(self.model.replace(initial={state: 1}), len(masks))
            values = (np.stack([functional(one, mask) for mask in masks], axis=1) for one in paths)
            rows.append(_moments(values, self.paths))
        mean, variance, _ = np.swapaxes(rows, 0, 1)
        return mean, np.sqrt(variance / (self.paths - 1))


def _moments(samples: Iterable[ArrayLike], count: int) -> tuple[Floats, Floats, Floats]:
    """The mean and the second and fourth central moments, of samples that come in batches."""
    centre, sums = None, np.zeros(1)
    for sample in map(partial(np.asarray, dtype=float), samples):
        centre = sample[0] if centre is None else centre  # Small powers do not cancel.
        gap = sample - centre
        square = gap * gap
        sums = sums + np.array(
            [x.sum(axis=0) for x in (gap, square, square * gap, square * square)]
        )
    first, second, third, fourth = sums / count
    fourth = fourth - 4 * first * third + 6 * first**2 * second - 3 * first**4
    return centre + first, np.maximum(second - first**2, 0), fourth


def _share(hits: ArrayLike, trials: ArrayLike) -> Pair:
    share = np.divide(hits, trials)
    return share, np.sqrt(share * (1 - share) / trials)


def _first_jumps(run: _Run) -> Floats:
    """The paths by source and target whose first jump has come by each time, and then at all."""
    model, counts = run.model, []
    before = "".join(model.states) + " before"
    ends = np.append(run.times * (1 + TIE * (not model.discrete)), np.inf)
    for state in model.states:
        # Every state is absorbing here, so a path makes one jump.
        ways = [way.table() | {"from": before} for way in model.transitions if way.source == state]
        once = Model(
            time=model.time, states=[*model.states, before], initial=before, transitions=ways
        )
        cells = np.zeros((len(model.states), len(ends)))
        # A user's generator is not given that model, and shows only the jumps by the last time.
        whole = run.batches(model.replace(initial=state)) if run.draw else None
        for batch in whole or batches(once, np.array([1e300]), run.paths, run.rng):
            jumped = (batch.entries > 0) & (np.roll(batch.entries, 1) == 0)
            np.add.at(cells, (batch.states[jumped], ends.searchsorted(batch.entries[jumped])), 1)
        counts.append(cells.cumsum(axis=1))
    return np.array(counts)


def _sojourn_cdf(run: _Run) -> Pair:
    counts = _first_jumps(run)
    return _share(counts[..., :-1], counts[..., -1:])


def _sojourn_pmf(run: _Run) -> Pair:
    counts = _first_jumps(run)
    return _share(_increments(counts[..., :-1]), counts[..., -1:])


def _increments(counts: ArrayLike) -> Floats:
    """What each step adds. The run's times have k - 1 just before each k that is asked for."""
    return np.diff(np.asarray(counts, dtype=float), prepend=0)


def _visits(batch: Batch, to: Bools) -> ArrayLike:
    return batch.count(to[batch.states])


def _has_entered(batch: Batch, to: Bools) -> ArrayLike:
    return batch.count(batch.jumps(to | ~to, to)) > 0


def _started_in(model: Model, states: Bools, quantity: str) -> Model:
    """The initial law given a start in `states`, or uniform on them if it has no mass there."""
    names = np.array(model.states)[states].tolist()
    if not names:
        raise InputError(f"{quantity} needs a down state; leave one out of `up`")
    shares = np.array([model.initial[state] for state in names])
    shares = shares if shares.any() else np.ones(len(names))
    return model.replace(initial=dict(zip(names, shares / shares.sum(), strict=True)))


def _maintainability(run: _Run) -> Pair:
    model = _started_in(run.model, ~run.up, "maintainability")
    return run.average(lambda batch: batch.count(run.up[batch.states]) > 0, model)


def mean_time(
    model: Model, quantity: str, *, trajectories: int, seed: Seed = None, draw: Draw | None = None
) -> Pair:
    """The value and the standard error of `mttf` or `mttr`, from paths that all get there.

    A pilot finds a horizon by which its own paths do. Thrice that leaves an exponential tail no
    mass to speak of, and for a heavier one the horizon grows until no path is left over.
    """
    start = np.isin(model.states, model.up or ()) == (quantity == "mttf")
    model = _started_in(model, start, quantity)
    rng = np.random.default_rng(seed_sequence(seed))

    def passages(horizon: float, count: int) -> Floats | None:
        found = []
        for batch in batches(model, np.array([horizon]), count, rng, draw=draw):
            times = np.where(start[batch.states], np.inf, batch.entries)
            found.append(np.minimum.reduceat(times, batch.starts))
            if np.isinf(found[-1]).any():
                return None
        return np.concatenate(found)

    horizon, count = float(np.ceil(max(law.ppf(0.5) for law in model.sojourns))), _PILOT_PATHS
    while (
        sampler_of(model).expected_jumps(horizon) * count < _MOST_PASSAGE_JUMPS and horizon < 1e15
    ):
        if (times := passages(horizon, count)) is None:
            horizon *= 4
        elif count == trajectories:
            return np.array(times.mean()), np.array(times.std(ddof=1) / np.sqrt(count))
        else:
            horizon, count = 3 * times.max(), trajectories
    raise InputError(
        f"{quantity} is not simulated directly here, since some paths last too long; "
        "simulate a curve such as reliability instead"
    )


def _failure_rate(run: _Run) -> Pair:
    """`run.times` has k - 1 just before each k that is asked for."""
    alive = sum((one.count(~run.up[one.states]) == 0).sum(axis=0) for one in run.batches())
    before = np.append(run.paths, np.asarray(alive)[:-1])
    return _share(before - alive, before)


def _failure_rate_rg(run: _Run) -> Pair:
    rate, error = _failure_rate(run)
    return -np.log1p(-rate), error / (1 - rate)


def _failures(run: _Run, batch: Batch) -> ArrayLike:
    return batch.count(batch.jumps(run.up, ~run.up))


def _share_of_time_up(run: _Run, batch: Batch) -> ArrayLike:
    return np.where(
        run.times > 0, batch.reward(run.up.astype(float)) / run.times, run.up[batch.state]
    )


def _reward_variance(run: _Run) -> Pair:
    rewards = (batch.reward(*run.rewards) for batch in run.batches())
    _, variance, fourth = _moments(rewards, run.paths)
    error = np.sqrt(np.maximum(fourth - variance**2, 0) / run.paths)
    return variance * run.paths / (run.paths - 1), error


def _reward_law(run: _Run, crossing: bool) -> Pair:
    """By time and level, and with `by_state` by the state at that time."""
    (rates, jumps), levels = run.rewards, np.sort(run.levels)
    parts = len(rates) if run.by_state else 1
    rounding = np.maximum(1e-3 * np.abs(rates).max() * run.times, 1e-300)
    rounding += 0 if jumps is None else 1e-3 * np.abs(jumps).max()
    shape = len(run.times), len(levels) + 1, parts
    counts = np.zeros(np.prod(shape))
    for batch in run.batches():
        reward = batch.reward(rates, jumps)
        tie = TIE * (np.abs(reward) + rounding)
        needed = reward - tie
        if crossing:
            if not batch.discrete:  # At the level and still earning, a path passes it at once.
                needed = np.where(rates[batch.state] > 0, reward + tie, needed)
            highest = batch.highest_reward(rates, jumps)
            needed = np.maximum(needed, highest - TIE * (highest + rounding))
        cells = np.arange(shape[0]) * shape[1] + levels.searchsorted(needed)
        counts += np.bincount((cells * parts + batch.state % parts).ravel(), minlength=len(counts))
    hits = counts.reshape(shape).cumsum(axis=1)[:, levels.searchsorted(run.levels)]
    return _share(hits if run.by_state else hits[..., 0], run.paths)


def _averaged(functional: Callable[[_Run, Batch], ArrayLike]) -> Callable[[_Run], Pair]:
    return lambda run: run.average(partial(functional, run))


def _by_pair(functional: Callable[[Batch, Bools], ArrayLike]) -> Callable[[_Run], Pair]:
    return lambda run: run.from_each_state(functional)


_CURVES: dict[str, Callable[[_Run], Pair]] = {
    "kernel": lambda run: _share(_first_jumps(run)[..., :-1], run.paths),
    "sojourn_cdf": _sojourn_cdf,
    "holding_cdf": lambda run: _share(_first_jumps(run)[..., :-1].sum(axis=1), run.paths),
    "renewal_function": _by_pair(_visits),
    "transition_function": _by_pair(lambda paths, to: to[paths.state]),
    "first_passage": _by_pair(_has_entered),
    "kernel_pmf": lambda run: _share(_increments(_first_jumps(run)[..., :-1]), run.paths),
    "sojourn_pmf": _sojourn_pmf,
    "holding_pmf": lambda run: _share(_increments(_first_jumps(run).sum(1)[:, :-1]), run.paths),
    "renewal_pmf": _by_pair(lambda paths, to: _increments(_visits(paths, to))),
    "first_passage_pmf": _by_pair(lambda paths, to: _increments(_has_entered(paths, to))),
    "reliability": _averaged(lambda run, paths: paths.count(~run.up[paths.states]) == 0),
    "availability": _averaged(lambda run, paths: run.up[paths.state]),
    "unreliability": _averaged(lambda run, paths: paths.count(~run.up[paths.states]) > 0),
    "unavailability": _averaged(lambda run, paths: ~run.up[paths.state]),
    "maintainability": _maintainability,
    "failure_rate": _failure_rate,
    "failure_rate_rg": _failure_rate_rg,
    "expected_failures": _averaged(_failures),
    "rocof": _averaged(lambda run, paths: _increments(_failures(run, paths))),
    "operational_time": _averaged(lambda run, paths: paths.reward(run.up.astype(float))),
    "average_availability": _averaged(_share_of_time_up),
    "mean_reward": _averaged(lambda run, paths: paths.reward(*run.rewards)),
    "reward_variance": _reward_variance,
    "reward_cdf": partial(_reward_law, crossing=False),
    "level_crossing": partial(_reward_law, crossing=True),
}
SIMULATED = tuple(_CURVES)
