"""A user's function `(trajectories, target)` as an estimator, with the bootstrap around it."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice
from typing import Any

import numpy as np

from smsim.errors import InputError
from smsim.estimators.bootstrap import Bootstrap
from smsim.estimators.intervals import OWN
from smsim.estimators.path_resampling import resample_paths
from smsim.estimators.protocol import Data, Estimate, Estimator, MakeGenerator, Prepared, Task
from smsim.estimators.r.function import RFunction
from smsim.estimators.returned_arrays import read_estimate
from smsim.estimators.returned_model import ModelReader, StepModel
from smsim.estimators.target import make_target
from smsim.estimators.user_function import (
    check_signature,
    describe_option,
    function_name,
    takes_keyword,
)
from smsim.io.text import located, shown
from smsim.models import Model
from smsim.trajectories.path_table import TrajectoryList
from smsim.trajectories.trajectory import Trajectory

# The resamples of each resample, whose standard error the studentized interval needs. With 25, a
# standard error is within about 14%, and a 95% interval covers about one point more for it.
INNER_RESAMPLES = 25
_OWN_KEYS = ("label", "rate", "claims_variance", "resamples")

Estimates = dict[str, Estimate]


class UserEstimator(Estimator):
    """`function` is called for each quantity, or once if it returns a Model.

    `options` are its keyword arguments, but for `resamples` if it has no such argument.
    """

    name = "function"
    uses_begun_before = handles_entry = handles_visits = True
    function: Callable[..., Any]
    options: dict[str, Any] = {}
    analytic_variance: bool = False

    @property
    def claims_variance(self) -> bool:
        return self.analytic_variance

    @property
    def needs_paths(self) -> bool:
        return True

    def describe(self) -> dict[str, Any]:
        return {
            "name": function_name(self.function),
            "label": self.label,
            "rate": self.rate,
            "claims_variance": self.analytic_variance,
            **{key: describe_option(value) for key, value in self.options.items()},
        }

    def prepare(self, task: Task) -> Prepared:
        place, options = f"estimator {function_name(self.function)!r}", dict(self.options)
        asked = "resamples" in options and not takes_keyword(self.function, "resamples")
        resamples = options.pop("resamples") if asked else options.get("resamples")
        data = "data" if isinstance(self.function, RFunction) else "trajectories"
        check_signature(self.function, options, place, (data, "target"), _OWN_KEYS)
        # Every study has the interval "wald" unless it says otherwise, so that alone asks for
        # nothing: it would make a function that gives no standard errors 200 times as slow.
        wanted = asked or tuple(task.intervals) not in (("wald",), (OWN,))
        try:
            with located(place):
                bootstrap = _plan(task, resamples) if wanted else None
        except InputError:
            if asked:
                raise
            bootstrap = _plan(task, None)  # The function's own number need not suit the intervals.
        reader = ModelReader(task, self.label, with_errors=self.analytic_variance and not asked)
        return PreparedFunction(self.function, options, self.label, task, reader, bootstrap)


def _plan(task: Task, resamples: Any) -> Bootstrap:
    """The bootstrap as it would be if the function gave no standard error at all."""
    if resamples is not None and (not isinstance(resamples, int | np.integer) or resamples < 2):
        raise InputError(f"resamples: write a whole number of at least 2, not {shown(resamples)}")
    lacking = () if "studentized" in task.intervals else task.question.names
    count = None if resamples is None else int(resamples)
    return Bootstrap.plan(task.question, task.intervals, task.level, count, lacking)


@dataclass(frozen=True)
class PreparedFunction:
    """A user's function with its task, ready for any number of samples."""

    function: Callable[..., Any]
    options: dict[str, Any]
    label: str
    task: Task
    reader: ModelReader
    bootstrap: Bootstrap | None

    def __call__(self, data: Data, rng: MakeGenerator) -> Estimates:
        found = self._estimates(lambda: data.trajectories, rng, self.task.question.names)
        if self.bootstrap is None:
            return found
        return self._bootstrapped(self.bootstrap, found, data.trajectories, rng)

    def call_for_batch(self, data: Data, rng: MakeGenerator) -> Estimates | StepModel:
        """As a call, but a model that `reader.batch` can solve is handed back unsolved."""
        if self.bootstrap is not None:
            return self(data, rng)
        names, paths = self.task.question.names, data.trajectories
        first = self.function(paths, make_target(self.task, names[0], rng), **self.options)
        if isinstance(first, Model) and (waiting := self.reader.for_batch(first, data)):
            return waiting
        return self._estimates(lambda: data.trajectories, rng, names, [first])

    def _estimates(
        self,
        paths: Callable[[], Sequence[Trajectory]],
        rng: MakeGenerator,
        names: Sequence[str],
        returned_before: Sequence[Any] = (),
    ) -> Estimates:
        """At least the quantities `names`. Each call gets a list of paths of its own."""
        question, found = self.task.question, Estimates()
        for k, name in enumerate(names):
            if name in found:
                continue
            if k < len(returned_before):
                returned = returned_before[k]
            else:
                target = make_target(self.task, name, rng)
                returned = self.function(paths(), target, **self.options)
            if isinstance(returned, Model):
                found = self.reader.estimates(returned, paths(), name) | found
            else:
                place = f"{self.label}, {name}"
                found[name] = read_estimate(returned, question.coords(name), place)
        return found

    def _bootstrapped(
        self, plan: Bootstrap, found: Estimates, paths: Sequence[Trajectory], rng: MakeGenerator
    ) -> Estimates:
        lacking = [name for name, one in found.items() if np.isnan(one.std_error).all()]
        names = list(found) if plan.intervals else lacking
        if not names:
            return found
        plan = replace(plan, lacking=frozenset(lacking))
        # Apart from each other, so that the resamples do not depend on what the function draws.
        streams = np.random.default_rng(rng().integers(2**63, size=4)).spawn(2)
        nested = lacking if "studentized" in plan.intervals else []
        refits = self._refits(paths, names, plan.resamples, streams, nested)
        if nested:
            kept = list(refits)
            found = replace(plan, intervals=()).from_draws(found, kept)
            plan, refits = replace(plan, lacking=frozenset()), iter(kept)
        found = plan.from_draws(found, refits)
        return found | {name: _marked_as_given(found[name]) for name in lacking}

    def _refits(
        self,
        paths: Sequence[Trajectory],
        names: list[str],
        count: int,
        streams: Sequence[np.random.Generator],
        nested: list[str],
    ) -> Iterator[Estimates]:
        """The estimates of `count` resamples, with an inner bootstrap for the quantities `nested`.

        A resample on which the function raises has undefined estimates, unless all are such.
        """
        question, failures = self.task.question, 0
        for drawn in islice(resample_paths(paths, streams[0]), count):
            try:
                found = self._estimates(partial(TrajectoryList, drawn), lambda: streams[1], names)
                if nested:
                    inner = self._refits(drawn, nested, INNER_RESAMPLES, streams, [])
                    plan = Bootstrap(
                        question, (), self.task.level, INNER_RESAMPLES, frozenset(nested)
                    )
                    found = plan.from_draws(found, inner)
            except Exception as error:
                failures += 1
                if failures == count or isinstance(error, MemoryError | SystemError):
                    error.add_note("This was raised on a bootstrap resample.")
                    raise
                blanks = {name: np.full(question.shape(name), np.nan) for name in names}
                found = {name: Estimate(blank, blank) for name, blank in blanks.items()}
            yield found


def _marked_as_given(one: Estimate) -> Estimate:
    """Results take NaN throughout for "none given", which would hide a bootstrap that failed."""
    if not np.isnan(one.std_error).all():
        return one
    return replace(one, std_error=np.where(np.isfinite(one.estimate), np.inf, np.nan))
