"""The samples of one replication. Each is the beginning of the next."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from smsim.simulation.generator import Cohort, Sampler, Walk
from smsim.simulation.sample_paths import with_observations
from smsim.study.seeds import observation_stream, path_stream
from smsim.trajectories.sojourns import Sojourns, Tally
from smsim.trajectories.trajectory import Trajectory

_REPLICATIONS_AHEAD, _SOJOURNS_AHEAD = 64, 1e6


class Size(NamedTuple):
    """How much is observed."""

    horizon: float
    trajectories: int


class Sample(NamedTuple):
    """What an estimator is given. It has only the views that some estimator of the study reads."""

    counted: Sojourns | None
    paths: Sequence[Trajectory]

    @property
    def sojourns(self) -> Sojourns:
        assert self.counted is not None
        return self.counted

    @property
    def trajectories(self) -> list[Trajectory]:
        return list(self.paths)


@dataclass(frozen=True)
class Design:
    """Rising sizes: growing horizons, or in a `cohort` ever more paths up to one horizon.

    The sojourns are counted as they are drawn, so a longer horizon goes on from the counts of the
    shorter. Paths are drawn apart, from the same streams: an estimator that needs them then
    changes no bit of the others' sojourns.
    """

    sampler: Sampler
    sizes: Sequence[Size]
    cohort: bool
    seed: int
    with_paths: bool
    with_sojourns: bool

    def replicate(self, replications: range) -> Iterator[Iterable[Sample]]:
        """The samples of each replication.

        Small ones are drawn some way ahead, which saves the generator and the solver from taking
        turns in the processor's cache.
        """
        horizon, count = self.sizes[-1]
        sojourns = count * (1 + self.sampler.expected_jumps(horizon)) * len(self.sizes)
        ahead = min(int(_SOJOURNS_AHEAD / sojourns), _REPLICATIONS_AHEAD)
        if self.with_paths or ahead < 2:
            yield from map(self._samples, replications)
            return
        for start in range(0, len(replications), ahead):
            yield from [list(self._samples(r)) for r in replications[start : start + ahead]]

    def _samples(self, replication: int) -> Iterator[Sample]:
        tables: Iterable[Sojourns | None] = [None] * len(self.sizes)
        if self.with_sojourns:
            tables = self._cohort(replication) if self.cohort else self._walks(replication)
        paths = self.paths(replication) if self.with_paths else []
        for (horizon, count), sojourns in zip(self.sizes, tables, strict=True):
            cut = [p if p.horizon == horizon else p.until(horizon) for p in paths[:count]]
            yield Sample(sojourns, cut)

    @cached_property
    def _goes_on(self) -> bool:
        """Continuous sojourns are listed in the order of their coming, which decides the rounding
        of every sum. Several walks that took turns would make it depend on the other horizons."""
        return self.sampler.model.discrete or self.sizes[0].trajectories == 1

    def _tally(self) -> Tally:
        return Tally(self.sampler.model.states, self.sampler.model.discrete)

    def _walks(self, replication: int) -> Iterator[Sojourns]:
        walks: list[Walk] = []
        for horizon, count in self.sizes:
            if not (walks and self._goes_on):
                streams = (path_stream(self.seed, replication, k) for k in range(count))
                walks, tally = [Walk(self.sampler, rng) for rng in streams], self._tally()
            for walk in walks:
                walk.advance(horizon, tally)
            yield tally.sojourns([walk.state for walk in walks], [walk.age for walk in walks])

    def _cohort(self, replication: int) -> Iterator[Sojourns]:
        rng, tally = path_stream(self.seed, replication, 0), self._tally()
        cohort = Cohort(self.sampler, rng, self.sizes[0].horizon)
        for size in self.sizes:
            cohort.extend(size.trajectories, tally)
            yield tally.sojourns()

    def paths(self, replication: int) -> list[Trajectory]:
        """The largest sample, which no estimator can change for the next."""
        (horizon, count), model = self.sizes[-1], self.sampler.model
        if self.cohort:
            cohort = Cohort(
                self.sampler, path_stream(self.seed, replication, 0), horizon, keep=True
            )
            cohort.extend(count)
            paths = cohort.trajectories()
        else:
            streams = (path_stream(self.seed, replication, k) for k in range(count))
            paths = [self.sampler.trajectory(rng, horizon) for rng in streams]
        for k, path in enumerate(paths):
            if model.emissions is not None:
                rng = observation_stream(self.seed, replication, k)
                paths[k] = path = with_observations(path, model, rng)
                path.observations.flags.writeable = False
            path.states.flags.writeable = path.jump_times.flags.writeable = False
        return paths
