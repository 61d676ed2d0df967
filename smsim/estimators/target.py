"""What a user's estimator is asked for."""

from __future__ import annotations

from dataclasses import dataclass, field, fields
from functools import cached_property
from itertools import compress
from typing import TYPE_CHECKING, Any

import numpy as np

from smsim.arrays import Floats
from smsim.models.rewards import Rewards, reward_table

if TYPE_CHECKING:
    from smsim.estimators.protocol import MakeGenerator, Task


@dataclass(frozen=True, eq=False)
class Target:
    """The second argument of a user's estimator: what to estimate, and what is known.

    Its fields have the forms that `smsim.estimate` and `smsim.Model` take. smsim makes one for
    each call; make your own only to try a function outside a study.

    Attributes
    ----------
    quantity : str
        The name of the quantity or the estimand.
    times, levels : ndarray or None
        The times t and the reward levels x; None for a quantity that has none.
    level : float
        The level of the intervals, such as 0.95.
    states : tuple of str
        Every state of the model, whether the sample visits it or not.
    up : tuple of str or None
        The up states.
    absorbing : tuple of str
        The states that are never left, and so need no estimate.
    initial : dict
        The initial law, by state.
    reward : dict or None
        The reward rate of each state, and then under (source, target) any rewards of jumps.
    rng : numpy.random.Generator
        The estimator's own generator for this sample. Draw random numbers from it alone.
    coords : dict
        The labels along each dimension of the estimate, in the order of its axes.

    Examples
    --------
    >>> import smsim
    >>> def mean_sojourn(trajectories, target):
    ...     print(target.quantity, target.coords)
    ...     path = trajectories[0]
    ...     return [path.sojourns[path.states[:-1] == i].mean() for i in range(2)]
    >>> path = smsim.Trajectory(("up", "down"), [0, 1, 0, 1], [0, 8, 9, 21], horizon=22)
    >>> smsim.estimate(path, "mean_sojourn", estimator=mean_sojourn)["estimate"].values
    mean_sojourn {'state': ['up', 'down']}
    array([10.,  1.])
    """

    quantity: str
    times: Floats | None
    levels: Floats | None
    level: float
    states: tuple[str, ...]
    up: tuple[str, ...] | None
    absorbing: tuple[str, ...]
    initial: dict[str, float] | None
    reward: Rewards | None
    rng: np.random.Generator
    coords: dict[str, Any] = field(default_factory=dict)


class _LazyTarget(Target):
    """A target whose generator is made on first use. Most functions never draw from it."""

    _make_rng: MakeGenerator

    @cached_property
    def rng(self) -> np.random.Generator:
        return self._make_rng()

    def __reduce__(self) -> tuple[Any, ...]:
        return Target, tuple(getattr(self, each.name) for each in fields(self))


def make_target(task: Task, name: str, rng: MakeGenerator) -> Target:
    """A target of fresh objects, so that a function that changes them harms no later call."""
    question = task.question
    states = tuple(question.states)
    coords: dict[str, Any] = {
        dim: labels.copy() if isinstance(labels, np.ndarray) else list(labels)
        for dim, labels in question.coords(name).items()
    }

    rates = question.reward
    target = object.__new__(_LazyTarget)
    vars(target).update(
        quantity=name,
        times=coords.get("t"),
        levels=coords.get("x"),
        level=task.level,
        states=states,
        up=None if question.up is None else tuple(compress(states, question.up.tolist())),
        absorbing=task.absorbing,
        initial=dict(zip(states, question.initial.tolist(), strict=True)),
        reward=None if rates is None else reward_table(rates, question.jump_reward, states),
        _make_rng=rng,
        coords=coords,
    )
    return target
