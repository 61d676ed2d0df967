"""What an estimator is given, what it returns, and what it says about itself."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, Protocol

import numpy as np
from pydantic import BaseModel, ConfigDict, Field

from smsim.arrays import Floats
from smsim.trajectories.sojourns import Sojourns

if TYPE_CHECKING:
    from smsim.analytic import Question
    from smsim.analytic.initial_law import EstimatedInitialLaw
    from smsim.models import Model
    from smsim.models.law_parameters import LawParameter
    from smsim.trajectories import Trajectory


class Data(Protocol):
    """One sample. Either view of it may be made on first use."""

    @property
    def sojourns(self) -> Sojourns: ...

    @property
    def trajectories(self) -> Sequence[Trajectory]: ...


@dataclass(frozen=True)
class Paths:
    """A sample given by its trajectories."""

    trajectories: Sequence[Trajectory]

    @cached_property
    def sojourns(self) -> Sojourns:
        return Sojourns.from_trajectories(self.trajectories)


@dataclass(frozen=True, slots=True)
class Estimate:
    """The estimate of one quantity, in the quantity's own shape.

    `bounds` has (lower, upper) for each interval that `estimate` and `std_error` do not determine.
    `details` has labelled by-products, each as (dimensions, values), such as the bandwidths.
    """

    estimate: Floats
    std_error: Floats
    bounds: Mapping[str, tuple[Floats, Floats]] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    details: Mapping[str, tuple[tuple[str, ...], Any]] = field(default_factory=dict)


@dataclass(frozen=True)
class Task:
    """What an estimator is to give for each sample. It needs no estimate of an `absorbing` row."""

    question: Question
    absorbing: tuple[str, ...] = ()
    intervals: tuple[str, ...] = ("wald",)
    level: float = 0.95
    initial_from_data: bool = False  # the question's initial law is the shares of first states
    initial_law: EstimatedInitialLaw | None = None  # where the data leave it uncertain


# The generator comes as a function that makes it, so it costs nothing where it is not used.
MakeGenerator = Callable[[], np.random.Generator]
Prepared = Callable[[Data, MakeGenerator], dict[str, Estimate]]


class Estimator(BaseModel):
    """An estimator with its options, which are the fields. `rate` is the rate that it claims."""

    model_config = ConfigDict(frozen=True, extra="forbid", defer_build=True)

    name: ClassVar[str]
    uses_begun_before: ClassVar[bool] = False  # the sojourns that began before the observation
    handles_entry: ClassVar[bool] = False  # delayed entry
    handles_visits: ClassVar[bool] = False  # states that are seen at visits only
    label: str = Field(min_length=1)
    rate: float = Field(default=0.5, gt=0, allow_inf_nan=False)

    @property
    def claims_variance(self) -> bool:
        """Whether its limit variance is the analytic one."""
        return False

    @property
    def needs_paths(self) -> bool:
        """Whether it reads `data.trajectories`, and not `data.sojourns`."""
        return False

    def describe(self) -> dict[str, Any]:
        """The estimator as a table that JSON can hold."""
        return {"name": self.name, **self.model_dump(mode="json", exclude_none=True)}

    def for_model(self, model: Model) -> Estimator:
        """The estimator as a study of `model` runs it. It may look at the model's form alone."""
        return self

    def cautions(self, sojourns: Sojourns, absorbing: Sequence[str]) -> list[str]:
        """Reasons to distrust the estimator on this sample, which `smsim.estimate` warns of."""
        return []

    def fitted_parameters(self, sojourns: Sojourns) -> tuple[LawParameter, ...]:
        """What `law_parameters` holds for this sample, where no model says so."""
        return ()

    def prepare(self, task: Task) -> Prepared:
        """Refuse what makes no sense, and return the function to call on each sample."""
        raise NotImplementedError
