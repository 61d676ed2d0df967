"""results.nc: writing it a block at a time, and reading it back as a tree or as blocks."""

from __future__ import annotations

import json
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from smsim.arrays import Ints
from smsim.errors import InputError
from smsim.runner.block import Block, Column, Raised, in_order
from smsim.runner.block_file import Damaged
from smsim.runner.record import NewerFormat, Record, check_format

if TYPE_CHECKING:
    import h5py
    import xarray as xr

RESULTS = "results.nc"
MANIFEST = "run.json"
BLOCK_BYTES = 16 << 20
_LOADED_BYTES = 64 << 20
_SAMPLED = ("estimate", "std_error", "lower", "upper")
_EXCEPTION_TYPES = {"replication": np.int64, "size": np.float64, "estimator": str, "message": str}


def load_results(source: str | PathLike[str]) -> xr.DataTree:
    """Open the results in a folder, or a results file. No code of the study's author is run.

    A large file stays on disk, and is read as its slices are asked for.
    """
    import xarray as xr

    path = find_results(source)
    try:
        with _opened(path):
            tree = xr.open_datatree(path, engine="h5netcdf", cache=False, decode_timedelta=False)
            if path.stat().st_size <= _LOADED_BYTES:
                with tree:
                    tree.load()
    except Damaged:
        raise InputError(
            f"{path}: this is not a results file of smsim, or it is damaged; "
            "run the study again with the same --out to make it anew"
        ) from None
    return tree


def find_results(source: str | PathLike[str]) -> Path:
    """The results file that `source` is or holds."""
    source = Path(source)
    path = source / RESULTS if source.is_dir() else source
    if path.is_file():
        return path
    if (source / MANIFEST).is_file():
        raise InputError(f"{source}: the run is not finished; repeat its command to finish it")
    problem = f"there is no {RESULTS} here" if source.is_dir() else "no such file or folder"
    raise InputError(f"{source}: {problem}; name the folder that `smsim run` had as --out")


def write_results(
    path: Path,
    record: Record,
    versions: Mapping[str, str],
    frames: Mapping[str, xr.Dataset],
    columns: Collection[Column],
    blocks: Iterable[Block],
) -> None:
    """Write the file from `blocks`, which come in any order, each without a gap.

    `frames` has all that is known of each quantity before any replication is made.
    """
    import h5netcdf
    import h5py

    replications = record.replications
    checksums = np.zeros(len(replications), dtype=np.uint64)
    raised: set[Raised] = set()
    # Through a Python file, a full disk is an OSError and no failure deep inside HDF5.
    with path.open("w+b", buffering=0) as raw, h5py.File(raw, "w", track_order=True) as file:
        netcdf = h5netcdf.File(file, "w")
        netcdf.attrs.update(record.attrs() | {"versions": json.dumps(versions)})
        _put(netcdf, "replication", ("replication",), np.array(replications, dtype=np.int64))
        places = {}
        for name, frame in frames.items():
            intervals = sorted({c.interval for c in columns if c.quantity == name} - {""})
            _lay_out(netcdf.create_group(name), frame, intervals, replications)
            places.update(_places(file[name], name, intervals))
        for block in blocks:
            first = replications.index(int(block.replications[0]))
            rows = slice(first, first + len(block))
            for column, (variable, interval) in places.items():
                values = block.values.get(column)
                if values is None:
                    values = np.full_like(block.values[Column(column.quantity, "estimate")], np.nan)
                variable[(*interval, slice(None), slice(None), rows)] = values
            checksums[rows] = block.checksums()
            raised.update(block.raised)
        _put(netcdf, "checksum", ("replication",), checksums)
        for field, kind in _EXCEPTION_TYPES.items():
            cells = np.array([getattr(entry, field) for entry in in_order(raised)], dtype=kind)
            _put(netcdf, f"exception_{field}", ("exception",), cells)
        netcdf.close()


def _lay_out(group: Any, frame: xr.Dataset, intervals: list[str], replications: range) -> None:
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
    for name in _SAMPLED[: 4 if intervals else 2]:
        own = dims if name in _SAMPLED[:2] else ("interval", *dims)
        group.create_variable(name, own, np.float64).attrs["coordinates"] = labels


def _put(group: Any, name: str, dims: tuple[Any, ...], values: np.ndarray) -> None:
    import h5py

    for dim, size in zip(dims, values.shape, strict=True):
        if dim not in group.dimensions:
            group.dimensions[dim] = size
    text = values.dtype.kind in "UO"
    variable = group.create_variable(name, dims, h5py.string_dtype() if text else values.dtype)
    if values.size:
        variable[...] = values.astype(object) if text else values


def _places(
    group: h5py.Group, quantity: str, intervals: Iterable[str]
) -> dict[Column, tuple[h5py.Dataset, tuple[int, ...]]]:
    """For each column its variable, and its index along `interval` if it has that dimension."""
    places: dict[Column, tuple[h5py.Dataset, tuple[int, ...]]] = {
        Column(quantity, name): (group[name], ()) for name in _SAMPLED[:2]
    }
    for k, interval in enumerate(intervals):
        places |= {Column(quantity, name, interval): (group[name], (k,)) for name in _SAMPLED[2:]}
    return places


@dataclass(frozen=True, eq=False)
class ResultsFile:
    """A finished file as a source of blocks. It is open only while it is being read."""

    path: Path
    record: Record
    versions: Mapping[str, str]
    columns: tuple[Column, ...]
    replication_bytes: int
    checksums: np.ndarray
    raised: tuple[Raised, ...]

    @classmethod
    def open(cls, path: Path) -> ResultsFile:
        """Read all but the estimates, or raise `Damaged`."""
        with _opened(path) as file:
            record = Record.from_attrs(file.attrs)
            places = _all_places(file, record)
            total = sum(
                variable.nbytes // (len(variable) if interval else 1)
                for variable, interval in places.values()
            )
            fields = [_cells(file[f"exception_{field}"]) for field in _EXCEPTION_TYPES]
            if file["replication"][:].tolist() != list(record.replications):
                raise Damaged(path)
            return cls(
                path,
                record,
                json.loads(file.attrs["versions"]),
                tuple(places),
                total // len(record.replications),
                file["checksum"][:],
                tuple(Raised(*entry) for entry in zip(*fields, strict=True)),
            )

    def read(self, rows: slice) -> Block:
        """Some of its rows, counted from the file's first."""
        replications = np.array(self.record.replications[rows], dtype=np.int64)
        with _opened(self.path) as file:
            values = {
                column: variable[(*interval, slice(None), slice(None), rows)]
                for column, (variable, interval) in _all_places(file, self.record).items()
            }
        first, last = replications[0], replications[-1]
        raised = tuple(entry for entry in self.raised if first <= entry.replication <= last)
        return Block(replications, values, raised)

    def sound(self, block: Block) -> np.ndarray:
        """Which rows of a block read from this file still match their checksums."""
        rows: Ints = block.replications // self.record.shard.parts
        return block.checksums() == self.checksums[rows]

    def frames(self) -> dict[str, xr.Dataset]:
        """Each quantity's dataset without the replications."""
        with load_results(self.path) as tree:
            return {
                name: node.to_dataset()
                .drop_dims(["replication", "interval"], errors="ignore")
                .load()
                for name, node in tree.children.items()
            }


def block_rows(replication_bytes: int) -> int:
    """The most replications to hold in memory at once."""
    return max(1, BLOCK_BYTES // max(replication_bytes, 1))


def _all_places(
    file: h5py.File, record: Record
) -> dict[Column, tuple[h5py.Dataset, tuple[int, ...]]]:
    places = {}
    for name in record.study["quantities"]:
        group = file[name]
        places |= _places(group, name, _cells(group["interval"]) if "interval" in group else ())
    return places


def _cells(variable: h5py.Dataset) -> list[Any]:
    return (variable.asstr() if variable.dtype.kind == "O" else variable)[:].tolist()


@contextmanager
def _opened(path: Path) -> Iterator[h5py.File]:
    import h5py

    try:
        with h5py.File(path, "r") as file:
            check_format(np.ravel(file.attrs["format_version"])[0], path)
            yield file
    except (NewerFormat, MemoryError, PermissionError, BlockingIOError):
        raise
    except Exception as error:  # HDF5 raises many kinds at broken bytes
        raise Damaged(path) from error
