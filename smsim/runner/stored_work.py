"""All that a claimed folder has stored of a study, and turning it into results.nc."""

from __future__ import annotations

import json
import shutil
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import count
from pathlib import Path

import xarray as xr

from smsim.errors import SmsimWarning
from smsim.io.atomic import PARTIAL, replacing
from smsim.runner.draft import Draft
from smsim.runner.folder import (
    BLOCK_NAMES,
    SCENARIOS,
    WITNESS,
    Manifest,
    delete_blocks,
    delete_unfinished,
    refuse_differences,
    scenario_folder,
)
from smsim.runner.store import Store
from smsim.storage.block import Block
from smsim.storage.block_file import Damaged, save_block
from smsim.storage.record import Record, ScenarioRecord, versions
from smsim.storage.results import MANIFEST, RESULTS, ResultsFile, stored_frames
from smsim.storage.writing import Frames

AHEAD_BYTES = 32 << 20  # With less, writing it all at the end takes no time worth saving.


class StoredWork:
    """`stores` has one store for each scenario. Scenarios that are the same study share theirs.

    `study_file` and `code` go into the manifest. Work that is not `durable` need not outlast a
    power cut.
    """

    def __init__(
        self, folder: Path, record: Record, study_file: Path | None, code: str, durable: bool
    ) -> None:
        self.folder, self.asked, self.durable = folder, record, durable
        self._manifest = Manifest(record, versions(), study_file, code)
        shared = {
            own.fingerprint: Store(scenario_folder(folder, own) if record.grid else folder, own)
            for _, own in record.scenarios
        }
        self.stores = [shared[own.fingerprint] for _, own in record.scenarios]
        self.distinct = list(shared.values())
        self._announced: set[Path] = set()
        self._draft: Draft | None = None
        self._frames_ahead: Sequence[Frames] | None = None
        self._new_bytes = 0
        self.scan()

    @property
    def code(self) -> str | None:
        return self._manifest.code

    @property
    def record(self) -> Record:
        """The study that was asked for, with the replications that each scenario now has."""
        pairs = zip(self.asked.scenarios, self.stores, strict=True)
        return Record.of_scenarios([ScenarioRecord(one.factors, s.record) for one, s in pairs])

    def scan(self) -> None:
        """Read through all that is stored, and note what is sound. No work is lost or changed."""
        self.before, self.files, damaged = Manifest.read(self.folder), [], set()
        if (self.folder / RESULTS).exists():
            try:
                self.files = ResultsFile.open(self.folder / RESULTS)
            except Damaged:
                damaged.add(self.folder / RESULTS)
        if self.files and not self.asked.grid:
            refuse_differences(self.folder, self.asked, self.files[0].whole)
        if self.asked.grid and self.before and not self.before.record.grid:
            self._move_blocks_into_the_grid(self.before)
        finished = {file.record.fingerprint: file for file in self.files}
        for store in self.distinct:
            damaged.update(store.scan(finished.get(store.record.fingerprint)))
        if names := sorted(path.relative_to(self.folder).as_posix() for path in damaged):
            listed = ", ".join(names[:5]) + (", ..." if names[5:] else "")
            message = f"{self.folder}: damaged work in {listed} will be made again"
            warnings.warn(message, SmsimWarning, stacklevel=2)

    def made_by(self, store: Store) -> Manifest | None:
        """The manifest that says which code and which releases made a scenario's stored work."""
        own = Manifest.read(store.folder) if self.asked.grid else None
        return own or self.before

    def add(self, store: Store, block: Block) -> None:
        """Store a block. The folder becomes this study's with its first, and no sooner."""
        self._announce()
        if store.folder not in self._announced:
            store.folder.mkdir(parents=True, exist_ok=True)
            replace(self._manifest, record=store.record).write(store.folder)
            self._announced.add(store.folder)
        store.add(block)
        self._new_bytes += block.nbytes
        try:
            if self._frames_ahead is not None and self._new_bytes > AHEAD_BYTES:
                frames, self._frames_ahead = self._frames_ahead, None
                self._draft = self._new_draft(frames, block)
            if block.raised:
                self.drop_draft()
            elif self._draft is not None:
                self._draft.add(store, block)
                if self._draft.is_behind:
                    self._draft.catch_up()
        except OSError:  # The blocks are what counts. `finish` tries again, and tells of it.
            self.drop_draft()

    def write_ahead(self, frames: Sequence[Frames]) -> None:
        """Write the blocks of a large run into results.nc too, while the workers make the next.

        The file is laid out after `AHEAD_BYTES` of them. If a later one has an exception or
        another interval, `finish` lays it out again.
        """
        self._frames_ahead = frames

    def add_reference(self, block: Block) -> None:
        """Store a replication that every shard makes, by which `merge` tells that they agree."""
        save_block(self.folder / WITNESS, block, self.stores[0].record.fingerprint)

    def has_all(self) -> bool:
        """Whether results.nc is of this very study, with nothing to add or to repair."""
        if not self.files or any(store.finished is None for store in self.distinct):
            return False
        if any(piece.path != self.files[0].path for s in self.distinct for piece in s.pieces):
            return False
        held, asked = self.files[0].whole.tables(), self.record.tables()
        return json.dumps(held, sort_keys=True) == json.dumps(asked, sort_keys=True)

    def frames_as_stored(self, frames: Sequence[Frames]) -> Iterator[tuple[xr.Dataset, xr.Dataset]]:
        """Each quantity's truth and labels as results.nc has them, and as they are now."""
        held = stored_frames(self.folder / RESULTS) if self.files else []
        for store, now in zip(self.stores, frames, strict=True):
            if store.finished is not None:
                old = held[store.finished.scenario or 0]
                yield from ((old[name], frame) for name, frame in now.items())

    def finish(self, frames: Sequence[Frames]) -> None:
        """Write results.nc."""
        self._announced.discard(self.folder)  # The number of replications may have grown.
        self._announce()
        if self._draft is None or not self._draft.fits():
            self.drop_draft()
            self._draft = self._new_draft(frames)
        self._draft.finish()

    def drop_blocks(self) -> None:
        """Delete the blocks that results.nc holds after `finish`."""
        for store in self.distinct:
            delete_blocks(store.folder, keep=store.beyond())

    def drop_draft(self) -> None:
        """Free the room of a results file that this run, or a killed one, left half written."""
        draft, self._draft = self._draft, None
        if draft is not None:
            draft.discard()
        (self.folder / (RESULTS + PARTIAL)).unlink(missing_ok=True)

    def abandon(self) -> None:
        """Give up a study that has no results yet, so that a mended one can have the folder."""
        self.drop_draft()
        if not (self.folder / RESULTS).exists():
            delete_unfinished(self.folder)

    def keep_a_copy(self, release: str) -> Path:
        """Copy results.nc to a name with the `release` that made it."""
        kept = self._free_name(RESULTS, release)
        with replacing(kept, durable=True) as draft:
            shutil.copyfile(self.folder / RESULTS, draft)
        return kept

    def set_aside(self, release: str) -> list[Path]:
        """Give all stored work names with the `release` that made it, and start with none."""
        kept = []
        for name in ("blocks", SCENARIOS, RESULTS):
            if (self.folder / name).exists():
                kept.append((self.folder / name).rename(self._free_name(name, release)))
                if kept[-1].is_dir() and (self.folder / MANIFEST).exists():
                    shutil.copy(self.folder / MANIFEST, kept[-1])
        self.scan()
        return kept

    def _new_draft(self, frames: Sequence[Frames], first: Block | None = None) -> Draft:
        path, usual = self.folder / RESULTS, first.values if first else ()
        return Draft(path, self.durable, self.record, self.stores, frames, usual)

    def _free_name(self, name: str, release: str) -> Path:
        path = self.folder / name
        tags = (f"-smsim-{release}" + f"-{k}" * (k > 1) for k in count(1))
        names = (path.with_name(f"{path.stem}{tag}{path.suffix}") for tag in tags)
        return next(free for free in names if not free.exists())

    def _announce(self) -> None:
        if self.folder not in self._announced:
            self._keep_dropped_scenarios()
            replace(self._manifest, record=self.record).write(self.folder)
            self._announced.add(self.folder)

    def _keep_dropped_scenarios(self) -> None:
        """Those that only results.nc has become blocks, in case the grid gets them back."""
        asked = {store.record.fingerprint for store in self.distinct}
        for file in self.files:
            if file.record.fingerprint not in asked:
                asked.add(file.record.fingerprint)
                store = Store(scenario_folder(self.folder, file.record), file.record)
                store.folder.mkdir(parents=True, exist_ok=True)
                if Manifest.read(store.folder) is None and self.before is not None:
                    replace(self.before, record=file.record).write(store.folder)
                store.scan(file)
                for piece in [piece for piece in store.pieces if piece.path == file.path]:
                    store.add(piece.read())
        self.files = [file for file in self.files if any(s.finished is file for s in self.distinct)]

    def _move_blocks_into_the_grid(self, before: Manifest) -> None:
        """The folder's study has become one scenario of a grid."""
        if (self.folder / "blocks").is_dir():
            home = scenario_folder(self.folder, before.record)
            home.mkdir(parents=True, exist_ok=True)
            before.write(home)
            (home / "blocks").mkdir(exist_ok=True)
            for path in self.folder.glob(BLOCK_NAMES):
                path.replace(home / "blocks" / path.name)
            delete_blocks(self.folder)
