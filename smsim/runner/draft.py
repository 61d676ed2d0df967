"""results.nc while it is being written, under its temporary name."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, suppress
from pathlib import Path

import numpy as np

from smsim.io.atomic import flush, replacing
from smsim.runner.store import Store
from smsim.storage.block import Block, Column
from smsim.storage.record import Record, versions
from smsim.storage.writing import Content, Frames, writing_results

# A durable file goes to the disk in parts of about this size, so that little is left to wait for.
FLUSH_BYTES = 32 << 20


class _Discarded(Exception):
    """Thrown into `replacing`, which then deletes the draft."""


class Draft:
    """A file with room for what `stores` hold now, one store for each scenario of `record`.

    A store that is still empty is expected to get the `usual` columns.
    """

    def __init__(
        self,
        path: Path,
        durable: bool,
        record: Record,
        stores: Sequence[Store],
        frames: Sequence[Frames],
        usual: Collection[Column] = (),
    ) -> None:
        self._stores, self.is_behind = stores, True
        self._contents = [
            Content(known, store.columns() or set(usual), set(store.raised))
            for known, store in zip(frames, stores, strict=True)
        ]
        self._missing = {s: np.ones(len(s.record.replications), dtype=bool) for s in stores}
        self._durable, self._unflushed = durable, 0
        self._flushes: list[Future[None]] = []
        with ExitStack() as stack:
            self._file = stack.enter_context(replacing(path, durable))
            self._write = stack.enter_context(
                writing_results(self._file, record, versions(), self._contents)
            )
            self._flusher = stack.enter_context(ThreadPoolExecutor(1))
            self._stack = stack.pop_all()

    def add(self, store: Store, block: Block) -> None:
        """Write a block into every scenario that has this store."""
        for scenario, own in enumerate(self._stores):
            if own is store:
                self._write(scenario, block)
                self._unflushed += block.nbytes
        self._missing[store][block.replications // store.record.shard.parts] = False
        idle = not self._flushes or self._flushes[-1].done()
        if self._durable and self._unflushed > FLUSH_BYTES and idle:
            self._flushes.append(self._flusher.submit(flush, self._file))
            self._unflushed = 0

    def catch_up(self) -> None:
        """Add the stored replications that it lacks."""
        for store, missing in self._missing.items():
            for block in store.blocks(missing):
                self.add(store, block)
        self.is_behind = False

    def fits(self) -> bool:
        """Whether the stores now hold just the intervals and exceptions that it has room for."""
        return all(
            (content.columns, content.raised) == (store.columns(), store.raised)
            for content, store in zip(self._contents, self._stores, strict=True)
        )

    def finish(self) -> None:
        """Complete it, and put it in the place of results.nc."""
        with self._stack:
            self.catch_up()
            # An unwritten row would read as zeros.
            assert not any(missing.any() for missing in self._missing.values())
            for flushed in self._flushes:
                flushed.result()  # The system tells of a failed write only once.

    def discard(self) -> None:
        """Close and delete it, unless it is finished."""
        with suppress(_Discarded), self._stack:
            raise _Discarded
