"""State probabilities on calendar time, and their integrals, without any model of the sojourns."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import count

import numpy as np
from pydantic import Field

from smsim.analytic import Question
from smsim.analytic.catalogue import BUILT_IN
from smsim.arrays import Bools, Floats, Ints
from smsim.errors import InputError
from smsim.estimators.bootstrap import Bootstrap
from smsim.estimators.product_integral import Curves, Episodes, ProductIntegral
from smsim.estimators.protocol import Data, Estimate, Estimator, MakeGenerator, Prepared, Task
from smsim.trajectories.path_table import CENSORED, PathTable
from smsim.trajectories.sojourns import Sojourns

QUANTITIES = (
    "availability", "unavailability", "reliability", "unreliability", "transition_function",
    "operational_time", "average_availability", "mean_reward",
)  # fmt: skip
# The jackknife gives (K - 1) / K of the variance at best, and the normal law needs some events.
FEW_TRAJECTORIES = 20
# Shares of first states this many standard errors from the initial law do not come from it.
_FAR_FROM_INITIAL = 5
_KNOWN_START = np.empty(0, dtype=np.int64)


class AalenJohansen(Estimator):
    """The product integral of the Nelson-Aalen increments on calendar time.

    Its state probabilities are consistent without the Markov property, if entry and censoring do
    not depend on the path (Datta and Satten, "Validity of the Aalen-Johansen estimators of stage
    occupation probabilities and Nelson-Aalen estimators of integrated transition hazards for
    non-Markov models"). For that reason a row of `transition_function` comes from the trajectories
    that start in its source alone. The bootstrap draws `resamples` samples of whole trajectories.
    """

    name = "aalen_johansen"
    uses_begun_before = handles_entry = True
    resamples: int | None = Field(default=None, ge=2, strict=True)

    @property
    def needs_paths(self) -> bool:
        return True

    def cautions(self, sojourns: Sojourns, absorbing: Sequence[str]) -> list[str]:
        tables = (table for table in (sojourns, sojourns.begun_before) if table)
        paths = sum(table.count[table.censored].sum() for table in tables)
        if paths >= FEW_TRAJECTORIES:
            return []
        return [
            f"The estimator {self.label!r} averages over trajectories, and there are only {paths}; "
            "'product_limit' learns from every sojourn of a few long ones"
        ]

    def prepare(self, task: Task) -> Prepared:
        for quantity in task.question.quantities:
            if quantity.name not in QUANTITIES or quantity is not BUILT_IN.get(quantity.name):
                raise InputError(
                    f"estimator {self.label!r} gives state probabilities and their integrals, "
                    f"which are {', '.join(QUANTITIES)}; for {quantity.name} take 'product_limit'"
                )
        bootstrap = Bootstrap.plan(task.question, task.intervals, task.level, self.resamples)
        return partial(self._estimates, task, bootstrap)

    def _estimates(
        self, task: Task, bootstrap: Bootstrap, data: Data, rng: MakeGenerator
    ) -> dict[str, Estimate]:
        # A study's sample may hold its `paths` as a table, and then no objects need be made.
        table = PathTable.from_trajectories(getattr(data, "paths", None) or data.trajectories)
        if len(table) < 2:
            raise InputError(
                f"estimator {self.label!r} averages over trajectories, and there is only one; "
                "take many, or the estimator 'product_limit'"
            )
        sample = _Sample(table, task)
        found = sample.estimates(np.ones(len(table)))
        if not bootstrap.resamples:
            return found
        return bootstrap.from_draws(found, map(sample.estimates, _weights(len(table), rng())))


def _weights(size: int, rng: np.random.Generator) -> Iterator[Floats]:
    for _ in count():
        yield np.bincount(rng.integers(size, size=size), minlength=size).astype(float)


@dataclass(frozen=True)
class _Sample:
    """One sample, sorted once for all quantities and resamples."""

    table: PathTable
    task: Task

    @property
    def question(self) -> Question:
        return self.task.question

    @cached_property
    def absorbing(self) -> Bools:
        return np.array([state in self.task.absorbing for state in self.question.states])

    @cached_property
    def rows(self) -> Episodes:
        return Episodes.from_table(self.table, self.question.jump_reward)

    @cached_property
    def starts(self) -> Ints:
        """Each trajectory's state at time 0, or -1 if it was first seen in a later sojourn."""
        first, origin = self.table.first_states, self.table.origin
        return first if origin is None or (origin > 0).all() else np.where(origin > 0, -1, first)

    @cached_property
    def whole(self) -> ProductIntegral:
        return ProductIntegral.from_episodes(self.rows, self.absorbing)

    @cached_property
    def until_failure(self) -> ProductIntegral | None:
        """None if a trajectory that entered late may have been down before."""
        up, rows = self.question.up, self.rows
        assert up is not None
        repaired = ~up[rows.source] & up[rows.target] & (rows.target != CENSORED)
        if repaired.any() and (self.starts < 0).any():
            return None
        return ProductIntegral.from_episodes(rows.until_leaving(up), self.absorbing | ~up)

    @cached_property
    def by_start(self) -> dict[int, ProductIntegral]:
        """For each first state, the trajectories that start in it, if those can be told."""
        states = np.unique(self.starts[self.starts >= 0]).tolist()
        if len(states) == 1:
            return {states[0]: self.whole}
        own = self.starts[self.rows.path]
        return {
            state: ProductIntegral.from_episodes(self.rows.select(own == state), self.absorbing)
            for state in (states if (self.starts >= 0).all() else ())
        }

    def estimates(self, weights: Floats) -> dict[str, Estimate]:
        """Every quantity, with trajectory s counted `weights[s]` times."""
        return {name: self._estimate(name, weights) for name in self.question.names}

    def _estimate(self, name: str, weights: Floats) -> Estimate:
        if name == "transition_function":
            curves, notes = self._from_each_state(weights)
        else:
            curves, notes = self._from_the_start(name, weights)
        if not curves.known.all():
            notes.append("the estimate is NaN at times after the last trajectory's follow-up ends")
        if self.table.entry is not None and (first := self.rows.start.min()) > 0:
            notes.append(f"nobody is seen before the time {first:.6g}, so no jump is counted there")
        value = np.clip(curves.value, *self.question.bounds(name))
        parts = (np.where(curves.known, part, np.nan) for part in (value, np.sqrt(curves.variance)))
        estimate, std_error = parts
        return Estimate(estimate, std_error, notes=tuple(notes))

    def _from_the_start(self, name: str, weights: Floats) -> tuple[Curves, list[str]]:
        question, times = self.question, self.question.times
        payoff = question.reward if name == "mean_reward" else question.up
        assert payoff is not None and times is not None
        source = self.until_failure if name.endswith("reliability") else self.whole
        if source is None:
            nothing = np.full(len(times), np.nan)
            return Curves(nothing, nothing, np.array(True)), [
                f"{name} is NaN, since a trajectory that entered late may have failed and been "
                "repaired before; take 'product_limit'"
            ]
        seen = self.starts >= 0
        firsts = np.bincount(self.starts[seen], weights[seen], len(question.states))
        initial, starts = question.initial, _KNOWN_START
        if self.task.initial_from_data and firsts.any():
            initial, starts = firsts / firsts.sum(), self.starts
        payoffs = np.array([payoff], dtype=np.float64)
        payoffs = 1 - payoffs if name.startswith("un") else payoffs
        integrated = name in ("operational_time", "average_availability", "mean_reward")
        (value,), (variance,), known = source.curves(
            initial, payoffs, integrated, times, weights, starts, name == "mean_reward"
        )
        if name == "average_availability":
            at_0 = source.curves(initial, payoffs, False, np.zeros(1), weights, starts)
            span = np.where(times > 0, times, 1)
            value = np.where(times > 0, value / span, at_0.value[0])
            variance = np.where(times > 0, variance / span**2, at_0.variance[0])
        expected = initial * firsts.sum()
        other_start = (firsts - expected) ** 2 > _FAR_FROM_INITIAL**2 * expected * (
            1 - initial
        ) + 1e-9
        notes = [
            "the trajectories do not start by the initial law, or not at a jump, so the estimate "
            "holds for that start only if the process is Markov"
        ] * bool(other_start.any() or (self.table.start_censored is not None and not len(starts)))
        return Curves(value, variance, known), notes

    def _from_each_state(self, weights: Floats) -> tuple[Curves, list[str]]:
        states, times = self.question.states, self.question.times
        assert times is not None
        identity, shape = np.eye(len(states)), (len(states), len(states), len(times))
        value, variance, known = (
            np.full(shape, np.nan),
            np.full(shape, np.nan),
            np.ones(shape, bool),
        )
        value[self.absorbing], variance[self.absorbing] = identity[self.absorbing, :, None], 0
        for state, source in self.by_start.items():
            if weights[self.starts == state].any():
                value[state], variance[state], known[state] = source.curves(
                    identity[state], identity, False, times, weights, _KNOWN_START
                )
        missing = [repr(states[i]) for i in np.flatnonzero(np.isnan(value[:, 0, 0]))]
        notes = [
            f"the rows of {', '.join(missing)} are NaN: each needs trajectories that are known to "
            "start in its state, since later entries into it can stand in for them only if the "
            "process is Markov"
        ] * bool(missing)
        return Curves(value, variance, known), notes
