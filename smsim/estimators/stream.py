"""`RecursiveEstimator`: the empirical estimator of a process that is still running."""

from __future__ import annotations

import json
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from smsim.arrays import Floats, Ints
from smsim.errors import InputError
from smsim.estimators.catalogue import make_estimator
from smsim.estimators.named.recursive import MIN_VISITS, Recursive
from smsim.estimators.observed import Sample, check_absorbing, estimate_sample
from smsim.io.atomic import replacing
from smsim.io.text import FilePath, located, read_text, shown
from smsim.models import state_tables
from smsim.models.laws.base import POSITIVE
from smsim.models.model import is_discrete
from smsim.models.rewards import check_reward
from smsim.simulation.sample_paths import Seed
from smsim.trajectories.sojourns import Sojourns, Tally

_FORMAT, _VERSION = "smsim recursive estimator", 1
_LONGEST = 2.0**62  # a tally packs the transition and the length of a sojourn into one int64


class RecursiveEstimator:
    """The empirical estimator, updated jump by jump at a cost that does not grow with the data.

    After any split of the data it equals `smsim.estimate(..., estimator="empirical")`.

    Parameters
    ----------
    states : list of str
        The names of all the states.
    time : {"discrete", "continuous"}
        The kind of time.
    up, initial, reward, absorbing : optional
        As in `smsim.estimate`.
    resolution : float, optional
        In continuous time every sojourn is kept, and `estimate` reads them all. With a resolution
        they are rounded to its multiples and counted, which bounds that cost and the memory.

    Attributes
    ----------
    states : tuple of str
    jumps : int
        The number of jumps so far.

    Examples
    --------
    >>> import smsim
    >>> stream = smsim.RecursiveEstimator(["up", "down"], time="continuous", up=["up"])
    >>> stream.update(["up", "down", "up"], [0, 2, 3])
    >>> stream.update("down", 7)
    >>> stream.estimate("mttf")["estimate"].item()
    3.0
    """

    def __init__(
        self,
        states: Iterable[str],
        *,
        time: str,
        up: Iterable[str] | None = None,
        initial: Mapping[str, float] | str | None = None,
        reward: Mapping[Any, float] | None = None,
        absorbing: Iterable[str] | None = None,
        resolution: float | None = None,
    ) -> None:
        self._discrete = is_discrete(time)
        if self._discrete and resolution is not None:
            raise InputError("resolution: discrete sojourns are counted already; leave it out")
        names = self.states = state_tables.check_states(states)
        if initial is not None and not (isinstance(initial, str) and initial == "stationary"):
            initial = state_tables.check_initial(initial, names)
        self._resolution = None if resolution is None else POSITIVE.check("resolution", resolution)
        self._given: dict[str, Any] = {
            "up": None if up is None else state_tables.check_up(up, names),
            "initial": initial,
            "reward": None if reward is None else check_reward(reward, names),
            "absorbing": check_absorbing(absorbing, names),
        }
        self._index = {name: index for index, name in enumerate(names)}
        self._final = np.array([name in self._given["absorbing"] for name in names])
        self._tally = Tally(names, self._discrete or resolution is not None)
        self._first = np.zeros(len(names), dtype=np.int64)
        self._last: tuple[int, float] | None = None
        self.jumps = 0

    def update(self, states: Any, times: ArrayLike, *, new_trajectory: bool = False) -> None:
        """Add new jumps. The sojourn in progress is carried over; a refused call changes nothing.

        Parameters
        ----------
        states : str or list of str
            The states that were entered. The very first one is the start of a trajectory.
        times : float or array_like
            When each was entered.
        new_trajectory : bool
            The first of `states` is the start of another trajectory.
        """
        last = None if new_trajectory else self._last
        visited, entered = self._checked(states, times, last)
        if not len(visited):
            self._last = last
            return
        durations = np.diff(entered)
        if self._resolution is not None:
            durations = np.rint(durations / self._resolution)
        if (
            self._tally.discrete
            and durations.max(initial=0) * (len(self.states) + 1) ** 2 > _LONGEST
        ):
            raise InputError("times: a sojourn is too long to count; take a larger unit of time")
        self._tally.add(visited[:-1], visited[1:], durations)
        self._first[visited[0]] += last is None
        self._last = int(visited[-1]), float(entered[-1])
        self.jumps += len(durations)

    def _checked(
        self, states: Any, times: ArrayLike, last: tuple[int, float] | None
    ) -> tuple[Ints, Floats]:
        """The new entries after the `last` one, with the states as indices."""
        listed = (
            states if isinstance(states, Iterable) and not isinstance(states, str) else [states]
        )
        with located("states"):
            indices = [
                self._index[
                    name if isinstance(name, str) and name in self._index else self._named(name)
                ]
                for name in listed
            ]
        try:
            if np.asarray(times).dtype.kind not in "iuf":
                raise ValueError
            entered = np.array(times, dtype=np.float64, ndmin=1)
        except ValueError:
            raise InputError(f"times: give numbers, not {shown(times)}") from None
        if entered.shape != (len(indices),):
            raise InputError(
                f"there are {len(indices)} states and {entered.size} times; "
                "give the time at which each state is entered"
            )
        if not np.isfinite(entered).all() or (self._discrete and (entered % 1).any()):
            raise InputError(f"times: give {'whole' if self._discrete else 'finite'} numbers")
        if last is not None:
            indices, entered = [last[0], *indices], np.append(last[1], entered)
        visited = np.array(indices, dtype=np.int64)
        for n in np.flatnonzero(entered[1:] <= entered[:-1]):
            raise InputError(
                f"times: {entered[n + 1]:g} follows {entered[n]:g}; give only new jumps, in "
                "order, or pass new_trajectory=True"
            )
        for n in np.flatnonzero(self._final[visited[:-1]]):
            raise InputError(
                f"states: the absorbing state {self.states[visited[n]]!r} is left at "
                f"{entered[n + 1]:g}; pass new_trajectory=True if another trajectory starts there"
            )
        return visited, entered

    def _named(self, name: object) -> str:
        return state_tables.check_state(name, self._index)

    def estimate(
        self,
        quantity: str,
        times: ArrayLike | None = None,
        *,
        levels: ArrayLike | None = None,
        interval: str | None = None,
        level: float = 0.95,
        seed: Seed = 0,
    ) -> xr.Dataset:
        """Estimate a quantity from the jumps so far.

        Parameters
        ----------
        quantity, times, levels, interval, level, seed
            As in `smsim.estimate`.

        Returns
        -------
        xarray.Dataset
            `estimate`, `std_error`, `lower` and `upper`.
        """
        if not self._first.any():
            raise InputError("there is no trajectory yet; call update first")
        sample, method = Sample(self._sojourns(), self._first), make_estimator("recursive")
        settings = {"levels": levels, "interval": interval, "level": level, "seed": seed}
        return estimate_sample(sample, quantity, times, method, **self._given, **settings)

    def reached(
        self,
        quantity: str,
        times: ArrayLike | None = None,
        *,
        half_width: float,
        relative: bool = False,
        min_visits: int = MIN_VISITS,
        levels: ArrayLike | None = None,
        level: float = 0.95,
    ) -> bool:
        """Whether the Wald interval's half-width is at most `half_width` at every point.

        Parameters
        ----------
        quantity, times, levels, level
            As in `smsim.estimate`.
        half_width : float
            The wanted half-width.
        relative : bool
            Take it as a share of the estimate.
        min_visits : int
            Until every state has had so many visits the answer is no, since a standard error from
            fewer cannot be trusted.

        Returns
        -------
        bool
        """
        options = {"half_width": half_width, "relative": relative, "min_visits": min_visits}
        rule = make_estimator({"name": "recursive", **options})
        assert isinstance(rule, Recursive)
        if not self._first.any():
            return False
        found = self.estimate(quantity, times, levels=levels, level=level)
        precise = rule.is_precise(found["estimate"].values, found["std_error"].values, level)
        return precise and rule.has_seen_enough(self._tally.sojourns())

    def _sojourns(self) -> Sojourns:
        table = self._tally.sojourns()
        if self._resolution is None:
            return table
        return replace(table, discrete=False, duration=table.duration * self._resolution)

    def save(self, path: FilePath) -> None:
        """Write all that `load` needs, as JSON. An interrupted save leaves the old file whole.

        Parameters
        ----------
        path : path
            The file to write.
        """
        table = self._tally.sojourns()
        time = "discrete" if self._discrete else "continuous"
        content = {
            "format": _FORMAT,
            "version": _VERSION,
            "arguments": {"states": self.states, "time": time, "resolution": self._resolution}
            | self._given,
            "first_states": self._first.tolist(),
            "last_entry": self._last,
            "sojourns": [
                column.tolist()
                for column in (table.source, table.target, table.duration, table.count)
            ],
        }
        try:
            with replacing(Path(path), durable=True) as draft:
                draft.write_text(json.dumps(content), encoding="utf-8")
        except OSError as error:
            raise InputError(f"{path}: cannot write the file: {error.strerror}") from None

    @classmethod
    def load(cls, path: FilePath) -> RecursiveEstimator:
        """Read what `save` wrote, to go on from there.

        Parameters
        ----------
        path : path
            The file to read.

        Returns
        -------
        RecursiveEstimator
        """
        text = read_text(path)
        try:
            content = json.loads(text)
            version = content["version"] if content["format"] == _FORMAT else 0
            if version == _VERSION:
                return cls._restored(content)
            newer = version > _VERSION
        except (ValueError, TypeError, LookupError, OverflowError):
            newer = False
        if newer:
            raise InputError(f"{path}: a newer smsim wrote this file; upgrade to read it")
        raise InputError(
            f"{path}: the file is damaged, or RecursiveEstimator.save did not write it"
        )

    @classmethod
    def _restored(cls, content: Mapping[str, Any]) -> RecursiveEstimator:
        self = cls(**content["arguments"])
        columns = np.array(content["sojourns"], dtype=np.float64)
        source, target, count = columns[[0, 1, 3]].astype(np.int64)
        self._first += np.array(content["first_states"]).reshape(len(self.states))
        indices = np.concatenate([source, target])
        if content["last_entry"] is not None:
            state, entered = content["last_entry"]
            self._last = int(state), float(entered)
            indices = np.append(indices, int(state))
        if not (columns >= 0).all() or not np.isin(indices, range(len(self.states))).all():
            raise ValueError
        self._tally.add_table(
            Sojourns(self.states, self._discrete, source, target, columns[2], count)
        )
        self.jumps = int(count.sum())
        return self

    def __repr__(self) -> str:
        now = (
            ""
            if self._last is None
            else f", in {self.states[self._last[0]]!r} since {self._last[1]:g}"
        )
        return f"RecursiveEstimator({self.jumps:,} jumps{now})"
