"""Reading results.nc, as a tree or as blocks."""

from __future__ import annotations

import json
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from smsim.arrays import Ints
from smsim.errors import InputError
from smsim.storage.block import Block, Column, Raised
from smsim.storage.block_file import Damaged
from smsim.storage.record import NewerFormat, Record, check_format

if TYPE_CHECKING:
    import h5py
    import xarray as xr

RESULTS = "results.nc"
MANIFEST = "run.json"
BLOCK_BYTES = 16 << 20
_LOADED_BYTES = 64 << 20
SAMPLED = ("estimate", "std_error", "lower", "upper")
EXCEPTION_TYPES = {"replication": np.int64, "size": np.float64, "estimator": str, "message": str}

# For each column its variable, and its index along `interval` if it has that dimension.
Places = dict[Column, tuple["h5py.Dataset", tuple[int, ...]]]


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
        if path.suffix.lower() in (".toml", ".html", ".csv", ".json"):
            raise InputError(
                f"{path}: these are no results; name the folder that `smsim run` had as --out"
            )
        return path
    if (source / MANIFEST).is_file():
        raise InputError(f"{source}: the run is not finished; repeat its command to finish it")
    problem = f"there is no {RESULTS} here" if source.is_dir() else "no such file or folder"
    raise InputError(f"{source}: {problem}; name the folder that `smsim run` had as --out")


def places_of(group: h5py.Group, quantity: str, intervals: Iterable[str]) -> Places:
    places: Places = {Column(quantity, name): (group[name], ()) for name in SAMPLED[:2]}
    for k, interval in enumerate(intervals):
        places |= {Column(quantity, name, interval): (group[name], (k,)) for name in SAMPLED[2:]}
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
            fields = [_cells(file[f"exception_{field}"]) for field in EXCEPTION_TYPES]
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


def _all_places(file: h5py.File, record: Record) -> Places:
    places: Places = {}
    for name in record.study["quantities"]:
        group = file[name]
        places |= places_of(group, name, _cells(group["interval"]) if "interval" in group else ())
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
