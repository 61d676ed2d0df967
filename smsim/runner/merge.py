"""Joining the shards of a study into the results that one run would have given."""

from __future__ import annotations

import warnings
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from smsim.errors import InputError, SmsimWarning, option
from smsim.io.atomic import replacing
from smsim.limits import check_disk
from smsim.runner.agreement import require_agreement
from smsim.runner.folder import WITNESS, Manifest
from smsim.storage.block import Block, join
from smsim.storage.block_file import Damaged, load_block
from smsim.storage.record import Record, Shard
from smsim.storage.results import RESULTS, ResultsFile, block_rows, find_results, stored_frames
from smsim.storage.writing import Content, writing_results

_REMAKE = "repeat that shard's command, which makes the damaged part again"


class ShardFile(NamedTuple):
    """The results of one shard, and each scenario's part of them."""

    path: Path
    record: Record
    scenarios: list[ResultsFile]


def open_shards(sources: Sequence[Path]) -> list[ShardFile]:
    """The shards in their order. One message names all that are missing, doubled or foreign."""
    if not sources:
        raise InputError("merge: name the folders of the shards")
    problems, found = [], []
    for source in sources:
        try:
            path = find_results(source)
            scenarios = ResultsFile.open(path)
            found.append(ShardFile(path, scenarios[0].whole, scenarios))
        except Damaged:
            problems.append(f"damaged: {source}; {_REMAKE}")
        except InputError as error:
            problems.append(str(error))
    by_number = defaultdict(list)
    if found:
        kinds = [_foreign(shard.record, found[0].record) for shard in found]
        usual = found[max(range(len(found)), key=lambda k: kinds.count(kinds[k]))].record
        for shard in found:
            if why := _foreign(shard.record, usual):
                problems.append(f"foreign: {shard.path.parent} ({why}); leave it out")
            else:
                by_number[shard.record.shard].append(shard)
        for number, same in by_number.items():
            if len(same) > 1:
                places = " and ".join(str(shard.path.parent) for shard in same)
                problems.append(f"doubled: shard {number} is in {places}; name it once")
        parts = usual.shard.parts
        if absent := [str(s) for n in range(parts) if (s := Shard(n + 1, parts)) not in by_number]:
            names = ", ".join(absent[:50]) + (
                f" and {len(absent) - 50} more" if absent[50:] else ""
            )
            problems.append(f"missing: shard {names}; finish with `smsim run --shard`, and name it")
    if problems:
        raise InputError("\n  ".join(["these shards cannot be merged:", *problems]))
    shards = [by_number[number][0] for number in sorted(by_number)]
    _compare_references(shards)
    return shards


def whole_record(shards: Sequence[ShardFile]) -> Record:
    return shards[0].record.with_shard(Shard())


def merge_shards(shards: Sequence[ShardFile], folder: Path) -> None:
    """Write the whole study's results into a claimed folder."""
    first, record = shards[0], whole_record(shards)
    count, held = len(record.replications), Manifest.read(folder)
    if held and len(held.record.replications) > count:
        raise InputError(
            f"{folder}: it holds {len(held.record.replications):,} replications, and the shards "
            f"only {count:,}; choose another {option('out')}"
        )
    check_disk(folder, count, 0, sum(scenario.replication_bytes for scenario in first.scenarios))
    if held and (differences := record.differences(held.record)):
        raise InputError(
            f"{folder}: it holds another grid ({differences[0]}); choose another {option('out')}"
        )
    contents, versions = [], first.scenarios[0].versions
    for k, frames in enumerate(stored_frames(first.path)):
        parts = [shard.scenarios[k] for shard in shards]
        columns = {column for part in parts for column in part.columns}
        raised = [entry for part in parts for entry in part.raised]
        contents.append(Content(frames, columns, raised))
    with (
        replacing(folder / RESULTS, durable=True) as draft,
        writing_results(draft, record, versions, contents) as write,
    ):
        for k in range(len(contents)):
            for block in _blocks([shard.scenarios[k] for shard in shards]):
                write(k, block)
    origin = Manifest.read(first.path.parent) or Manifest(record, versions, None)
    replace(origin, record=record).write(folder)


def _foreign(record: Record, usual: Record) -> str:
    """Why a shard does not belong with the usual ones; empty if it does."""
    found = usual.differences(record)
    counts = record.study["replications"], usual.study["replications"]
    if counts[0] != counts[1]:
        found.append(f"replications is {counts[0]}, not {counts[1]}")
    if record.shard.parts != usual.shard.parts:
        found.append(f"the number of shards is {record.shard.parts}, not {usual.shard.parts}")
    return "; ".join(found)


def _compare_references(shards: Sequence[ShardFile]) -> None:
    """Every shard also made replication 0, so shards made by different code show it."""
    expected = _read(shards[0].scenarios[0], slice(0, 1))
    manifests = [Manifest.read(shard.path.parent) for shard in shards]
    for shard in shards[1:]:
        folder = shard.path.parent
        try:
            reference, _ = load_block(folder / WITNESS)
        except Damaged:
            message = f"{folder} has no readable {WITNESS}, so it may have been made by other code"
            warnings.warn(message, SmsimWarning, stacklevel=2)
            continue
        require_agreement(
            expected,
            reference,
            shard.record.labels,
            sides=(f"in {shards[0].path.parent}", f"in {folder}"),
            problem=f"foreign: {folder} was made by other code or other libraries",
            remedy="run it again as the others were run",
        )
    if len({manifest.code for manifest in manifests if manifest and manifest.code}) > 1:
        message = "the study's code was edited between the shards; only replication 0 was compared"
        warnings.warn(message, SmsimWarning, stacklevel=2)


def _blocks(shards: Sequence[ResultsFile]) -> Iterator[Block]:
    # With many shards, thin slices of each would mean opening every file very often.
    step = block_rows(shards[0].replication_bytes * len(shards) // min(len(shards), 8))
    for start in range(0, len(shards[0].record.replications), step):
        rest = [shard for shard in shards if start < len(shard.record.replications)]
        yield join([_read(shard, slice(start, start + step)) for shard in rest])


def _read(shard: ResultsFile, rows: slice) -> Block:
    try:
        block = shard.read(rows)
        if shard.sound(block).all():
            return block
    except Damaged:
        pass
    raise InputError(f"{shard.path}: the file is damaged; {_REMAKE}")
