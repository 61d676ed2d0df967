"""What each dimension of a dataset of estimates stands for, and reading it in bounded memory."""

import math
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from smsim.analysis.measures.sums import by_point
from smsim.arrays import Floats
from smsim.errors import InputError
from smsim.garbage import keep_freed_memory

SIZE_DIMENSIONS = ("horizon", "trajectories")
# A block of this many values stays in the processor's cache through the many passes over it.
BLOCK_VALUES = 200_000
# With fewer replications in a block, starting each point's sums would cost more than their terms.
_LEAST_ROWS = 16
_BLOCKS_IN_A_READ = 4  # xarray holds the GIL for as long to start a read as to copy a block.


class Column(NamedTuple):
    """One estimator's values of a variable. A variable that the dataset lacks reads as NaN."""

    variable: str
    estimator: int
    interval: str = ""


@dataclass(frozen=True)
class Layout:
    """A dataset seen as estimators x sizes x replications x points.

    `size` is the dimension along which the data grow. All other dimensions make up the points,
    with `t` last, so that each curve is a run of points. A missing dimension counts as one entry.
    """

    data: xr.Dataset
    size: str | None
    point_dims: tuple[str, ...]

    @property
    def outer_dims(self) -> tuple[str, ...]:
        return tuple(dim for dim in ("estimator", self.size) if dim and dim in self.data.sizes)

    @cached_property
    def _lengths(self) -> dict[str, int]:
        return {dim: self.data.sizes[dim] for dim in (*self.outer_dims, *self.point_dims)}

    @cached_property
    def intervals(self) -> list[str]:
        """The labels of the dimension `interval`."""
        if "interval" not in self.data.sizes:
            return []
        return [str(name) for name in self.data["interval"].values]

    @cached_property
    def estimators(self) -> list[str]:
        if "estimator" not in self.data.coords and "estimator" not in self.data.sizes:
            return ["estimate"]
        return [str(name) for name in np.atleast_1d(self.data["estimator"].values)]

    @cached_property
    def sizes(self) -> Floats:
        """The horizons or numbers of trajectories; NaN where the dataset names none."""
        if self.size is None:
            return np.array([np.nan])
        return self.data[self.size].values.astype(float)

    @property
    def point_shape(self) -> tuple[int, ...]:
        return tuple(self.data.sizes[dim] for dim in self.point_dims)

    @cached_property
    def shape(self) -> tuple[int, int, int]:
        """The numbers of estimators, sizes and points."""
        return len(self.estimators), len(self.sizes), math.prod(self.point_shape)

    @cached_property
    def replications(self) -> int:
        return int(self.data.sizes.get("replication") or self.data.attrs["replications"])

    @property
    def curve_length(self) -> int:
        return self.data.sizes.get("t", 1)

    def blocks(self, *columns: Column) -> Iterator[list[Floats]]:
        """The columns as [size, point, replication], a few replications at a time."""
        _, sizes, points = self.shape
        step = max(_LEAST_ROWS, BLOCK_VALUES // (sizes * points))
        rows = step * max(_BLOCKS_IN_A_READ * BLOCK_VALUES // (step * sizes * points), 1)
        keep_freed_memory()
        for start in range(0, self.replications, rows):
            read = [self._read(column, slice(start, start + rows)) for column in columns]
            for first in range(0, min(rows, self.replications - start), step):
                yield [by_point(values, first, step) for values in read]

    def _read(self, column: Column, rows: slice) -> Floats:
        lengths = {
            dim: self.data.sizes[dim] for dim in (self.size, "replication", *self.point_dims) if dim
        }
        lengths["replication"] = len(range(self.replications)[rows])
        shape = (len(self.sizes), lengths["replication"], -1)
        if column.variable not in self.data:
            return np.full(tuple(lengths.values()), np.nan).reshape(shape)
        variable = self.data.variables[column.variable]
        where: dict[str, Any] = {"estimator": column.estimator, "replication": rows}
        if "interval" in variable.dims:
            where["interval"] = self.intervals.index(column.interval)
        part = variable.isel(where, missing_dims="ignore").load()
        part = part.transpose(*lengths) if part.ndim == len(lengths) else part.set_dims(lengths)
        return np.require(part.values.reshape(shape), np.float64, ["C", "A", "W"])

    def over_curves(self, values: Floats) -> Floats:
        """Give each point the largest finite value on its curve, or 0."""
        curves = np.nan_to_num(values, posinf=0.0).reshape(
            *values.shape[:-1], -1, self.curve_length
        )
        return np.repeat(curves.max(axis=-1), self.curve_length, axis=-1)

    def fixed(self, name: str, default: float = np.nan, of: xr.Dataset | None = None) -> Floats:
        """A variable that has no replications, of the data or `of` a summary of it, spread out
        as [estimator, size, point]."""
        data = self.data if of is None else of
        if name not in data.variables:
            return np.full(self.shape, default)
        variable = data.variables[name]
        return self.spread_out(variable.values, variable.dims)

    def of_interval(self, name: str, interval: str) -> Floats:
        """Likewise a measure of one interval."""
        variable = self.data.variables[name]
        if "interval" not in variable.dims:
            return self.fixed(name)
        values = variable.values.take(
            self.intervals.index(interval), variable.dims.index("interval")
        )
        return self.spread_out(values, [dim for dim in variable.dims if dim != "interval"])

    def spread_out(self, values: np.ndarray, dims: Sequence[Hashable]) -> Floats:
        """A copy of `values` as [estimator, size, point]. xarray takes ten times as long."""
        order = [dims.index(dim) for dim in self._lengths if dim in dims]
        lengths = [length if dim in dims else 1 for dim, length in self._lengths.items()]
        full = np.empty(tuple(self._lengths.values()))
        full[...] = values.transpose(order).reshape(lengths)
        return full.reshape(self.shape)

    def labelled(self, values: np.ndarray, curves: bool = False) -> xr.Variable:
        """Give the dataset's dimensions to [estimator, size, point], or [..., curve]."""
        dims = tuple(dim for dim in self._lengths if dim != "t" or not curves)
        shape = [self._lengths[dim] for dim in dims]
        return xr.Variable(dims, values.reshape(shape), fastpath=True)

    def point(self, index: int) -> dict[str, Any]:
        """The labels of a point."""
        return self.points([index])[0]

    def points(self, indices: Sequence[int]) -> list[dict[str, Any]]:
        """The labels of several."""
        places = np.unravel_index(indices, self.point_shape) if self.point_dims else ()
        columns = list(zip(self._labels.items(), places, strict=True))
        return [
            {dim: labels[place[i]] for (dim, labels), place in columns} for i in range(len(indices))
        ]

    @cached_property
    def _labels(self) -> dict[str, list[Any]]:
        return {dim: self.data.get_index(dim).tolist() for dim in self.point_dims}


def lay_out(data: xr.Dataset | xr.DataTree) -> Layout:
    """Check a dataset of estimates, and find the roles of its dimensions."""
    if isinstance(data, xr.DataTree):
        if data.children:
            raise InputError(
                f"these results hold the quantities {', '.join(data.children)}; "
                f"take one, as in results[{next(iter(data.children))!r}].dataset"
            )
        data = data.dataset
    if not isinstance(data, xr.Dataset):
        raise InputError(f"expected an xarray Dataset of estimates, not {type(data).__name__}")
    for name in ("estimate", "truth"):
        if name not in data.variables:
            raise InputError(
                f"the dataset has no variable {name!r}, only "
                f"{', '.join(map(str, data.data_vars)) or 'coordinates'}; add it or rename one"
            )
    dims = [str(dim) for dim in data.variables["estimate"].dims]
    if "replication" not in dims:
        raise InputError(
            f"`estimate` has no dimension 'replication', only {tuple(dims)}; rename the one "
            "that counts the replications"
        )
    if data.variables["estimate"].size == 0:
        raise InputError(f"`estimate` is empty: its shape is {dict(data['estimate'].sizes)}")
    data = _with_one_truth(data)
    _check_variables(data, dims)
    foreign = [dim for dim in data.sizes if dim not in (*dims, "interval")]
    data = data.drop_dims(foreign) if foreign else data
    for dim in SIZE_DIMENSIONS:
        if dim in dims and _is_size(data, dim) and not data.get_index(dim).is_monotonic_increasing:
            data = data.sortby(dim)
    return roles_of(data, dims)


def roles_of(data: xr.Dataset, dims: Sequence[str]) -> Layout:
    """The layout of a checked dataset, or of its summary, whose estimates have `dims`."""
    size = next((dim for dim in SIZE_DIMENSIONS if dim in dims and _is_size(data, dim)), None)
    others = [dim for dim in dims if dim not in ("estimator", "replication", size)]
    return Layout(data, size, tuple(sorted(others, key=lambda dim: dim == "t")))


def _is_size(data: xr.Dataset, dim: str) -> bool:
    values = data[dim].values
    numbers = values.dtype.kind in "iuf"
    return bool(numbers and (values > 0).all() and len(set(values)) == len(values))


def _with_one_truth(data: xr.Dataset) -> xr.Dataset:
    """Drop the replications from a truth that a table has repeated on every row."""
    if "replication" not in data.variables["truth"].dims:
        return data
    largest, smallest = data["truth"].max("replication"), data["truth"].min("replication")
    if (largest > smallest).any():
        raise InputError(
            "`truth` changes with the replication; subtract it from the estimates, and set it to 0"
        )
    return data.drop_vars("truth").assign(truth=largest)


def _check_variables(data: xr.Dataset, dims: list[str]) -> None:
    if ("lower" in data) != ("upper" in data):
        raise InputError("the dataset has only one of `lower` and `upper`; give both or neither")
    for name in ("estimate", "truth", "std_error", "lower", "upper", "asymptotic_variance"):
        if name not in data.variables:
            continue
        variable = data.variables[name]
        if variable.dtype.kind not in "biuf":
            raise InputError(f"`{name}` holds {variable.dtype}; convert it to numbers")
        allowed = [*dims, "interval"] if name in ("lower", "upper") else dims
        for dim in variable.dims:
            if dim not in allowed:
                raise InputError(f"`{name}` has the dimension {dim!r}, which `estimate` lacks")
