"""One observed or simulated path, and the exact functionals of it."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from smsim.arrays import Floats, Ints
from smsim.errors import InputError
from smsim.io.text import shown
from smsim.models.laws.base import as_number
from smsim.models.state_tables import check_reward, check_states, check_subset


@dataclass(frozen=True, eq=False, repr=False)
class Trajectory:
    """The visited states J_0..J_N, as indices into `labels`, entered at the times S_0 = 0..S_N.

    The path is right-continuous and is observed up to `horizon` >= S_N. `start_censored` marks a
    first sojourn that began before time 0. Times are floats, in discrete time too.

    `durations` has the N + 1 sojourns as a file gave them, where differences of the jump times
    would break their ties by rounding.
    """

    labels: tuple[str, ...]
    states: Ints
    jump_times: Floats
    horizon: float
    discrete: bool = False
    start_censored: bool = False
    observations: Any = None
    name: str | None = None
    durations: Floats | None = None

    def __post_init__(self) -> None:
        labels = check_states(self.labels)
        states, times = _vector(self.states, "states"), _vector(self.jump_times, "jump_times")
        horizon = as_number(self.horizon)
        if len(states) != len(times):
            raise InputError(
                f"there are {len(states)} states and {len(times)} jump_times; "
                "give the time at which each state is entered, starting with 0"
            )
        if not np.isin(states, np.arange(len(labels))).all():
            raise InputError(f"states: give indices into labels, from 0 to {len(labels) - 1}")
        if times[0] != 0:
            raise InputError(f"jump_times: the first is {times[0]:g}; count time from 0")
        for n in np.flatnonzero(np.diff(times) <= 0):
            raise InputError(f"jump_times: {times[n + 1]:g} follows {times[n]:g}; they must rise")
        if not times[-1] <= horizon < math.inf:
            raise InputError(
                f"horizon must be a finite number, at least the last jump time {times[-1]:g}, "
                f"not {shown(self.horizon)}"
            )
        if self.discrete and ((times % 1).any() or horizon % 1):
            raise InputError("in discrete time the jump_times and the horizon are whole numbers")
        if self.durations is not None:
            durations = vars(self)["durations"] = _vector(self.durations, "durations")
            gaps = np.diff(times, append=horizon)
            if len(durations) != len(gaps) or np.abs(durations - gaps).max() > 1e-9 * horizon:
                raise InputError("durations: give the gaps between the jump_times and the horizon")
        vars(self).update(
            labels=labels, states=states.astype(np.int64), jump_times=times, horizon=horizon
        )

    @classmethod
    def unchecked(
        cls,
        labels: tuple[str, ...],
        states: Ints,
        jump_times: Floats,
        horizon: float,
        discrete: bool,
        start_censored: bool = False,
        observations: Any = None,
        name: str | None = None,
        durations: Floats | None = None,
    ) -> "Trajectory":
        """A trajectory from arguments that are known to be right, for inner loops."""
        self = object.__new__(cls)
        vars(self).update(
            labels=labels,
            states=states,
            jump_times=jump_times,
            horizon=horizon,
            discrete=discrete,
            start_censored=start_censored,
            observations=observations,
            name=name,
            durations=durations,
        )
        return self

    @property
    def jumps(self) -> int:
        """The number N of jumps."""
        return len(self.states) - 1

    @property
    def sojourns(self) -> Floats:
        """The N sojourns that ended. The last one, `horizon - jump_times[-1]`, is censored."""
        return np.diff(self.jump_times) if self.durations is None else self.durations[:-1]

    def until(self, horizon: float) -> "Trajectory":
        """The same path, observed only up to an earlier horizon."""
        end = float(self._times(horizon))
        count = int(self._visit(end)) + 1
        changes = {"states": self.states[:count], "jump_times": self.jump_times[:count]}
        fields: dict[str, Any] = vars(self) | changes | {"horizon": end}
        if self.observations is not None:
            fields["observations"] = self.observations[: int(end) + 1]
        if self.durations is not None and end < self.horizon:
            age = end - self.jump_times[count - 1]
            fields["durations"] = np.append(self.durations[: count - 1], age)
        return self.unchecked(**fields)

    def state_at(self, times: ArrayLike) -> Any:
        """The name of the state at each time. At a jump it is the new state."""
        return np.array(self.labels)[self.states[self._visit(self._times(times))]]

    def reward(self, rates: Mapping[str, float], times: ArrayLike | None = None) -> Floats:
        """The integral of the reward rate from 0 to each time, by default to the horizon."""
        at = self._times(self.horizon if times is None else times)
        return self._integral(self._rates(rates), at)

    def occupation(self, times: ArrayLike | None = None) -> dict[str, Floats]:
        """The time spent in each state up to each time, by default up to the horizon."""
        at = self._times(self.horizon if times is None else times)
        return {name: self._integral(self.states == i, at) for i, name in enumerate(self.labels)}

    def first_passage(self, states: str | Iterable[str], *, by_jump: bool = False) -> float:
        """The first time in one of `states`; infinite if that does not come by the horizon.

        A start among them gives 0, unless `by_jump` asks for the first jump into them.
        """
        wanted = np.isin(self.labels, check_subset(states, self.labels))
        hits = wanted[self.states]
        hits[0] &= not by_jump
        return float(self.jump_times[hits.argmax()]) if hits.any() else math.inf

    def crossing_time(self, rates: Mapping[str, float], levels: ArrayLike) -> Floats:
        """inf{t: reward(t) > level} for each level; infinite if that is not seen by the horizon.

        Rates may have either sign. In discrete time t is a whole number.
        """
        level = _numbers(levels, "levels")
        rate = self._rates(rates)
        ends = np.append(self.jump_times, self.horizon)
        earned = np.append(0, np.cumsum(rate * np.diff(ends)))
        # Three steps that earn 0.1 each have not passed 0.3, whatever the rounding.
        slack = 1e-12 * np.abs(level.clip(-1e300, 1e300))
        after = np.searchsorted(np.maximum.accumulate(earned), level + slack, side="right")
        visit = np.clip(after - 1, 0, self.jumps)
        with np.errstate(divide="ignore", invalid="ignore"):
            if self.discrete:
                wait = np.floor((level + slack - earned[visit]) / rate[visit]) + 1
            else:
                wait = np.maximum((level - earned[visit]) / rate[visit], 0)
        time = np.where(after > self.jumps + 1, math.inf, ends[visit] + wait)
        return np.where(after == 0, 0.0, time)[()]

    def _rates(self, rates: Mapping[str, float]) -> Floats:
        return np.array(list(check_reward(rates, self.labels).values()))[self.states]

    def _integral(self, rate: Any, at: Floats) -> Floats:
        earned = np.append(0, np.cumsum(rate[:-1] * self.sojourns))
        visit = self._visit(at)
        return earned[visit] + rate[visit] * (at - self.jump_times[visit])

    def _visit(self, at: ArrayLike) -> Any:
        return np.searchsorted(self.jump_times, at, side="right") - 1

    def _times(self, times: ArrayLike) -> Floats:
        at = _numbers(times, "times")
        for time in at[(at < 0) | (at > self.horizon)]:
            raise InputError(f"times: {time:g} is not observed; stay in 0 to {self.horizon:g}")
        if self.discrete and (at % 1).any():
            raise InputError("times: in discrete time they are whole numbers")
        return at

    def __eq__(self, other: object) -> bool:
        """Equal paths, whatever their names."""
        if not isinstance(other, Trajectory):
            return NotImplemented
        keys = vars(self).keys() - {"name", "durations"}
        return all(np.array_equal(getattr(self, key), getattr(other, key)) for key in keys)

    def __repr__(self) -> str:
        visits = zip(self.states[:5], self.jump_times[:5], strict=True)
        path = ", ".join(f"{self.labels[state]} at {time:g}" for state, time in visits)
        time = "discrete" if self.discrete else "continuous"
        name = "" if self.name is None else f"{self.name!r}, "
        return (
            f"Trajectory({name}{self.jumps:,} jumps in {time} time up to {self.horizon:g}: "
            f"{path}{', ...' if self.jumps >= 5 else ''})"
        )


def _numbers(given: Any, place: str) -> Floats:
    try:
        values = np.asarray(given, dtype=float)
    except (TypeError, ValueError):
        values = np.array(math.nan)
    if np.isnan(values).any():
        raise InputError(f"{place}: give numbers, not {shown(given)}")
    return values


def _vector(given: Any, place: str) -> Floats:
    values = _numbers(given, place)
    if values.ndim != 1 or not len(values):
        raise InputError(f"{place}: give a list with at least one number, not {shown(given)}")
    return np.ascontiguousarray(values)
