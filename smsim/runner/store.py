"""The stored replications of one scenario: in block files, or in rows of results.nc."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

import numpy as np

from smsim.arrays import Bools, Ints, runs
from smsim.runner.folder import BLOCK_NAMES
from smsim.storage.block import Block, Column, Raised
from smsim.storage.block_file import Damaged, load_block, save_block
from smsim.storage.record import Record
from smsim.storage.results import ResultsFile, block_rows


@dataclass(frozen=True, eq=False)
class Piece:
    """Stored replications without a gap, in a block file or in the results file."""

    path: Path
    replications: Ints
    columns: tuple[Column, ...]
    read: Callable[[], Block]


@dataclass(eq=False)
class Store:
    """`folder` has the scenario's blocks. `finished` is its part of results.nc, if sound."""

    folder: Path
    record: Record
    finished: ResultsFile | None = None
    pieces: list[Piece] = field(default_factory=list)
    raised: set[Raised] = field(default_factory=set)

    def scan(self, results: ResultsFile | None) -> list[Path]:
        """Read through all that is stored, note what is sound, and list the damaged files."""
        self.finished, self.pieces, self.raised = None, [], set()
        damaged = [results.path] if results and not self._scan_results(results) else []
        for path in sorted(self.folder.glob(BLOCK_NAMES)):
            try:
                self._note(self._load(path), path, partial(self._load, path))
            except Damaged:
                damaged.append(path)
        return damaged

    def have(self, wanted: range | None = None) -> Bools:
        """For each replication of the record, or of `wanted`, whether it is stored."""
        have = np.zeros(len(wanted or self.record.replications), dtype=bool)
        for piece in self.pieces:
            first, last = piece.replications[[0, -1]] // self.record.shard.parts
            have[first : last + 1] = True
        return have

    def span(self) -> range:
        """The replications up to the last that is stored, which may be past those of the record."""
        last = max((int(piece.replications[-1]) for piece in self.pieces), default=-1)
        return self.record.shard.of(last + 1)

    def columns(self) -> set[Column]:
        """The arrays that any replication of the record has."""
        return {column for piece in self._wanted() for column in piece.columns}

    def blocks(self, chosen: Bools | None = None) -> Iterator[Block]:
        """The stored replications of the record, or the `chosen` ones among them, each once."""
        missing = np.ones(len(self.record.replications), bool) if chosen is None else chosen.copy()
        for piece in self._wanted():
            first = int(piece.replications[0]) // self.record.shard.parts
            rows = missing[first : first + len(piece.replications)]
            if rows.any():
                block = piece.read()
                yield from (block.select(slice(run.start, run.stop)) for run in runs(rows))
                rows[:] = False

    def beyond(self) -> set[Path]:
        """The block files with replications that the record does not ask for."""
        wanted = self.record.replications
        return {piece.path for piece in self.pieces if int(piece.replications[-1]) not in wanted}

    def fetch(self, replication: int, results: ResultsFile | None) -> Block | None:
        """One replication, if it is stored and sound. The folder need not be claimed or scanned."""
        with suppress(Damaged):
            if results and replication in (held := results.record.replications):
                block = results.read(slice(held.index(replication), held.index(replication) + 1))
                return block if results.sound(block).all() else None
        for path in self.folder.glob(BLOCK_NAMES):
            first, last = map(int, path.stem.split("-"))
            with suppress(Damaged):
                if first <= replication <= last:
                    block = self._load(path)
                    return block.select(block.replications == replication) or None
        return None

    def add(self, block: Block) -> None:
        """Write a block's file."""
        first, last = block.replications[[0, -1]]
        path = self.folder / "blocks" / f"{first:010d}-{last:010d}.npz"
        path.parent.mkdir(exist_ok=True)
        save_block(path, block, self.record.fingerprint)
        self._note(block, path, partial(self._load, path))

    def _wanted(self) -> list[Piece]:
        wanted = self.record.replications
        return [piece for piece in self.pieces if int(piece.replications[0]) in wanted]

    def _scan_results(self, results: ResultsFile) -> bool:
        """Note the sound rows of results.nc, and say whether that is all of them."""
        held, whole = results.record.study["replications"], True
        if held > self.record.study["replications"]:
            self.record = self.record.with_replications(held)
        step = block_rows(results.replication_bytes)
        try:
            for start in range(0, len(results.record.replications), step):
                block = results.read(slice(start, start + step))
                sound = results.sound(block)
                whole &= bool(sound.all())
                for run in runs(sound):
                    read = partial(results.read, slice(start + run.start, start + run.stop))
                    self._note(block.select(slice(run.start, run.stop)), results.path, read)
        except Damaged:
            return False
        self.finished = results if whole else None
        return whole

    def _load(self, path: Path) -> Block:
        block, fingerprint = load_block(path)
        if fingerprint != self.record.fingerprint:
            raise Damaged(path)
        return block

    def _note(self, block: Block, path: Path, read: Callable[[], Block]) -> None:
        self.pieces.append(Piece(path, block.replications, tuple(block.values), read))
        self.raised.update(block.raised)
