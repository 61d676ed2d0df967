"""The output folder: which study it belongs to, and keeping other runs out of it.

run.json      the study that the folder belongs to
blocks/       finished work that is not yet in results.nc
scenarios/    in a grid, a folder with run.json and blocks/ for each scenario that has such work
results.nc    the finished study, and the start of a longer one
run.lock      locked while a run is using the folder
run.active/   what each worker is doing, while a run goes on
"""

from __future__ import annotations

import errno
import json
import os
import re
import sys
import warnings
from collections.abc import Collection, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from filelock import FileLock, Timeout

from smsim.errors import InputError, SmsimWarning, option
from smsim.io.atomic import PARTIAL, replacing
from smsim.storage.block_file import Damaged, load_block
from smsim.storage.record import FORMAT_VERSION, NewerFormat, Record, check_format, label_of
from smsim.storage.results import MANIFEST, RESULTS, ResultsFile

WITNESS = "witness.npz"
SCENARIOS = "scenarios"
TIMING = "timing.json"
_NO_LOCKS = (errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP)
BLOCK_NAMES = f"blocks/{'[0-9]' * 10}-{'[0-9]' * 10}.npz"


@dataclass(frozen=True)
class Manifest:
    """run.json. `study_file` says where the user's modules are, and `code` is their digest."""

    record: Record
    versions: Mapping[str, str]
    study_file: Path | None
    code: str | None = None

    @classmethod
    def read(cls, folder: Path) -> Manifest | None:
        """The folder's manifest; failing that, what its results file says; failing that, None."""
        with suppress(FileNotFoundError, NotADirectoryError, KeyError, TypeError, AttributeError):
            try:
                table = json.loads((folder / MANIFEST).read_bytes())
                check_format(table["format_version"], folder / MANIFEST)
                record = Record.from_tables(table)
                if record.fingerprint == table["fingerprint"]:
                    files = (Path(os.path.abspath(folder / name)) for name in table["study_file"])
                    file = next(filter(Path.exists, files), None)
                    return cls(record, table["versions"], file, table.get("code"))
            except NewerFormat:
                raise
            except ValueError:
                pass
        with suppress(Damaged):
            results = ResultsFile.open(folder / RESULTS)[0]
            return cls(results.whole, results.versions, None)
        return None

    def write(self, folder: Path) -> None:
        # The study may move with the folder, or the folder alone may move.
        names = [str(self.study_file)] if self.study_file else []
        with suppress(ValueError):  # on another drive
            names = [*(os.path.relpath(name, folder) for name in names), *names]
        table = {
            "format_version": FORMAT_VERSION,
            "fingerprint": self.record.fingerprint,
            "study_file": names,
            "code": self.code,
            "shard": str(self.record.shard),
            "versions": self.versions,
            **self.record.tables(),
        }
        with replacing(folder / MANIFEST) as draft:
            draft.write_text(json.dumps(table) + "\n", encoding="utf-8")


def afresh() -> str:
    """The advice that ends a refusal to go on."""
    return f"add {option(fresh=True)} to discard the stored work, or {_elsewhere()}"


def _elsewhere() -> str:
    return f"choose another {option('out')}"


def scenario_folder(folder: Path, record: Record) -> Path:
    """Where a scenario of a grid keeps its blocks, whatever its place in the grid."""
    return folder / SCENARIOS / record.fingerprint[:16]


@contextmanager
def claim(folder: Path, record: Record, fresh: bool = False) -> Iterator[None]:
    """Keep other runs out of `folder`. One that is busy, or another study's, is left untouched.

    With `fresh`, what smsim has stored there is discarded, whatever study it is of.
    """
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder}: this is a file; name a folder for the results")
    _refuse_another_study(folder, None if fresh else record)
    with ExitStack() as stack:
        try:
            folder.mkdir(parents=True, exist_ok=True)
            if _has_locks(folder / "run.lock"):
                stack.enter_context(FileLock(folder / "run.lock", timeout=0))
            else:
                message = f"{folder}: its file system has no locks, so start no other run in it"
                warnings.warn(message, SmsimWarning, stacklevel=2)
        except Timeout:
            raise InputError(
                f"{folder}: another run is using this folder; wait for it, or {_elsewhere()}"
            ) from None
        except (PermissionError, NotADirectoryError) as error:
            raise InputError(f"{folder}: {error.strerror}; {_elsewhere()}") from None
        if fresh:
            _discard(folder)
        _refuse_another_study(folder, record)
        yield


def _has_locks(path: Path) -> bool:
    """Some NFS and Lustre mounts have none."""
    if sys.platform == "win32":
        return True
    import fcntl

    with path.open("ab") as file:
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            return error.errno not in _NO_LOCKS
    return True


def delete_blocks(folder: Path, keep: Collection[Path] = ()) -> None:
    """Delete a folder's blocks, and a scenario's folder itself once it has none."""
    for pattern in (BLOCK_NAMES, BLOCK_NAMES + PARTIAL):
        for path in set(folder.glob(pattern)).difference(keep):
            path.unlink()
    with suppress(OSError):
        (folder / "blocks").rmdir()
    if folder.parent.name == SCENARIOS and not keep and _is_a_scenarios(folder):
        for name in (MANIFEST, MANIFEST + PARTIAL):
            (folder / name).unlink(missing_ok=True)
        with suppress(OSError):
            folder.rmdir()
            folder.parent.rmdir()


def _is_a_scenarios(folder: Path) -> bool:
    return re.fullmatch("[0-9a-f]{16}", folder.name) is not None


def delete_unfinished(folder: Path) -> None:
    """Delete the blocks of every scenario. The manifest goes last."""
    for each in (*filter(_is_a_scenarios, folder.glob(f"{SCENARIOS}/*/")), folder):
        delete_blocks(each)
    for name in (WITNESS, MANIFEST):
        (folder / name).unlink(missing_ok=True)


def _discard(folder: Path) -> None:
    if Manifest.read(folder) is not None:
        for name in ("summary.csv", "verdict.json", TIMING, RESULTS):
            (folder / name).unlink(missing_ok=True)
    delete_unfinished(folder)


def _refuse_another_study(folder: Path, record: Record | None) -> None:
    """With no `record`, any study of smsim's will do."""
    manifest = Manifest.read(folder)
    if manifest is not None:
        if record is not None:
            refuse_differences(folder, record, manifest.record)
        return
    if (folder / RESULTS).exists():
        remedy = f"{_elsewhere()}, or delete the file"
        raise InputError(f"{folder}: its {RESULTS} is damaged or not from smsim; {remedy}")
    for path in folder.glob(BLOCK_NAMES):
        with suppress(Damaged):
            if record is not None and load_block(path)[1] != record.fingerprint:
                raise InputError(f"{folder}: it holds blocks of a different study; {afresh()}")


def refuse_differences(folder: Path, record: Record, held: Record) -> None:
    """Refuse what is not the same study. A grid may gain and lose levels and factors."""
    differences = _grid_differences(record, held) if record.grid else record.differences(held)
    if held.grid and not record.grid:
        differences = [f"a grid of {len(held.grid)} scenarios"]
    if differences:
        raise InputError(
            f"{folder}: it holds a different study ({'; '.join(differences)}); {afresh()}"
        )
    if held.shard != record.shard:
        there, here = (
            f"shard {shard}" if shard.parts > 1 else "the whole study"
            for shard in (held.shard, record.shard)
        )
        raise InputError(
            f"{folder}: it holds {there}, not {here}; give each its own {option('out')}"
        )


def _grid_differences(record: Record, held: Record) -> list[str]:
    """The same factors must still mean the same scenario, and some scenario must be shared."""
    before = {frozenset(factors.items()): old for factors, old in held.scenarios}
    for factors, new in record.scenarios:
        if found := new.differences(before.get(frozenset(factors.items()), new)):
            return [f"in the scenario {label_of(factors)}, {found[0]}", *found[1:]]
    known = {old.with_shard(record.shard).fingerprint for old in before.values()}
    if any(new.fingerprint in known for _, new in record.scenarios):
        return []
    found = record.scenarios[0].record.differences(held.scenarios[0].record)
    return ["none of its scenarios is in this grid", *found]


@contextmanager
def explaining_a_full_disk() -> Iterator[None]:
    """Add to the system's words that the work so far is safe."""
    try:
        yield
    except OSError as error:
        if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            error.strerror = (
                f"{error.strerror}; the finished work is kept, so make room on the disk and "
                "repeat the command"
            )
        raise
