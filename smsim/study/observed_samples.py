"""The samples of a study that has an `[observation]` or a `generator`."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from smsim.errors import InputError
from smsim.io.text import located, shown
from smsim.models import Model
from smsim.simulation.generator import Sampler
from smsim.simulation.observation import Observer, generate
from smsim.simulation.residual_life import stationary_law
from smsim.simulation.schemes import Scheme, check_function, function_name, make_scheme
from smsim.study.samples import Design, Sample, Size, read_only
from smsim.study.seeds import path_stream, scheme_stream
from smsim.study.user_code import is_reference, resolve
from smsim.trajectories.batch import SojournBatch
from smsim.trajectories.path_table import PathTable, TrajectoryList
from smsim.trajectories.sojourns import Sojourns
from smsim.trajectories.trajectory import Trajectory

_ROWS_AT_A_TIME = 2**17  # jumps and visits, which then stay in the processor's cache


@dataclass(frozen=True)
class Sampling:
    """A study's keys `observation` and `generator`, checked. By default neither is set."""

    scheme: Scheme = Scheme()
    generator: Callable[..., Any] | str | None = None
    options: Mapping[str, Any] | None = None

    @classmethod
    def checked(cls, model: Model, observation: Any, generator: Any) -> Sampling:
        """A generator may be a table with its `name` and keywords for it. Nothing is imported."""
        scheme = make_scheme(observation, model)
        if generator is None:
            if scheme.start:
                stationary_law(model)
            return cls(scheme)
        with located("generator"):
            if scheme.start:
                raise InputError("it makes its own start; leave `start` out of [observation]")
            options = dict(generator) if isinstance(generator, Mapping) else {"name": generator}
            if "name" not in options:
                raise InputError("the key 'name' is missing; write name = \"module:function\"")
            function = check_function(options.pop("name"))
            for key, value in options.items():
                if np.asarray(value).dtype.kind not in "biuf":
                    raise InputError(f"{key}: write a number or a list of them, not {shown(value)}")
            return cls(scheme, function, {k: np.asarray(v).tolist() for k, v in options.items()})

    def __bool__(self) -> bool:
        return self.generator is not None or self.scheme != Scheme()

    @property
    def users_functions(self) -> list[Any]:
        """The generator and the scheme's function, as far as there are any."""
        return [given for given in (self.generator, self.scheme.function) if given is not None]

    @property
    def keeps_the_variance(self) -> bool:
        """Whether the model's asymptotic variance holds. How a long path starts does not matter."""
        return not (self.users_functions or self.scheme.hides_something)

    def record(self) -> dict[str, Any]:
        """The keys that are set, with functions by their names."""
        generator: Any = self.generator and function_name(self.generator)
        if self.options:
            generator = {"name": generator, **self.options}
        keys = {"observation": self.scheme.to_dict(), "generator": generator}
        return {key: value for key, value in keys.items() if value}

    def resolved(self, folder: Path) -> Sampling:
        """With each `module:name` imported. Call it within `beside(folder)`."""

        def imported(place: str, given: Any) -> Any:
            if not is_reference(given):
                return given
            with located(place):
                if not callable(function := resolve(given, folder)):
                    raise InputError(f"{given!r} is no function")
            return function

        function = imported("observation: function", self.scheme.function)
        generator = imported("generator", self.generator)
        return replace(self, scheme=replace(self.scheme, function=function), generator=generator)

    def observer(self, model: Model) -> Observer:
        """What draws and observes the paths. The functions must have been `resolved`."""
        generator: Any = self.generator
        if self.options:
            generator = partial(generator, **self.options)
        sampler = Sampler(model, stationary_law(model) if self.scheme.start else None)
        return Observer(sampler, self.scheme, generator)


@dataclass(frozen=True)
class ObservedDesign(Design):
    """The paths of the `Design` with the same seed, with the scheme applied to each size.

    So a sample does not depend on which other sizes the study has, and all estimators see the same.
    """

    observer: Observer

    @classmethod
    def of(cls, plain: Design, sampling: Sampling) -> ObservedDesign:
        """Paths are always kept here, since the scheme works on them."""
        observer = sampling.observer(plain.sampler.model)
        given = {field.name: getattr(plain, field.name) for field in fields(Design)}
        given.update(sampler=observer.sampler, with_paths=True)
        return cls(**given, observer=observer)

    @property
    def draws_without_python(self) -> bool:
        return False

    def batches(self, replications: range) -> Iterator[SojournBatch]:
        """For each size, the sojourns of all these replications. No user's function may be set."""
        (horizon, count), visits = self.sizes[-1], self.observer.scheme.visits
        rows = 1 + self.sampler.expected_jumps(horizon) + (visits.about(horizon) if visits else 0)
        together, parts = max(int(_ROWS_AT_A_TIME / count / rows), 1), []
        for first in range(0, len(replications), together):
            some = replications[first : first + together]
            tables = self._tables(some, self.sizes)
            parts.append([SojournBatch.from_paths(table, len(some)) for table in tables])
        return map(SojournBatch.joined, zip(*parts, strict=True))

    def replicate(self, replications: range) -> Iterator[Iterable[Sample]]:
        return map(self._observed_samples, replications)

    def paths(self, replication: int) -> list[Trajectory]:
        return TrajectoryList(next(self._observed(replication, self.sizes[-1:])))

    def _observed_samples(self, replication: int) -> Iterator[Sample]:
        for paths in self._observed(replication, self.sizes):
            yield Sample(Sojourns.from_trajectories(paths) if self.with_sojourns else None, paths)

    def _observed(self, replication: int, sizes: Sequence[Size]) -> Iterator[Sequence[Trajectory]]:
        observer = self.observer
        samples: Iterable[Sequence[Trajectory]] = (
            self._tables(range(replication, replication + 1), sizes)
            if observer.generator is None
            else (self._generated(replication, *size) for size in sizes)
        )
        for paths in samples:
            paths = read_only(self._emitting(paths, replication))
            streams = partial(scheme_stream, self.seed, replication)
            yield read_only(observer.apply_function(paths, streams))

    def _tables(self, replications: range, sizes: Sequence[Size]) -> Iterator[PathTable]:
        """For each size, the model's paths after the built-in steps, by replication."""
        whole, longest = self._drawn(replications), self.sizes[-1].horizon
        streams = [partial(scheme_stream, self.seed, number) for number in replications]
        if self.cohort:
            seen = self.observer.observe(whole, longest, streams)
            return (seen.heads(len(replications), count) for _, count in sizes)
        return (self.observer.observe(whole, horizon, streams) for horizon, _ in sizes)

    def _generated(self, replication: int, horizon: float, count: int) -> Sequence[Trajectory]:
        observer, rng = self.observer, path_stream(self.seed, replication, 0)
        assert observer.generator is not None
        paths = generate(observer.generator, observer.model, horizon, count, rng)
        if not observer.scheme.hides_something:
            return paths
        streams = partial(scheme_stream, self.seed, replication)
        return observer.observe(observer.table(paths), horizon, [streams])
