"""Reading results.nc, as a tree or as blocks."""

from __future__ import annotations

import json
import math
from collections import defaultdict
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from smsim.arrays import Floats, Ints
from smsim.errors import InputError, option
from smsim.io.atomic import HeldFile
from smsim.storage.block import Block, Column, Raised
from smsim.storage.block_file import Damaged
from smsim.storage.record import NewerFormat, Record, check_format
from smsim.storage.scenarios import SCENARIO, factor_names, unstacked

if TYPE_CHECKING:
    import h5py
    import xarray as xr

RESULTS = "results.nc"
MANIFEST = "run.json"
BLOCK_BYTES = 16 << 20
_LOADED_BYTES = 64 << 20
SAMPLED = ("estimate", "std_error", "lower", "upper")
EXCEPTION_TYPES = {"replication": np.int64, "size": np.float64, "estimator": str, "message": str}


class Place(NamedTuple):
    """Where one column of one scenario stands in a variable of the file.

    `lead` is its index along `scenario` and `interval`. `points` has its indexes along each of the
    quantity's own dimensions, if it has only some of the variable's points.
    """

    variable: h5py.Dataset
    lead: tuple[int, ...]
    points: list[list[int]] | None

    def read(self, rows: slice) -> Floats:
        values = self.variable[(*self.lead, slice(None), slice(None), rows)]
        if self.points is None:
            return values
        return np.ascontiguousarray(values[(Ellipsis, *np.ix_(*self.points))])

    def write(self, rows: slice, values: Floats | None) -> None:
        """NaN fills all that `values` does not."""
        if values is None or self.points is not None:
            estimators, sizes, _, *own = self.variable.shape[len(self.lead) :]
            padded = np.full((estimators, sizes, rows.stop - rows.start, *own), np.nan)
            if values is not None and self.points is not None:
                index: tuple[Any, ...] = (Ellipsis, *np.ix_(*self.points))
                padded[index] = values
            values = padded
        self.variable[(*self.lead, slice(None), slice(None), rows)] = values


def load_results(source: str | PathLike[str]) -> xr.DataTree:
    """Open the results in a folder, or a results file. No code of the study's author is run.

    A large file stays on disk, and is read as its slices are asked for. What is returned never
    changes, even if a later run extends or replaces the file.

    Parameters
    ----------
    source : str or path
        The folder that `run` had as `out`, or its results.nc.

    Returns
    -------
    xarray.DataTree
        A group for each quantity, with the variables `estimate`, `std_error` and `truth`.

    Examples
    --------
    >>> import tempfile, smsim
    >>> model = smsim.Model.from_generator([[-1, 1], [2, -2]], initial="1", up=["1"])
    >>> study = smsim.Study(model, horizons=100, replications=5, quantities="mttf")
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     _ = smsim.run(study, folder, report=False)
    ...     smsim.load_results(folder)["mttf"]["estimate"].dims
    ('estimator', 'horizon', 'replication')
    """
    import xarray as xr

    from smsim.storage.stored_array import read_on_demand

    path = find_results(source)
    try:
        with _opened(path):
            # Given a path, xarray and HDF5 would share or reopen a handle, whichever file it names.
            file = HeldFile(path)
            tree = xr.open_datatree(file, engine="h5netcdf", cache=False, decode_timedelta=False)
            if path.stat().st_size <= _LOADED_BYTES:
                with file, tree:
                    in_memory(tree)
                tree.set_close(None)
            else:
                read_on_demand(tree, file)
            tree.encoding["source"] = str(path.absolute())
    except Damaged:
        raise InputError(
            f"{path}: this is not a results file of smsim, or it is damaged; "
            f"run the study again with the same {option('out')} to make it anew"
        ) from None
    return tree


def in_memory(tree: xr.DataTree) -> xr.DataTree:
    """Load every variable. `DataTree.load` passes over one that is named like a group, as a factor
    and an estimand often are."""
    for node in tree.subtree:
        for variable in node.variables.values():
            variable.load()
    return tree


def find_results(source: str | PathLike[str]) -> Path:
    """The results file that `source` is or holds."""
    source, name_it = Path(source), f"name the folder that the run had as {option('out')}"
    path = source / RESULTS if source.is_dir() else source
    if path.is_file():
        if path.suffix.lower() in (".toml", ".html", ".csv", ".json"):
            raise InputError(f"{path}: these are no results; {name_it}")
        return path
    if (source / MANIFEST).is_file():
        raise InputError(f"{source}: the run is not finished; repeat its command to finish it")
    problem = f"there is no {RESULTS} here" if source.is_dir() else "no such file or folder"
    raise InputError(f"{source}: {problem}; {name_it}")


def places_of(
    file: h5py.File, scenario: int | None, own: Mapping[str, Mapping[str, Any]]
) -> dict[Column, Place]:
    """The place of every column that the file has room for. `own` has an entry for each group."""
    places, lead = {}, () if scenario is None else (scenario,)
    for quantity, entry in own.items():
        group, points = file[quantity], entry.get("places")
        for name in ("p_value",) if "p_value" in group else SAMPLED[:2]:
            places[Column(quantity, name)] = Place(group[name], lead, points)
        for k, interval in enumerate(_cells(group["interval"]) if "interval" in group else ()):
            for name in SAMPLED[2:]:
                places[Column(quantity, name, interval)] = Place(group[name], (*lead, k), points)
    return places


def own_entries(file: h5py.File) -> list[dict[str, Mapping[str, Any]]]:
    """For each scenario, and in it each group, the entry of the group's `by_scenario`."""
    import h5py

    groups = {name: item for name, item in file.items() if isinstance(item, h5py.Group)}
    lists = [json.loads(group.attrs.get("by_scenario", "[{}]")) for group in groups.values()]
    return [dict(zip(groups, entries, strict=True)) for entries in zip(*lists, strict=True)]


@dataclass(frozen=True, eq=False)
class ResultsFile:
    """One scenario of a finished file, as a source of blocks. It is open only while it is read.

    `whole` is the record of the file, and `record` that of the scenario.
    """

    path: Path
    whole: Record
    scenario: int | None
    record: Record
    versions: Mapping[str, str]
    own: Mapping[str, Mapping[str, Any]]
    columns: tuple[Column, ...]
    replication_bytes: int
    checksums: np.ndarray
    raised: tuple[Raised, ...]

    @classmethod
    def open(cls, path: Path) -> list[ResultsFile]:
        """Read all but the estimates of each scenario, or raise `Damaged`."""
        with _opened(path) as file:
            whole, versions = Record.from_attrs(file.attrs), json.loads(file.attrs["versions"])
            if file["replication"][:].tolist() != list(whole.replications):
                raise Damaged(path)
            fields = [_cells(file[f"exception_{field}"]) for field in EXCEPTION_TYPES]
            owners = file["exception_scenario"][:] if whole.grid else [0] * len(fields[0])
            raised = defaultdict(list)
            for owner, *entry in zip(owners, *fields, strict=True):
                raised[owner].append(Raised(*entry))
            found, entries = [], own_entries(file)
            for k, ((_, record), own) in enumerate(zip(whole.scenarios, entries, strict=True)):
                if not own.keys() >= set(record.study["quantities"]):
                    raise Damaged(path)
                scenario = k if whole.grid else None
                places = _own_places(file, scenario, own)
                cells = sum(math.prod(p.variable.shape[len(p.lead) :]) for p in places.values())
                size = 8 * cells // len(whole.replications)
                sums = file["checksum"][k] if whole.grid else file["checksum"][:]
                described = path, whole, scenario, record, versions, own
                found.append(cls(*described, tuple(places), size, sums, tuple(raised[k])))
            return found

    def read(self, rows: slice) -> Block:
        """Some of its rows, counted from the file's first."""
        rows = slice(*rows.indices(len(self.record.replications)))
        replications = np.array(self.record.replications[rows], dtype=np.int64)
        with _opened(self.path) as file:
            places = _own_places(file, self.scenario, self.own)
            values = {column: place.read(rows) for column, place in places.items()}
        first, last = replications[0], replications[-1]
        raised = tuple(entry for entry in self.raised if first <= entry.replication <= last)
        return Block(replications, values, raised)

    def sound(self, block: Block) -> np.ndarray:
        """Which rows of a block read from this file still match their checksums."""
        rows: Ints = block.replications // self.record.shard.parts
        return block.checksums() == self.checksums[rows]


def stored_frames(path: Path) -> list[dict[str, xr.Dataset]]:
    """For each scenario of a file, each quantity's dataset without the replications."""
    import xarray as xr

    try:
        with _opened(path) as file, HeldFile(path) as held:
            entries = own_entries(file)
            with xr.open_datatree(held, engine="h5netcdf", decode_timedelta=False) as tree:
                sampled = ["replication", "interval"]
                groups = {
                    name: node.to_dataset().drop_dims(sampled, errors="ignore").load()
                    for name, node in tree.children.items()
                }
                if not factor_names(tree):
                    return [groups]
    except Damaged:
        raise InputError(f"{path}: the file is damaged") from None
    return [
        {name: unstacked(data, {SCENARIO: k}, own[name]) for name, data in groups.items()}
        for k, own in enumerate(entries)
    ]


def block_rows(replication_bytes: int) -> int:
    """The most replications to hold in memory at once."""
    return max(1, BLOCK_BYTES // max(replication_bytes, 1))


def _own_places(
    file: h5py.File, scenario: int | None, own: Mapping[str, Mapping[str, Any]]
) -> dict[Column, Place]:
    """Without the intervals that only other scenarios have."""
    return {
        column: place
        for column, place in places_of(file, scenario, own).items()
        if column.interval
        in ("", *own[column.quantity].get("labels", {}).get("interval", [column.interval]))
    }


def _cells(variable: h5py.Dataset) -> list[Any]:
    return (variable.asstr() if variable.dtype.kind == "O" else variable)[:].tolist()


@contextmanager
def _opened(path: Path) -> Iterator[h5py.File]:
    """HDF5 takes no lock on a file that Python has opened, and some file systems have none."""
    import h5py

    try:
        with path.open("rb") as raw, h5py.File(raw) as file:
            check_format(np.ravel(file.attrs["format_version"])[0], path)
            yield file
    except (NewerFormat, MemoryError, PermissionError, BlockingIOError):
        raise
    except Exception as error:  # HDF5 raises many kinds at broken bytes
        raise Damaged(path) from error
