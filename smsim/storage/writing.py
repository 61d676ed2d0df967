"""Writing results.nc, a block at a time.

HDF5 can crash the process after a write that fails. So the file's structure is built in memory,
and HDF5 gets the file only when the room for the estimates has been reserved.
"""

from __future__ import annotations

import errno
import io
import json
import os
from collections.abc import Collection, Iterable, Mapping
from pathlib import Path
from typing import Any

import h5netcdf
import h5py
import numpy as np
import xarray as xr

from smsim.storage.block import Block, Column, Raised
from smsim.storage.record import Record
from smsim.storage.results import EXCEPTION_TYPES, SAMPLED, Places, places_of

_SLACK_BYTES = 1 << 16


def write_results(
    path: Path,
    record: Record,
    versions: Mapping[str, str],
    frames: Mapping[str, xr.Dataset],
    columns: Collection[Column],
    raised: Iterable[Raised],
    blocks: Iterable[Block],
) -> None:
    """Write the file from `blocks`, which come in any order, each without a gap.

    `frames` has all that is known of each quantity before any replication is made.
    """
    replications = record.replications
    intervals = {
        name: sorted({column.interval for column in columns if column.quantity == name} - {""})
        for name in frames
    }
    image, cells = io.BytesIO(), 0
    with h5py.File(image, "w", track_order=True) as file, h5netcdf.File(file, "w") as netcdf:
        netcdf.attrs.update(record.attrs() | {"versions": json.dumps(versions)})
        _put(netcdf, "replication", ("replication",), np.array(replications, dtype=np.int64))
        _put(netcdf, "checksum", ("replication",), np.zeros(len(replications), dtype=np.uint64))
        exceptions = sorted(entry for entry in raised if entry.replication in replications)
        for field, kind in EXCEPTION_TYPES.items():
            entries: np.ndarray = np.array(
                [getattr(entry, field) for entry in exceptions], dtype=kind
            )
            _put(netcdf, f"exception_{field}", ("exception",), entries)
        for name, frame in frames.items():
            cells += _lay_out(netcdf.create_group(name), frame, intervals[name], replications)
    with path.open("wb") as raw:
        _reserve(raw.fileno(), raw.write(image.getbuffer()) + 8 * cells + _SLACK_BYTES)

    with h5py.File(path, "r+", locking=False) as file:
        places: Places = {}
        for name in frames:
            places |= places_of(file[name], name, intervals[name])
        for block in blocks:
            first = replications.index(int(block.replications[0]))
            rows = slice(first, first + len(block))
            for column, (variable, interval) in places.items():
                values = block.values.get(column)
                if values is None:
                    values = np.full_like(block.values[Column(column.quantity, "estimate")], np.nan)
                variable[(*interval, slice(None), slice(None), rows)] = values
            file["checksum"][rows] = block.checksums()


def _reserve(descriptor: int, size: int) -> None:
    """Where the system cannot reserve room, the check of the free disk has to do."""
    try:
        if hasattr(os, "posix_fallocate"):
            os.posix_fallocate(descriptor, 0, size)
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.EOPNOTSUPP):
            raise


def _lay_out(group: Any, frame: xr.Dataset, intervals: list[str], replications: range) -> int:
    """Write the frame, declare the replications' variables, and count their cells."""
    listed = frame.attrs["intervals"].split(",")
    listed += [name for name in intervals if name not in listed]
    group.attrs.update(frame.attrs | {"intervals": ",".join(listed)})
    for name, variable in (*frame.coords.items(), *frame.data_vars.items()):
        _put(group, str(name), variable.dims, variable.to_numpy())
    _put(group, "replication", ("replication",), np.array(replications, dtype=np.int64))
    if intervals:
        _put(group, "interval", ("interval",), np.array(intervals))
    dims = ("estimator", *frame["exposure"].dims, "replication", *frame["truth"].dims)
    labels = " ".join(str(name) for name in frame.coords if name not in frame.dims)
    for name in SAMPLED[: 4 if intervals else 2]:
        own = dims if name in SAMPLED[:2] else ("interval", *dims)
        group.create_variable(name, own, np.float64).attrs["coordinates"] = labels
    samples = frame.sizes["estimator"] * frame["exposure"].size * len(replications)
    return samples * frame["truth"].size * 2 * (1 + len(intervals))


def _put(group: Any, name: str, dims: tuple[Any, ...], values: np.ndarray) -> None:
    for dim, size in zip(dims, values.shape, strict=True):
        if dim not in group.dimensions:
            group.dimensions[dim] = size
    text = values.dtype.kind in "UO"
    variable = group.create_variable(name, dims, h5py.string_dtype() if text else values.dtype)
    if values.size:
        variable[...] = values.astype(object) if text else values
