"""The intervals that a dataset of estimates holds or determines."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr

from smsim.analysis.measures.dimensions import Column, Layout
from smsim.analysis.measures.sums import usable_errors
from smsim.arrays import Bools, Floats
from smsim.errors import InputError, unknown
from smsim.estimators.intervals import DETERMINED, OWN, check_intervals, interval_bounds

BAND = "band"
ROUNDING = 1e-12


def stored_intervals(data: xr.Dataset) -> list[str]:
    """The intervals whose ends are in `lower` and `upper`."""
    if "lower" not in data:
        return []
    if "interval" not in data["lower"].dims:
        return [OWN]
    return [str(name) for name in data["interval"].values]


def asked_intervals(data: xr.Dataset) -> list[str]:
    """The study's `intervals`, whether or not they were made."""
    return [name.strip() for name in data.attrs.get("intervals", "").split(",") if name.strip()]


def study_intervals(data: xr.Dataset) -> list[str]:
    """The intervals that the study asked for, the main one first, then any others it stored."""
    stored, asked = stored_intervals(data), asked_intervals(data)
    known = [*stored, *(DETERMINED if "std_error" in data else ())]
    names = [name for name in dict.fromkeys([*asked, *stored]) if name in known]
    return names or known[:1]


def chosen_level(data: xr.Dataset, level: float | None, intervals: list[str]) -> float:
    """Check the intervals and the level against what the dataset can give."""
    stored = stored_intervals(data)
    own_level = float(data.attrs.get("level", 0.95))
    level = own_level if level is None else level
    check_intervals([], level)
    for name in intervals:
        if name not in (*stored, *DETERMINED):
            raise InputError(
                f"{unknown('interval', name, [*DETERMINED, *stored])} "
                "(any other must be among the study's `intervals`, so that it is stored)"
            )
        if name in stored and "level" in data.attrs and level != own_level:
            raise InputError(
                f"level: the {name} intervals were stored at the level {own_level:g}, not "
                f"{level:g}; take that level, or one of {', '.join(DETERMINED)}"
            )
    return float(level)


def rounding_of(layout: Layout) -> Floats:
    """How far two numbers on a curve can lie apart by rounding, as [estimator, size, point].

    Without it, an interval of no width at a point of no variance would miss the truth.
    """
    return ROUNDING * layout.over_curves(np.abs(layout.fixed("truth")))


class Samples(NamedTuple):
    """One estimator's block of replications, each array as [size, point, replication].

    `std_error` is NaN where it or its estimate is unusable. `infinite_errors` is None if all
    are usable.
    """

    estimate: Floats
    std_error: Floats
    bounds: dict[str, tuple[Floats, Floats]]
    infinite_errors: Bools | None


def samples_of(
    layout: Layout, estimator: int, intervals: Sequence[str] = (), level: float = 0.95
) -> Iterator[Samples]:
    """Read one estimator's replications, with the ends of `intervals`."""
    stored = [name for name in intervals if name in stored_intervals(layout.data)]
    columns = [Column(variable, estimator) for variable in ("estimate", "std_error")]
    columns += [Column(end, estimator, name) for name in stored for end in ("lower", "upper")]
    low = layout.fixed("minimum", -np.inf)[estimator, ..., None]
    high = layout.fixed("maximum", np.inf)[estimator, ..., None]
    for estimate, std_error, *ends in layout.blocks(*columns):
        infinite = None
        if not usable_errors(estimate, std_error):
            infinite = np.isinf(std_error)
            usable = np.isfinite(estimate) & np.isfinite(std_error) & (std_error >= 0)
            std_error = np.where(usable, std_error, np.nan)
        bounds = dict(zip(stored, zip(ends[::2], ends[1::2], strict=True), strict=True))
        for name in intervals:
            if name not in stored:
                bounds[name] = interval_bounds(name, estimate, std_error, level, low, high)
        yield Samples(estimate, std_error, bounds, infinite)


def band_counts(layout: Layout, counted: Bools) -> tuple[Floats, Floats]:
    """How often the band holds all the `counted` points of a curve, and how often it is defined.

    `counted` is [estimator, size, point], and the counts are [estimator, size, curve].
    """
    truth, rounding = layout.fixed("truth")[..., None], rounding_of(layout)[..., None]

    def everywhere(flags: Bools) -> Bools:
        curves = flags.reshape(*flags.shape[:-2], -1, layout.curve_length, flags.shape[-1])
        return np.asarray(curves.all(axis=-2))

    empty = everywhere(~counted[..., None])[..., 0]
    held, defined = np.zeros((2, *empty.shape))
    for k, ignored in enumerate(~counted[..., None]):
        for lower, upper in layout.blocks(Column("lower", k, BAND), Column("upper", k, BAND)):
            sound = everywhere((lower <= upper) | ignored)
            inside = (lower <= truth[k] + rounding[k]) & (truth[k] - rounding[k] <= upper)
            held[k] += (sound & everywhere(inside | ignored)).sum(axis=-1)
            defined[k] += sound.sum(axis=-1)
    return held * ~empty, defined * ~empty
