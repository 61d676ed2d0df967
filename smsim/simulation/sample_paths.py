"""`simulate`: trajectories of a model, from a seed."""

import pkgutil
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from numbers import Integral
from typing import Any

import numpy as np

from smsim.arrays import Ints
from smsim.errors import InputError
from smsim.io.text import FilePath, shown
from smsim.limits import check_memory
from smsim.models import Model, as_model
from smsim.models.laws.base import Range
from smsim.progress import when_slow
from smsim.simulation.generator import Sampler, Walk, sampler_of
from smsim.simulation.observation import Observer
from smsim.simulation.residual_life import Residual, stationary_law
from smsim.simulation.schemes import Scheme, make_scheme
from smsim.trajectories.path_table import PathTable, TrajectoryList
from smsim.trajectories.trajectory import Trajectory

Seed = int | np.random.SeedSequence | np.random.Generator | None

# Floats count steps exactly up to 9e15.
_STEPS = Range(0, 1e15, closed=(True, True), whole=True)
_TIME = Range(0, closed=(True, False))
_PATHS = Range(1, 1e7, closed=(True, True), whole=True)
_MOST_OBSERVATIONS = 2e8
_EMISSIONS, _SCHEME = 1, 2  # the names of streams
_BYTES_PER_PATH, _BYTES_PER_JUMP = 400, 16  # an object with its arrays; a time and a state


def simulate(
    model: Model | FilePath,
    horizon: float,
    trajectories: int = 1,
    seed: Seed = None,
    *,
    start_censored: bool = False,
    observation: Mapping[str, Any] | None = None,
    cohort: bool = False,
) -> TrajectoryList | PathTable:
    """Simulate independent trajectories of a model, each from 0 to `horizon`.

    With one seed, fewer trajectories give the first ones. Unless `cohort` is set, a shorter
    horizon gives a prefix of each. A model with emissions also gives `observations`.

    Parameters
    ----------
    model : Model or path
        The model, or its file.
    horizon : float
        The end of observation.
    trajectories : int
        How many to draw.
    seed : int, SeedSequence or Generator, optional
        By default fresh entropy.
    start_censored : bool
        The first state follows the initial law, and its sojourn is what is left of one that is
        met at a random moment of a long run.
    observation : dict, optional
        What is seen of each path, in the keys of a study's `[observation]`: `censoring`, `entry`,
        `start`, `rounding`, `visits`, `exact_states` and `function`. It has random streams of its
        own, so the underlying paths are those that the seed gives without it.
    cohort : bool
        Draw all paths from one stream, which is far faster for many short ones.

    Returns
    -------
    list of Trajectory
        It has the methods `to_dataframe` and `visits_dataframe`. With `cohort` it is a read-only
        sequence, whose Trajectory objects are made when first asked for.

    Examples
    --------
    >>> import smsim
    >>> model = smsim.Model.from_generator([[-1, 1], [2, -2]], states=["up", "down"], initial="up")
    >>> (path,) = smsim.simulate(model, 3, seed=1, observation={"visits": {"every": 1}})
    >>> path.visits.tolist()
    [0.0, 1.0, 2.0, 3.0]
    >>> paths = smsim.simulate(model, 3, 1000, seed=1, cohort=True)
    >>> list(paths.to_dataframe().columns)
    ['id', 'from', 'to', 'start', 'stop']
    """
    model = as_model(model)
    horizon = float((_STEPS if model.discrete else _TIME).check("horizon", horizon))
    count = int(_PATHS.check("trajectories", trajectories))
    root = seed_sequence(seed)
    scheme = _with_function(make_scheme(observation, model))
    scheme.check_size(horizon, count)
    sampler = sampler_of(model)
    sampler.check(horizon, count, kept=True)
    size = count * (_BYTES_PER_PATH + _BYTES_PER_JUMP * sampler.expected_jumps(horizon))
    check_memory(size, "the trajectories", "shorten the horizon or take fewer of them")
    if model.emissions is not None and count * horizon > _MOST_OBSERVATIONS:
        raise InputError(
            f"there would be {count * horizon:.2g} observations, one for each step, and the limit "
            f"is {_MOST_OBSERVATIONS:.0e}; shorten the horizon or take fewer trajectories"
        )
    if scheme.start:
        sampler = Sampler(model, stationary_law(model))
    elif start_censored and cohort:
        sampler = Sampler(model, np.array(list(model.initial.values())))
    observer = Observer(sampler, scheme)
    streams = (
        child_stream(root, number) for number in when_slow(range(count), count, "Trajectories")
    )
    paths: Sequence[Trajectory]
    if cohort:
        paths = observer.cohort(child_stream(root, 0), horizon, count)
    elif start_censored and not scheme.start:
        residuals = {
            state: Residual(model, state)
            for state, (name, share) in enumerate(model.initial.items())
            if share > 0 and name not in model.absorbing
        }
        paths = [_begun_before(sampler, residuals, rng, horizon) for rng in streams]
    else:
        paths = [sampler.trajectory(rng, horizon) for rng in streams]
    scheme_streams = partial(child_stream, root, 0, _SCHEME)
    if scheme.hides_something:
        paths = observer.observe(PathTable.from_trajectories(paths), horizon, [scheme_streams])
    if model.emissions is not None:
        paths = [
            with_observations(path, model, child_stream(root, number, _EMISSIONS))
            for number, path in enumerate(paths)
        ]
    paths = observer.apply_function(paths, scheme_streams)
    return paths if cohort and isinstance(paths, PathTable) else TrajectoryList(paths)


def _with_function(scheme: Scheme) -> Scheme:
    """The scheme with its function imported, if that was given as `module:name`."""
    if not isinstance(scheme.function, str):
        return scheme
    try:
        return replace(scheme, function=pkgutil.resolve_name(scheme.function))
    except (ImportError, AttributeError, ValueError) as error:
        raise InputError(
            f"observation: function: cannot import {scheme.function!r} ({error}); "
            "pass the function itself"
        ) from None


def state_path(trajectory: Trajectory) -> Ints:
    """The states Z_0, ..., Z_M of a trajectory in discrete time."""
    steps = np.diff(trajectory.jump_times, append=trajectory.horizon + 1).astype(np.int64)
    return np.repeat(trajectory.states, steps)


def with_observations(path: Trajectory, model: Model, rng: np.random.Generator) -> Trajectory:
    """`path` with what it emits: one observation at each step from 0 to the horizon."""
    observations = model.emissions.sample(state_path(path), rng)
    return Trajectory.unchecked(**vars(path) | {"observations": observations})


def check_seed(seed: Seed) -> None:
    whole = isinstance(seed, Integral) and not isinstance(seed, bool) and int(seed) >= 0
    if not (whole or isinstance(seed, np.random.SeedSequence | np.random.Generator | None)):
        raise InputError(f"seed: give a whole number from 0 or a generator, not {shown(seed)}")


def seed_sequence(seed: Seed) -> np.random.SeedSequence:
    """Check a seed. A Generator is drawn from, and None takes fresh entropy."""
    check_seed(seed)
    if isinstance(seed, np.random.SeedSequence):
        return seed
    if isinstance(seed, np.random.Generator):
        return np.random.SeedSequence(seed.integers(2**32, size=4).tolist())
    return np.random.SeedSequence(None if seed is None else int(seed))


def child_stream(root: np.random.SeedSequence, *name: int) -> np.random.Generator:
    """The stream of this name under `root`, whichever others have been made."""
    child = np.random.SeedSequence(root.entropy, spawn_key=(*root.spawn_key, *name))
    return np.random.Generator(np.random.PCG64(child))


def _begun_before(
    sampler: Sampler, residuals: dict[int, Residual], rng: np.random.Generator, horizon: float
) -> Trajectory:
    model = sampler.model
    state = int(rng.choice(len(model.states), p=list(model.initial.values())))
    states, times = np.array([state]), np.zeros(1)
    (target,), (time,) = residuals[state].run(rng, 1) if state in residuals else ([0], [np.inf])
    if time <= horizon:
        walk = Walk(sampler, rng, entry=(int(target), float(time)))
        walk.advance(horizon)
        rest = walk.trajectory()
        states, times = np.append(states, rest.states), np.append(times, rest.jump_times)
    return Trajectory.unchecked(
        model.states, states, times, horizon, model.discrete, True, unrounded=True
    )
