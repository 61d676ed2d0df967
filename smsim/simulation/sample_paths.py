"""`simulate`: trajectories of a model, from a seed."""

from numbers import Integral

import numpy as np

from smsim.arrays import Ints
from smsim.errors import InputError
from smsim.io.text import FilePath, shown
from smsim.limits import check_memory
from smsim.models import Model, as_model
from smsim.models.laws.base import Range
from smsim.progress import when_slow
from smsim.simulation.generator import Sampler, Walk, sampler_of
from smsim.simulation.residual_life import Residual
from smsim.trajectories.path_table import TrajectoryList
from smsim.trajectories.trajectory import Trajectory

Seed = int | np.random.SeedSequence | np.random.Generator | None

# Floats count steps exactly up to 9e15.
_STEPS = Range(0, 1e15, closed=(True, True), whole=True)
_TIME = Range(0, closed=(True, False))
_PATHS = Range(1, 1e7, closed=(True, True), whole=True)
_MOST_OBSERVATIONS = 2e8
_BYTES_PER_PATH, _BYTES_PER_JUMP = 400, 16  # an object with its arrays; a time and a state


def simulate(
    model: Model | FilePath,
    horizon: float,
    trajectories: int = 1,
    seed: Seed = None,
    *,
    start_censored: bool = False,
) -> TrajectoryList:
    """Independent trajectories of `model`, each observed from 0 to `horizon`.

    With one seed, a shorter horizon gives a prefix of each trajectory, and fewer trajectories give
    the first ones. With `start_censored`, the first sojourn is what is left of one that is met at a
    random moment of a long run. A model with emissions also gives `observations`.
    """
    model = as_model(model)
    horizon = float((_STEPS if model.discrete else _TIME).check("horizon", horizon))
    count = int(_PATHS.check("trajectories", trajectories))
    root = seed_sequence(seed)
    sampler = sampler_of(model)
    sampler.check(horizon, count, kept=True)
    size = count * (_BYTES_PER_PATH + _BYTES_PER_JUMP * sampler.expected_jumps(horizon))
    check_memory(size, "the trajectories", "shorten the horizon or take fewer of them")
    if model.emissions is not None and count * horizon > _MOST_OBSERVATIONS:
        raise InputError(
            f"there would be {count * horizon:.2g} observations, one for each step, and the limit "
            f"is {_MOST_OBSERVATIONS:.0e}; shorten the horizon or take fewer trajectories"
        )
    residuals = {
        state: Residual(model, state)
        for state, (name, share) in enumerate(model.initial.items() if start_censored else ())
        if share > 0 and name not in model.absorbing
    }
    paths = TrajectoryList()
    for number in when_slow(range(count), count, "Trajectories"):
        rng = child_stream(root, number)
        if start_censored:
            path = _begun_before(sampler, residuals, rng, horizon)
        else:
            path = sampler.trajectory(rng, horizon)
        if model.emissions is not None:
            path = with_observations(path, model, child_stream(root, number, 1))
        paths.append(path)
    return paths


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
    if state in residuals and (entry := residuals[state].draw(rng))[1] <= horizon:
        walk = Walk(sampler, rng, keep=True, entry=entry)
        walk.advance(horizon)
        rest = walk.trajectory()
        states, times = np.append(states, rest.states), np.append(times, rest.jump_times)
    return Trajectory.unchecked(
        model.states, states, times, horizon, model.discrete, True, unrounded=True
    )
