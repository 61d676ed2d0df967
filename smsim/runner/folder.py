"""The output folder: whose it is, which replications it has, and turning them into results.nc.

run.json      the study that the folder belongs to
blocks/       finished work that is not yet in results.nc
results.nc    the finished study, and the start of a longer one
run.lock      locked while a run is using the folder
"""

from __future__ import annotations

import errno
import json
import os
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path

import numpy as np
import xarray as xr
from filelock import FileLock, Timeout

from smsim.arrays import Bools, runs
from smsim.errors import InputError, SmsimWarning
from smsim.io.atomic import PARTIAL, replacing
from smsim.storage.block import Block, Raised, Receipt
from smsim.storage.block_file import Damaged, load_block, save_block
from smsim.storage.record import FORMAT_VERSION, NewerFormat, Record, Shard, check_format, versions
from smsim.storage.results import MANIFEST, RESULTS, ResultsFile, block_rows
from smsim.storage.writing import write_results

WITNESS = "witness.npz"
AFRESH = "add --fresh to discard the stored work, or choose another --out"
_BLOCK_NAMES = f"blocks/{'[0-9]' * 10}-{'[0-9]' * 10}.npz"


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
                study, model = dict(table["study"]), dict(table["model"])
                record = Record(study, model, Shard.parse(table["shard"]))
                if record.fingerprint == table["fingerprint"]:
                    files = (Path(os.path.abspath(folder / name)) for name in table["study_file"])
                    file = next(filter(Path.exists, files), None)
                    return cls(record, table["versions"], file, table.get("code"))
            except NewerFormat:
                raise
            except ValueError:
                pass
        with suppress(Damaged):
            results = ResultsFile.open(folder / RESULTS)
            return cls(results.record, results.versions, None)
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
            "study": self.record.study,
            "model": self.record.model,
        }
        with replacing(folder / MANIFEST) as draft:
            draft.write_text(json.dumps(table) + "\n", encoding="utf-8")


@contextmanager
def claim(folder: Path, record: Record, fresh: bool = False) -> Iterator[None]:
    """Keep other runs out of `folder`. One that is busy, or another study's, is left untouched.

    With `fresh`, what smsim has stored there is discarded, whatever study it is of.
    """
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder}: this is a file; name a folder for the results")
    _refuse_another_study(folder, None if fresh else record)
    lock = FileLock(folder / "run.lock", timeout=0)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock.acquire()
    except Timeout:
        raise InputError(
            f"{folder}: another run is using this folder; wait for it, or choose another --out"
        ) from None
    except (PermissionError, NotADirectoryError) as error:
        raise InputError(f"{folder}: {error.strerror}; choose another --out") from None
    try:
        if fresh:
            Store(folder, record).discard()
        _refuse_another_study(folder, record)
        yield
    finally:
        lock.release()


def _refuse_another_study(folder: Path, record: Record | None) -> None:
    """With no `record`, any study of smsim's will do."""
    manifest = Manifest.read(folder)
    if manifest is not None:
        if record is not None:
            _refuse_differences(folder, record, manifest.record)
        return
    if (folder / RESULTS).exists():
        mend = "choose another --out, or delete the file"
        raise InputError(f"{folder}: its {RESULTS} is damaged or not from smsim; {mend}")
    for path in folder.glob(_BLOCK_NAMES):
        with suppress(Damaged):
            if record is not None and load_block(path)[1] != record.fingerprint:
                raise InputError(f"{folder}: it holds blocks of a different study; {AFRESH}")


def _refuse_differences(folder: Path, record: Record, held: Record) -> None:
    if differences := record.differences(held):
        raise InputError(
            f"{folder}: it holds a different study ({'; '.join(differences)}); {AFRESH}"
        )
    if held.shard != record.shard:
        there, here = (
            f"shard {shard}" if shard.parts > 1 else "the whole study"
            for shard in (held.shard, record.shard)
        )
        raise InputError(f"{folder}: it holds {there}, not {here}; give each its own --out")


@dataclass(frozen=True, eq=False)
class Piece(Receipt):
    """Stored replications without a gap, in a block file or in the results file."""

    read: Callable[[], Block]


@dataclass(eq=False)
class Store:
    """The stored work of a claimed folder."""

    folder: Path
    record: Record
    study_file: Path | None = None
    code: str | None = None
    durable: bool = True
    finished: ResultsFile | None = None
    pieces: list[Piece] = field(default_factory=list)
    raised: set[Raised] = field(default_factory=set)
    _announced: bool = False

    def scan(self) -> None:
        """Read through all that is stored, and note what is sound. Nothing is changed."""
        self.finished, self.pieces, self.raised = None, [], set()
        damaged = []
        if (self.folder / RESULTS).exists() and not self._scan_results():
            damaged.append(RESULTS)
        for path in sorted(self.folder.glob(_BLOCK_NAMES)):
            try:
                self._note(Receipt.of(self._load(path), path), partial(self._load, path))
            except Damaged:
                damaged.append(f"blocks/{path.name}")
        if damaged:
            names = ", ".join(damaged[:5]) + (", ..." if len(damaged) > 5 else "")
            message = f"{self.folder}: damaged work in {names} will be made again"
            warnings.warn(message, SmsimWarning, stacklevel=2)

    def have(self) -> Bools:
        """For each replication of the record, whether it is stored."""
        have = np.zeros(len(self.record.replications), dtype=bool)
        for piece in self.pieces:
            first, last = piece.replications[[0, -1]] // self.record.shard.parts
            have[first : last + 1] = True
        return have

    def count(self) -> int:
        """The number of stored replications."""
        held = [piece.replications for piece in self.pieces]
        return len(np.unique(np.concatenate(held))) if held else 0

    def examples(self) -> Iterator[Block]:
        """The first stored replication without an exception, and the first with one."""
        failed = [entry.replication for entry in self.raised]
        for raised in (False, True):
            for piece in self.pieces:
                if len(rows := np.flatnonzero(np.isin(piece.replications, failed) == raised)):
                    yield piece.read().select(rows[:1])
                    break

    def fetch(self, replication: int) -> Block | None:
        """One replication, if it is stored and sound. The folder need not be claimed or scanned."""
        with suppress(Damaged):
            results = ResultsFile.open(self.folder / RESULTS)
            if replication in (held := results.record.replications):
                block = results.read(slice(held.index(replication), held.index(replication) + 1))
                return block if results.sound(block).all() else None
        for path in self.folder.glob(_BLOCK_NAMES):
            first, last = map(int, path.stem.split("-"))
            with suppress(Damaged):
                if first <= replication <= last:
                    block = self._load(path)
                    return block.select(block.replications == replication) or None
        return None

    def save(self, block: Block) -> Receipt:
        """Write a block's file. A forked worker may do this, and leave `add` to its parent."""
        self._announce()
        first, last = block.replications[[0, -1]]
        path = self.folder / "blocks" / f"{first:010d}-{last:010d}.npz"
        path.parent.mkdir(exist_ok=True)
        save_block(path, block, self.record.fingerprint)
        return Receipt.of(block, path)

    def add(self, work: Block | Receipt) -> None:
        """Store a block, or take note of one that is saved."""
        receipt = self.save(work) if isinstance(work, Block) else work
        self._note(receipt, partial(self._load, receipt.path))

    def add_witness(self, block: Block) -> None:
        """Store a replication that every shard makes, by which `merge` tells that they agree."""
        save_block(self.folder / WITNESS, block, self.record.fingerprint)

    def finish(self, frames: Mapping[str, xr.Dataset]) -> None:
        """Write results.nc, and delete the blocks that it then holds."""
        self._announce()
        wanted = self.record.replications
        pieces = [piece for piece in self.pieces if piece.replications[0] in wanted]
        blocks = (piece.read().select(slice(_within(piece, wanted))) for piece in pieces)
        columns = {column for piece in pieces for column in piece.columns}
        with replacing(self.folder / RESULTS, self.durable) as draft:
            write_results(draft, self.record, versions(), frames, columns, self.raised, blocks)
        beyond = {piece.path for piece in self.pieces if piece.replications[-1] not in wanted}
        self._delete_blocks(keep=beyond)

    def drop_draft(self) -> None:
        """Free the room of a results file that a killed run left half written."""
        (self.folder / (RESULTS + PARTIAL)).unlink(missing_ok=True)

    def abandon(self) -> None:
        """Give up a study that has no results yet, so that a mended one can have the folder."""
        if not (self.folder / RESULTS).exists():
            self._delete_blocks(keep=set())
            for name in (MANIFEST, WITNESS):
                (self.folder / name).unlink(missing_ok=True)

    def discard(self) -> None:
        """Delete the stored work and its verdict. The manifest goes last."""
        if Manifest.read(self.folder) is not None:
            for name in ("summary.csv", "verdict.json", RESULTS):
                (self.folder / name).unlink(missing_ok=True)
        self.abandon()

    def _scan_results(self) -> bool:
        """Note the sound rows of results.nc, and say whether that is all of them."""
        whole = True
        try:
            results = ResultsFile.open(self.folder / RESULTS)
            _refuse_differences(self.folder, self.record, results.record)
            held = results.record.study["replications"]
            if held > self.record.study["replications"]:
                study = {**self.record.study, "replications": held}
                self.record = replace(self.record, study=study)
            step = block_rows(results.replication_bytes)
            for start in range(0, len(results.record.replications), step):
                block = results.read(slice(start, start + step))
                sound = results.sound(block)
                whole &= bool(sound.all())
                for run in runs(sound):
                    read = partial(results.read, slice(start + run.start, start + run.stop))
                    rows = block.select(slice(run.start, run.stop))
                    self._note(Receipt.of(rows, results.path), read)
        except Damaged:
            return False
        self.finished = results if whole else None
        return whole

    def _load(self, path: Path) -> Block:
        block, fingerprint = load_block(path)
        if fingerprint != self.record.fingerprint:
            raise Damaged(path)
        return block

    def _note(self, receipt: Receipt, read: Callable[[], Block]) -> None:
        self.pieces.append(Piece(**vars(receipt), read=read))
        self.raised.update(receipt.raised)

    def _announce(self) -> None:
        """The folder becomes this study's with its first stored work, and no sooner."""
        if not self._announced:
            Manifest(self.record, versions(), self.study_file, self.code).write(self.folder)
            self._announced = True

    def _delete_blocks(self, keep: set[Path]) -> None:
        for pattern in (_BLOCK_NAMES, _BLOCK_NAMES + PARTIAL):
            for path in set(self.folder.glob(pattern)) - keep:
                path.unlink()
        with suppress(OSError):
            (self.folder / "blocks").rmdir()


def _within(piece: Piece, wanted: range) -> int:
    return int(np.searchsorted(piece.replications, wanted.stop))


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
