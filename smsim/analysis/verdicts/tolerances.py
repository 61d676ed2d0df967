"""How far an estimator may stray from its theory, and from its former self."""

from collections.abc import Mapping
from typing import Annotated, Any, TypeVar

from pydantic import BaseModel, ConfigDict, Field, ValidationError, field_validator

from smsim.errors import InputError
from smsim.io.text import input_error, located, shown

Positive = Annotated[float, Field(gt=0, allow_inf_nan=False, strict=True)]
Share = Annotated[float, Field(gt=0, lt=1, strict=True)]


class _Table(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", defer_build=True)


class Tolerances(_Table):
    """The `[tolerances]` of a study file. docs/verdicts.md gives the reason for each default."""

    rate: Positive = 0.1
    bias: Positive = 0.25
    skewness: Positive = 0.5
    kurtosis: Positive = 1.0
    normal_distance: Share = 0.075
    std_error: Share = 0.1
    spread: Share = 0.1
    coverage: Share | None = None
    undefined: Annotated[float, Field(ge=0, lt=1, strict=True)] = 0.01
    events: Annotated[float, Field(ge=0, allow_inf_nan=False, strict=True)] = 30.0

    @field_validator("coverage")
    @classmethod
    def _half_width(cls, value: float | None) -> float | None:
        if value is not None and value > 0.5:
            raise ValueError(
                f"this is the band's half-width, such as 0.025, not an end like {value}"
            )
        return value

    def coverage_band(self, level: float) -> tuple[float, float]:
        """By default Bradley's: from half to one and a half times the nominal misses."""
        width = (1 - level) / 2 if self.coverage is None else self.coverage
        return max(round(level - width, 12), 0.0), min(round(level + width, 12), 1.0)


class Margins(_Table):
    """How much worse than an old run a new one may be. See docs/regression-checks.md."""

    rmse: Positive = 0.05
    bias: Positive = 0.1
    std_error: Positive = 0.05
    coverage: Share = 0.015
    undefined: Share = 0.01


T = TypeVar("T", bound=_Table)


def read_tolerances(table: Mapping[str, Any] | Tolerances | None) -> Tolerances:
    """Check a table of tolerances. Those that it leaves out keep their defaults."""
    return _read(Tolerances, "tolerances", table)


def read_margins(table: Mapping[str, Any] | Margins | None) -> Margins:
    """Likewise for the margins of a comparison."""
    return _read(Margins, "margins", table)


def _read(schema: type[T], place: str, table: Any) -> T:
    if isinstance(table, schema):
        return table
    with located(place):
        if not isinstance(table, Mapping | None):
            raise InputError(f"expected a table such as {{ bias = 0.1 }}, not {shown(table)}")
        try:
            return schema.model_validate(dict(table or {}))
        except ValidationError as error:
            raise input_error(error, schema) from None
