"""The estimates of a large results.nc, read as their slices are asked for.

xarray's own reader takes over half a millisecond for each call. Asked for one time of a curve, it
also reads the file once for each replication, which takes 50 times as long as the whole curves.
"""

from __future__ import annotations

import math
from functools import cached_property
from typing import Any

import h5py
import numpy as np
import xarray as xr
from xarray.backends import BackendArray
from xarray.core import indexing

from smsim.arrays import Floats, Ints
from smsim.io.atomic import HeldFile

_PIECE_VALUES = 2**17  # They stay in the processor's cache until the points are cut from them.
_VALUES_IN_ONE_READ = 4000  # Reading so many numbers costs about as much as starting a read.
# With one of these, which smsim never writes, the numbers in the file are not the values.
_CODED = frozenset({"_FillValue", "missing_value", "scale_factor", "add_offset"})

Key = tuple[int | slice | Ints, ...]


def read_on_demand(tree: xr.DataTree, file: HeldFile) -> None:
    """Have the replications come from a `StoredArray`, and load the truths and labels."""
    for group, node in tree.children.items():
        for name, values in node.variables.items():
            stored_as = values.encoding
            if "replication" not in values.dims:
                values.load()
            elif stored_as.get("dtype") == np.float64 and _CODED.isdisjoint(stored_as):
                axis = values.dims.index("replication")
                stored = StoredArray(file, f"{group}/{name}", values.shape, axis)
                lazy: Any = indexing.LazilyIndexedArray(stored)
                values.data = indexing.CopyOnWriteArray(lazy)


class StoredArray(BackendArray):
    """The variable `name` of `file`. The replications lie along `axis`, and the points after it."""

    def __init__(self, file: HeldFile, name: str, shape: tuple[int, ...], axis: int) -> None:
        self.file, self.name, self.axis = file, name, axis
        self.shape, self.dtype = shape, np.dtype(np.float64)

    def __reduce__(self) -> tuple[Any, ...]:
        return StoredArray, (self.file, self.name, self.shape, self.axis)

    def __getitem__(self, key: indexing.ExplicitIndexer) -> Any:
        support = indexing.IndexingSupport.OUTER_1VECTOR
        return indexing.explicit_indexing_adapter(key, self.shape, support, self._read)

    @cached_property
    def _opened(self) -> h5py.File:
        return h5py.File(self.file)  # It is kept, so that it can be closed before Python ends.

    @cached_property
    def _dataset(self) -> h5py.Dataset:
        return self._opened[self.name]

    def _read(self, key: Key) -> Floats:
        """Each axis is indexed on its own, and at most one by an array."""
        lead, rows, points = key[: self.axis], key[self.axis], key[self.axis + 1 :]
        lengths, width = self.shape[self.axis + 1 :], math.prod(self.shape[self.axis + 1 :])
        chosen = [np.arange(length)[own] for length, own in zip(lengths, points, strict=True)]
        some = math.prod(map(np.size, chosen)) < width <= _VALUES_IN_ONE_READ
        wanted = range(self.shape[self.axis])[rows] if isinstance(rows, slice) else range(0)
        if not (some and wanted):
            return self._dataset[key]
        pieces, step = [], max(_PIECE_VALUES // width, 1)
        for first in range(0, len(wanted), step):
            part = wanted[first : first + step]
            piece = self._dataset[(*lead, slice(part.start, part.stop, part.step))]
            axis = piece.ndim - len(points) - 1
            for own, places in reversed(list(enumerate(chosen, axis + 1))):
                piece = piece.take(places, own)
            pieces.append(piece)
        return np.concatenate(pieces, axis)
