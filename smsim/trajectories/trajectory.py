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
from smsim.models.rewards import check_reward, reward_arrays
from smsim.models.state_tables import check_states, check_subset


@dataclass(frozen=True, eq=False, repr=False)
class Trajectory:
    """One path of a process: the states that it visits, and the times at which it enters them.

    The path is right-continuous. Its time 0 is the start of its first sojourn, unless that is
    unknown (`start_censored`). Times are floats, in discrete time too.

    Parameters
    ----------
    labels : tuple of str
        The names of all states.
    states : array_like of int
        The visited states J_0, ..., J_N, as indices into `labels`.
    jump_times : array_like
        The times S_0 = 0, ..., S_N at which they are entered.
    horizon : float
        The end of observation, at least S_N.
    discrete : bool
        Whether time is counted in whole steps.
    start_censored : bool
        Whether the first sojourn began at an unknown time before 0.
    observations : array_like, optional
        What a hidden model emits at each step.
    name : str, optional
        The trajectory's id.
    durations : array_like, optional
        The N + 1 sojourns as a file gave them, free of the rounding in differences of times.
    entry : float
        Delayed entry: the age of the first sojourn when the trajectory was first seen.
    visits : array_like, optional
        For panel data, the times of inspection, of which the first is `entry`. A jump then stands
        at the first visit that shows the new state.
    exact_states : tuple of str
        With `visits`, the states whose entry is timed exactly. After the last visit, it is known
        only whether one of these was entered.
    origin : float
        The calendar time of time 0, for a trajectory that was first seen in a later sojourn.
    unrounded : bool
        Whether the times are exactly as the simulation drew them. In other trajectories,
        sojourns that are equal but for floating-point error count as tied.

    Examples
    --------
    A unit that came under observation at the age of 8 and failed at 10:

    >>> path = Trajectory(("up", "failed"), [0, 1], [0, 10], horizon=12, entry=8)
    >>> path.sojourns.tolist(), path.first_passage("failed")
    ([10.0], 10.0)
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
    entry: float = 0.0
    visits: Floats | None = None
    exact_states: tuple[str, ...] = ()
    origin: float = 0.0
    unrounded: bool = False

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
        self._check_entry()
        self._check_visits()

    def _check_entry(self) -> None:
        entry, origin = as_number(self.entry), as_number(self.origin)
        first_jump = self.jump_times[1] if self.jumps else math.inf
        if not (0 <= entry <= self.horizon and entry < first_jump):
            raise InputError(
                "entry is the age of the first sojourn when first seen, so it lies from 0 to "
                f"before that sojourn's end at {min(first_jump, self.horizon):g}, "
                f"not at {shown(self.entry)}"
            )
        if entry and self.start_censored:
            raise InputError("entry gives the age that start_censored calls unknown; drop one")
        if not math.isfinite(origin):
            raise InputError(f"origin: give a finite number, not {shown(self.origin)}")
        if self.discrete and (entry % 1 or origin % 1):
            raise InputError("in discrete time entry and origin are whole numbers")
        vars(self).update(entry=entry, origin=origin)

    def _check_visits(self) -> None:
        exact = check_subset(self.exact_states, self.labels) if len(self.exact_states) else ()
        vars(self)["exact_states"] = exact
        if self.visits is None:
            if exact:
                raise InputError("exact_states: they go with visits; give those too")
            return
        visits = _vector(self.visits, "visits")
        if visits[0] > self.entry:
            visits = np.append(self.entry, visits)
        if visits[0] < self.entry or visits[-1] > self.horizon or (np.diff(visits) <= 0).any():
            raise InputError(f"visits: give rising times from {self.entry:g} to {self.horizon:g}")
        if self.discrete and (visits % 1).any():
            raise InputError("visits: in discrete time they are whole numbers")
        timed = np.isin(self.labels, exact)[self.states[1:]]
        for time in np.setdiff1d(self.jump_times[1:][~timed], visits):
            raise InputError(
                f"jump_times: {time:g} is no visit; put each jump at the first visit that shows "
                "it, or name its state in exact_states"
            )
        vars(self)["visits"] = visits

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
        entry: float = 0.0,
        visits: Floats | None = None,
        exact_states: tuple[str, ...] = (),
        origin: float = 0.0,
        unrounded: bool = False,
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
            entry=entry,
            visits=visits,
            exact_states=exact_states,
            origin=origin,
            unrounded=unrounded,
        )
        return self

    @property
    def jumps(self) -> int:
        """The number N of jumps."""
        return len(self.states) - 1

    @property
    def sojourns(self) -> Floats:
        """The N sojourns that ended. The last one, `horizon - jump_times[-1]`, is censored."""
        times = self.jump_times
        return times[1:] - times[:-1] if self.durations is None else self.durations[:-1]

    def until(self, horizon: float) -> "Trajectory":
        """The same path, observed only up to an earlier horizon.

        Parameters
        ----------
        horizon : float
            The new end of observation, on the path's own clock.

        Returns
        -------
        Trajectory

        Examples
        --------
        >>> path = Trajectory(("up", "down"), [0, 1, 0], [0, 4, 5], horizon=8)
        >>> path.until(4.5).jump_times.tolist()
        [0.0, 4.0]
        """
        end = float(self._times(horizon))
        if end < self.entry:
            raise InputError(f"horizon: the path is first seen at {self.entry:g}, after {end:g}")
        count = int(self._sojourn_at(end)) + 1
        changes = {"states": self.states[:count], "jump_times": self.jump_times[:count]}
        fields: dict[str, Any] = vars(self) | changes | {"horizon": end}
        if self.visits is not None:
            fields["visits"] = self.visits[self.visits <= end]
            if not self.exact_states and end < self.horizon:  # Nothing is known after a visit.
                end = fields["horizon"] = float(fields["visits"][-1])
        if self.observations is not None:
            fields["observations"] = self.observations[: int(end) + 1]
        if self.durations is not None and end < self.horizon:
            age = end - self.jump_times[count - 1]
            fields["durations"] = np.append(self.durations[: count - 1], age)
        return self.unchecked(**fields)

    def state_at(self, times: ArrayLike) -> Any:
        """The name of the state at each time. At a jump it is the new state.

        Parameters
        ----------
        times : array_like
            From 0 to the horizon.

        Returns
        -------
        numpy.ndarray of str

        Examples
        --------
        >>> path = Trajectory(("up", "down"), [0, 1, 0], [0, 4, 5], horizon=8)
        >>> path.state_at([0, 4, 8]).tolist()
        ['up', 'down', 'up']
        """
        return np.array(self.labels)[self.states[self._sojourn_at(self._times(times))]]

    def reward(self, rates: Mapping[Any, float], times: ArrayLike | None = None) -> Floats:
        """The integral of the reward rate from 0 to each time, plus the rewards of the jumps.

        Parameters
        ----------
        rates : dict
            The reward rate of each state, and under "a->b" or ("a", "b") the reward of that jump,
            as in `Model.reward`. A jump at one of `times` counts.
        times : array_like, optional
            By default the horizon.

        Returns
        -------
        numpy.ndarray

        Examples
        --------
        >>> path = Trajectory(("up", "down"), [0, 1, 0], [0, 4, 5], horizon=8)
        >>> path.reward({"up": 2, "down": -1}, [4, 8]).tolist()
        [8.0, 13.0]
        >>> path.reward({"up": 2, "up->down": -10}, [3, 4]).tolist()
        [6.0, -2.0]
        """
        at = self._times(self.horizon if times is None else times)
        rate, lump = self._rewards(rates)
        return self._integral(rate, at) + np.append(0, np.cumsum(lump))[self._sojourn_at(at)]

    def occupation(self, times: ArrayLike | None = None) -> dict[str, Floats]:
        """The time spent in each state up to each time.

        Parameters
        ----------
        times : array_like, optional
            By default the horizon.

        Returns
        -------
        dict of numpy.ndarray
            By the name of the state.

        Examples
        --------
        >>> path = Trajectory(("up", "down"), [0, 1, 0], [0, 4, 5], horizon=8)
        >>> float(path.occupation()["up"])
        7.0
        """
        at = self._times(self.horizon if times is None else times)
        return {name: self._integral(self.states == i, at) for i, name in enumerate(self.labels)}

    def first_passage(self, states: str | Iterable[str], *, by_jump: bool = False) -> float:
        """The first time in one of some states.

        Parameters
        ----------
        states : str or list of str
            The states to be reached.
        by_jump : bool
            Ask for the first jump into them. Otherwise a start among them gives 0.

        Returns
        -------
        float
            Infinite if that does not come by the horizon.

        Examples
        --------
        >>> path = Trajectory(("up", "down"), [0, 1, 0], [0, 4, 5], horizon=8)
        >>> path.first_passage("down"), path.first_passage("up", by_jump=True)
        (4.0, 5.0)
        """
        wanted = np.isin(self.labels, check_subset(states, self.labels))
        hits = wanted[self.states]
        hits[0] &= not by_jump
        return float(self.jump_times[hits.argmax()]) if hits.any() else math.inf

    def crossing_time(self, rates: Mapping[Any, float], levels: ArrayLike) -> Floats:
        """The time inf{t: reward(t) > level}, which in discrete time is a whole number.

        Parameters
        ----------
        rates : dict
            The rewards of the states and the jumps as in `reward`, of either sign.
        levels : array_like
            The levels to be passed.

        Returns
        -------
        numpy.ndarray
            Infinite for a level that is not passed by the horizon.

        Examples
        --------
        >>> path = Trajectory(("up", "down"), [0, 1, 0], [0, 4, 5], horizon=8)
        >>> path.crossing_time({"up": 1, "down": 0}, [5, 9]).tolist()
        [6.0, inf]
        """
        level = _numbers(levels, "levels")
        rate, lump = self._rewards(rates)
        stays = np.diff(self.jump_times, append=self.horizon)
        earned = np.append(0, np.cumsum(rate[:-1] * stays[:-1] + lump))
        # The reward at the start of each sojourn and at its end, in turn. In discrete time the end
        # is the step before the jump.
        stays[:-1] -= self.discrete
        knots = np.column_stack([earned, earned + rate * stays]).ravel()
        # Three steps that earn 0.1 each have not passed 0.3, whatever the rounding.
        slack = 1e-12 * np.abs(level.clip(-1e300, 1e300))
        after = np.searchsorted(np.maximum.accumulate(knots), level + slack, side="right")
        n = np.minimum(after // 2, self.jumps)
        with np.errstate(divide="ignore", invalid="ignore"):
            if self.discrete:
                wait = np.floor((level + slack - earned[n]) / rate[n]) + 1
            else:
                wait = np.maximum((level - earned[n]) / rate[n], 0)
        time = self.jump_times[n] + np.where(after % 2, wait, 0.0)
        return np.where(after == len(knots), math.inf, time)[()]

    def _rewards(self, table: Mapping[Any, float]) -> tuple[Floats, Floats]:
        """The rate of each sojourn, and the reward of each jump."""
        rates, jumps = reward_arrays(check_reward(table, self.labels), self.labels)
        lump = np.zeros(self.jumps) if jumps is None else jumps[self.states[:-1], self.states[1:]]
        return rates[self.states], lump

    def _integral(self, rate: Any, at: Floats) -> Floats:
        earned = np.append(0, np.cumsum(rate[:-1] * self.sojourns))
        n = self._sojourn_at(at)
        return earned[n] + rate[n] * (at - self.jump_times[n])

    def _sojourn_at(self, at: ArrayLike) -> Any:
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
        keys = self.__dataclass_fields__.keys() - {"name", "durations", "unrounded"}
        return all(np.array_equal(getattr(self, key), getattr(other, key)) for key in keys)

    def __repr__(self) -> str:
        entries = zip(self.states[:5], self.jump_times[:5], strict=True)
        path = ", ".join(f"{self.labels[state]} at {time:g}" for state, time in entries)
        time = "discrete" if self.discrete else "continuous"
        name = "" if self.name is None else f"{self.name!r}, "
        seen = f" from {self.entry:g}" if self.entry else ""
        seen += f" up to {self.horizon:g}"
        seen += "" if self.visits is None else f", at {len(self.visits):,} visits"
        return (
            f"Trajectory({name}{self.jumps:,} jumps in {time} time{seen}: "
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
