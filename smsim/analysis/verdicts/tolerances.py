"""How far an estimator may stray from its theory, and from its former self."""

import math
from collections.abc import Mapping
from typing import Annotated, Any, Self, TypeVar

from pydantic import (
    BaseModel,
    ConfigDict,
    Discriminator,
    Field,
    Tag,
    ValidationError,
    field_validator,
    model_validator,
)

from smsim.errors import InputError
from smsim.io.text import input_error, located, shown

Positive = Annotated[float, Field(gt=0, allow_inf_nan=False, strict=True)]
Share = Annotated[float, Field(gt=0, lt=1, strict=True)]


class _Table(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", defer_build=True)


class Sides(_Table):
    """How far a measure may lie `below` and `above` its target. A side left out has no limit."""

    below: Positive | None = None
    above: Positive | None = None

    @field_validator("below", "above", mode="before")
    @classmethod
    def _infinity_is_no_limit(cls, value: Any) -> Any:
        return None if value == math.inf else value

    @model_validator(mode="after")
    def _has_a_side(self) -> Self:
        if self.below is None and self.above is None:
            raise ValueError("give a finite `below`, `above` or both, as in { below = 0.025 }")
        return self


def _kind(value: Any) -> str:
    # The brackets keep these tags out of the place that a refusal names.
    return "[sides]" if isinstance(value, Mapping | Sides) else "[number]"


_Sides = Annotated[Sides, Tag("[sides]")]
Distance = Annotated[Annotated[Positive, Tag("[number]")] | _Sides, Discriminator(_kind)]
SmallDistance = Annotated[Annotated[Share, Tag("[number]")] | _Sides, Discriminator(_kind)]


class Tolerances(_Table):
    """How far an estimator may stray from its theory and still pass: a study's `[tolerances]`.

    A number is a distance on both sides of the target. For `bias`, `skewness`, `kurtosis`,
    `std_error`, `spread` and `coverage`, a table with `below`, `above` or both sets each side
    apart, and a side that it leaves out has no limit.

    Parameters
    ----------
    rate : float
        How much more slowly than claimed the RMSE may fall. A faster fall is allowed.
    bias : float or dict
        The bias, in standard deviations of the estimates.
    skewness, kurtosis : float or dict
        The skewness and the excess kurtosis of the estimates.
    normal_distance : float
        Kolmogorov's distance of the standardised estimates from the normal law.
    std_error : float or dict
        How far the ratio of the reported standard error to the real spread may be from 1.
    spread : float or dict
        How far the ratio of the real spread to the analytic one may be from 1.
    coverage : float or dict, optional
        The distance from the level. By default it is (1 - level) / 2, which gives Bradley's band.
    undefined : float
        The share of estimates, standard errors or intervals that may be undefined.
    events : float
        The expected number of events that a point needs to be judged in full.
    size, uniformity : float or dict
        For a hypothesis test under its null: the distance of its rejection rate from its level,
        and that of the p-values' law from the uniform one.

    Examples
    --------
    To accept a conservative interval:

    >>> from smsim import Tolerances
    >>> Tolerances().coverage_band(0.95), Tolerances(coverage={"below": 0.025}).coverage_band(0.95)
    ((0.925, 0.975), (0.925, 1.0))
    """

    rate: Positive = 0.1
    bias: Distance = 0.25
    skewness: Distance = 0.5
    kurtosis: Distance = 1.0
    normal_distance: Share = 0.075
    std_error: SmallDistance = 0.1
    spread: SmallDistance = 0.1
    coverage: SmallDistance | None = None
    undefined: Annotated[float, Field(ge=0, lt=1, strict=True)] = 0.01
    events: Annotated[float, Field(ge=0, allow_inf_nan=False, strict=True)] = 30.0
    size: SmallDistance | None = None
    uniformity: SmallDistance = Sides(above=0.05)

    @field_validator("coverage")
    @classmethod
    def _half_width(cls, value: float | Sides | None) -> float | Sides | None:
        for width in (value.below, value.above) if isinstance(value, Sides) else (value,):
            if width is not None and width > 0.5:
                raise ValueError(
                    f"this is the band's half-width, such as 0.025, not an end like {width}"
                )
        return value

    def coverage_band(self, level: float) -> tuple[float, float]:
        """The lowest and the highest coverage that is accepted of an interval at `level`."""
        low, high = band(level, (1 - level) / 2 if self.coverage is None else self.coverage)
        return max(low, 0.0), min(high, 1.0)


def band(target: float, tolerance: float | Sides) -> tuple[float, float]:
    """The ends of a tolerance around `target`. A side without a limit is infinite."""
    sides = (tolerance.below, tolerance.above) if isinstance(tolerance, Sides) else (tolerance,) * 2
    below, above = (math.inf if side is None else side for side in sides)
    return round(target - below, 12), round(target + above, 12)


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
    return _read(Tolerances, "tolerances", _nested(table) if isinstance(table, Mapping) else table)


def _nested(table: Mapping[str, Any]) -> dict[str, Any]:
    """Read `coverage.below`, as the command line writes it, as TOML would."""
    nested = {key: value for key, value in table.items() if "." not in str(key)}
    sides: dict[str, dict[str, Any]] = {}
    for key in [key for key in table if key not in nested]:
        name, _, side = str(key).partition(".")
        sides.setdefault(name, {})[side] = table[key]
    return nested | sides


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
