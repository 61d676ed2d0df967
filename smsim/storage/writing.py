"""Writing results.nc, a block at a time.

HDF5 can crash the process after a write that fails. So the file's structure is built in memory,
and HDF5 gets the file only when the room for the estimates has been reserved.
"""

from __future__ import annotations

import errno
import io
import json
import math
import os
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import h5netcdf
import h5py
import numpy as np
import xarray as xr

from smsim.storage.block import Block, Column, Raised
from smsim.storage.record import Record
from smsim.storage.record import versions as current_versions
from smsim.storage.results import EXCEPTION_TYPES, SAMPLED, own_entries, places_of
from smsim.storage.scenarios import SCENARIO, stacked

_SLACK_BYTES = 1 << 16
_PADDED_ROWS = 256  # written at once, after the last replication of a scenario that stopped early

# All that is known of each quantity before any replication is made.
Frames = Mapping[str, xr.Dataset]


class Content(NamedTuple):
    """What the file's structure needs of one scenario."""

    frames: Frames
    columns: Collection[Column]
    raised: Iterable[Raised]


@contextmanager
def writing_results(
    path: Path, record: Record, versions: Mapping[str, str], contents: Sequence[Content]
) -> Iterator[Callable[[int, Block], None]]:
    """Lay the file out, and give the function that writes a block of the scenario with a number.

    Blocks may come in any order, each without a gap.
    """
    image, cells = io.BytesIO(), 0
    with h5py.File(image, "w", track_order=True) as file, h5netcdf.File(file, "w") as netcdf:
        _lay_out_root(netcdf, record, versions, contents)
        for name in contents[0].frames:
            frames = [with_intervals(each.frames[name], name, each.columns) for each in contents]
            frame = stacked(frames, record) if record.grid else frames[0]
            cells += _lay_out(netcdf.create_group(name), frame, record.replications)
    cells += len(record.scenarios) * len(record.replications)
    with path.open("wb") as raw:
        _reserve(raw.fileno(), raw.write(image.getbuffer()) + 8 * cells + _SLACK_BYTES)

    with h5py.File(path, "r+", locking=False) as file:
        entries, replications = own_entries(file), record.replications
        places = [places_of(file, k if record.grid else None, own) for k, own in enumerate(entries)]
        sums, total = file["checksum"], len(replications)

        def write(scenario: int, block: Block) -> None:
            first = replications.index(int(block.replications[0]))
            rows = slice(first, first + len(block))
            for column, place in places[scenario].items():
                place.write(rows, block.values.get(column))
            sums[(scenario, rows) if record.grid else rows] = block.checksums()

        yield write
        for (_, own), own_places in zip(record.scenarios, places, strict=True):
            for first in range(len(own.replications), total, _PADDED_ROWS):
                for place in own_places.values():
                    place.write(slice(first, min(first + _PADDED_ROWS, total)), None)


def with_intervals(frame: xr.Dataset, name: str, columns: Collection[Column]) -> xr.Dataset:
    """A quantity's frame with the coordinate `interval`, which names those that are stored."""
    if "truth" not in frame:  # the group of the hypothesis tests
        return frame
    stored = sorted({column.interval for column in columns if column.quantity == name} - {""})
    listed = frame.attrs["intervals"].split(",")
    listed += [interval for interval in stored if interval not in listed]
    labelled = frame.assign_coords(interval=np.array(stored, dtype=str))
    return labelled.assign_attrs(intervals=",".join(listed))


def sampled_dimensions(frame: xr.Dataset) -> dict[str, tuple[Any, ...]]:
    """The variables that have a value for each replication, and the dimensions of each."""
    lead = (SCENARIO,) if SCENARIO in frame.dims else ()
    if "truth" not in frame:
        size_name = "horizon" if "horizon" in frame.dims else "trajectories"
        return {"p_value": (*lead, "test", size_name, "replication")}
    size, own = (frame[name].dims[len(lead) :] for name in ("exposure", "truth"))
    dims = ("estimator", *size, "replication", *own)
    found = dict.fromkeys(SAMPLED[:2], (*lead, *dims))
    if frame.sizes["interval"]:
        found |= dict.fromkeys(SAMPLED[2:], (*lead, "interval", *dims))
    return found


def as_tree(record: Record, frames: Frames, block: Block) -> xr.DataTree:
    """One scenario's results as a file would give them, but made in memory from a block."""
    root = {"checksum": ("replication", block.checksums()), **_exceptions([sorted(block.raised)])}
    attrs = record.attrs() | {"versions": json.dumps(current_versions())}
    nodes = {"/": xr.Dataset(root, {"replication": block.replications}, attrs)}
    for name, plain in frames.items():
        frame = with_intervals(plain, name, block.values)
        intervals, sampled = list(frame.indexes.get("interval", ())), {}
        for variable, dims in sampled_dimensions(frame).items():
            if "interval" in dims:
                values = np.stack([block.values[Column(name, variable, i)] for i in intervals])
            else:
                values = block.values[Column(name, variable)]
            sampled[variable] = dims, values
        frame = frame if intervals else frame.drop_vars("interval", errors="ignore")
        nodes[name] = frame.assign(sampled).assign_coords(replication=block.replications)
    return xr.DataTree.from_dict(nodes)


def _lay_out_root(
    netcdf: Any, record: Record, versions: Mapping[str, str], contents: Sequence[Content]
) -> None:
    netcdf.attrs.update(record.attrs() | {"versions": json.dumps(versions)})
    _put(netcdf, "replication", ("replication",), np.array(record.replications, dtype=np.int64))
    raised = [
        sorted(entry for entry in content.raised if entry.replication in own.replications)
        for content, (_, own) in zip(contents, record.scenarios, strict=True)
    ]
    sums = np.zeros((len(contents), len(record.replications)), dtype=np.uint64)
    if record.grid:
        _put(netcdf, SCENARIO, (SCENARIO,), np.arange(len(contents)))
        _put(netcdf, "checksum", (SCENARIO, "replication"), sums)
        owners = np.repeat(np.arange(len(contents)), [len(entries) for entries in raised])
        _put(netcdf, "exception_scenario", ("exception",), owners)
    else:
        _put(netcdf, "checksum", ("replication",), sums[0])
    for name, (dims, values) in _exceptions(raised).items():
        _put(netcdf, name, dims, values)


def _exceptions(raised: Sequence[Sequence[Raised]]) -> dict[str, tuple[tuple[str], np.ndarray]]:
    entries = [entry for scenario in raised for entry in scenario]
    return {
        f"exception_{field}": (("exception",), np.array([getattr(e, field) for e in entries], kind))
        for field, kind in EXCEPTION_TYPES.items()
    }


def _reserve(descriptor: int, size: int) -> None:
    """Where the system cannot reserve room, the check of the free disk has to do."""
    try:
        if hasattr(os, "posix_fallocate"):
            os.posix_fallocate(descriptor, 0, size)
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.EOPNOTSUPP):
            raise


def _lay_out(group: Any, frame: xr.Dataset, replications: range) -> int:
    """Write the frame, declare the replications' variables, and count their cells."""
    group.attrs.update(frame.attrs)
    for name, variable in (*frame.coords.items(), *frame.data_vars.items()):
        if name != "interval" or variable.size:
            _put(group, str(name), variable.dims, variable.to_numpy())
    _put(group, "replication", ("replication",), np.array(replications, dtype=np.int64))
    labels = " ".join(str(name) for name in frame.coords if name not in frame.dims)
    sizes, cells = {**frame.sizes, "replication": len(replications)}, 0
    for name, dims in sampled_dimensions(frame).items():
        group.create_variable(name, dims, np.float64).attrs["coordinates"] = labels
        cells += math.prod(sizes[dim] for dim in dims)
    return cells


def _put(group: Any, name: str, dims: tuple[Any, ...], values: np.ndarray) -> None:
    for dim, size in zip(dims, values.shape, strict=True):
        if dim not in group.dimensions:
            group.dimensions[dim] = size
    text = values.dtype.kind in "UO"
    variable = group.create_variable(name, dims, h5py.string_dtype() if text else values.dtype)
    if values.size:
        variable[...] = values.astype(object) if text else values
