"""The options that `fit` and the estimators of a study share, and the model they describe."""

from collections import Counter
from typing import Literal

from pydantic import BaseModel, ConfigDict, Field, field_validator

from smsim.errors import InputError, unknown
from smsim.hidden.emission_likelihood import default_min_sd
from smsim.hidden.fitting.m_step import FAMILIES, PARTS, Constraints
from smsim.hidden.fitting.starts import Design
from smsim.hidden.observations import Signal
from smsim.hidden.parameters import Parameters
from smsim.models import Model
from smsim.models.emissions import Normal

NONPARAMETRIC = "nonparametric"
LONGEST_TABLE = 100_000  # steps; each step of a pass costs up to this many terms
MOST_STARTS = 100_000  # each keeps its fit and its history


class Options(BaseModel):
    """See `fit`."""

    model_config = ConfigDict(frozen=True, extra="forbid", defer_build=True)

    laws: str | None = None
    pool: Literal["source", "target", "all"] | None = None
    max_sojourn: int | None = Field(default=None, ge=1, le=LONGEST_TABLE)
    fixed: tuple[str, ...] = ()
    starts: int | None = Field(default=None, ge=1, le=MOST_STARTS)
    iterations: int | None = Field(default=None, ge=1)
    tolerance: float = Field(default=1e-4, ge=0, allow_inf_nan=False)
    accelerate: bool = True
    min_sd: float | None = Field(default=None, ge=1e-100, le=1e100)

    @field_validator("laws")
    @classmethod
    def _known_law(cls, name: str | None) -> str | None:
        if name not in (None, NONPARAMETRIC, *FAMILIES):
            raise ValueError(unknown("law for EM", name, (NONPARAMETRIC, *FAMILIES[1:])))
        return name

    @field_validator("fixed", mode="before")
    @classmethod
    def _known_parts(cls, parts: object) -> object:
        parts = (parts,) if isinstance(parts, str) else parts
        for part in parts if isinstance(parts, list | tuple | set) else ():
            if part not in PARTS:
                raise ValueError(unknown("part of a model", part, PARTS))
        return parts

    @property
    def family(self) -> str | None:
        return "table" if self.laws == NONPARAMETRIC else self.laws

    def most_iterations(self, stochastic: bool) -> int:
        """EM stops by itself and gets a generous bound; stochastic EM takes all of its own."""
        return self.iterations or (200 if stochastic else 1_000)

    def check(self, model: Model | None) -> None:
        """Refuse options that contradict each other or the model."""
        if self.fixed and model is None:
            raise InputError("fixed: there is nothing to hold fixed without a model; give one")
        if "sojourns" in self.fixed and (self.laws or self.pool or self.max_sojourn):
            raise InputError("fixed: with fixed sojourns, leave out laws, pool and max_sojourn")
        own = {law.name for law in model.sojourns} if model else {"table"}
        if self.max_sojourn and "table" not in ({self.family} if self.family else own):
            raise InputError(
                f"max_sojourn: named laws have no longest sojourn; leave it out, or choose the "
                f"laws {NONPARAMETRIC!r}"
            )
        clocks = Counter(way.source for way in model.transitions if way.clock) if model else {}
        for state, count in clocks.items():
            if count > 1 and not self.laws:
                raise InputError(
                    f"EM does not fit the racing clocks of {state!r}; give their transitions a "
                    f"probability and a sojourn, or name other laws, such as {NONPARAMETRIC!r}"
                )

    def design(self, template: Parameters, signal: Signal, *, labelled: bool) -> Design:
        floor = isinstance(template.emissions, Normal) and (self.min_sd or default_min_sd(signal))
        constraints = Constraints(self.pool, self.fixed, float(floor))
        family = self.family or (None if labelled else "table")
        return Design(template, labelled, constraints, family, self.max_sojourn)
