"""Running a study in a folder: from what is stored there to results.nc."""

from __future__ import annotations

import sys
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from threadpoolctl import threadpool_limits

from smsim.errors import SmsimWarning, option
from smsim.limits import check_disk, check_memory
from smsim.processes import printing_to_stderr
from smsim.progress import progress
from smsim.runner.cluster import connected
from smsim.runner.cost import check_cost
from smsim.runner.exceptions import EstimatorAlwaysFails, stop_if_always_failing, tell_of_exceptions
from smsim.runner.folder import Manifest, claim, explaining_a_full_disk
from smsim.runner.replication import Replicator
from smsim.runner.schedule import Backlog, Job, Schedule
from smsim.runner.store import Store
from smsim.runner.stored_work import StoredWork
from smsim.runner.timing import add_times
from smsim.runner.verification import verify
from smsim.runner.watch import ACTIVE, is_crash, take_calls
from smsim.storage.block import Block, join
from smsim.storage.record import Record, ScenarioRecord, Shard, label_of
from smsim.storage.writing import Frames, as_tree
from smsim.study.code_digest import code_digest
from smsim.study.plan import errors_located_in, resolve_scenarios
from smsim.study.study import Study
from smsim.study.truth import truth_datasets

if TYPE_CHECKING:
    import xarray as xr

_IN_MEMORY_BYTES = 64 << 20
_CALLER = 6  # the frames from a warning at the end of a run up to the call of `smsim.run`


class StoppingRule(NamedTuple):
    """The numbers of replications at which to look, and whether a scenario's results will do."""

    looks: Sequence[int]
    is_settled: Callable[[xr.DataTree], bool]


@dataclass(frozen=True)
class Settings:
    """How a study is run. None of this changes a number.

    The results in a `scratch` folder are meant for the memory, and need not outlast a crash. An
    `isolated` run calls a user's code in worker processes only. One that goes `to_the_end` does
    not stop for an estimator that always raises.
    """

    jobs: int
    shard: Shard
    scheduler: str | None
    scratch: bool
    fresh: bool
    show_progress: bool
    isolated: bool
    to_the_end: bool
    check_truth: bool


@contextmanager
def run_in_folder(
    study: Study, folder: Path, settings: Settings, rule: StoppingRule | None = None
) -> Iterator[xr.DataTree | None]:
    """Bring results.nc in `folder` up to the study, and hold the folder while the block runs.

    With a `rule`, each scenario gets replications until the rule is content. Small results of a
    scratch folder are handed to the block instead, since a file would take longer than the run.
    """
    with ExitStack() as held:
        held.enter_context(explaining_a_full_disk())
        results = None
        with ExitStack() as stack:
            stack.enter_context(printing_to_stderr())
            plans = stack.enter_context(resolve_scenarios(study))
            stack.enter_context(threadpool_limits(1))
            jobs, records, sizes = [], [], []
            for (factors, _), plan in zip(study.grid, plans, strict=True):
                with errors_located_in(study, label_of(factors)):
                    jobs.append(Job(label_of(factors), plan, Replicator(plan)))
                    record = plan.record(settings.shard)
                    record = record.with_replications(rule.looks[0]) if rule else record
                    records.append(ScenarioRecord(factors, record))
                    sizes.append(check_cost(plan, jobs[-1].replicator, record, settings.scratch))
            record = Record.of_scenarios(records)
            check_room = partial(_check_room, folder, sum(sizes), settings.scratch)
            if settings.fresh or Manifest.read(folder) is None:
                check_room(len(record.replications), len(record.replications))
            frames = list(_truths(study, jobs, settings))
            client = (
                stack.enter_context(connected(settings.scheduler)) if settings.scheduler else None
            )
            held.enter_context(claim(folder, record, settings.fresh))
            work = StoredWork(
                folder, record, study.file, code_digest(plans[0]), not settings.scratch
            )
            by_store = dict(reversed(list(zip(work.stores, jobs, strict=True))))
            by_store = {store: by_store[store] for store in work.distinct}
            schedule = stack.enter_context(_scheduled(work, jobs, settings))
            if not verify(work, by_store, frames, schedule):
                if settings.show_progress:
                    _tell_what_is_stored(work)
                filler = _Filler(work, by_store, schedule, client, check_room, settings)
                stack.callback(work.drop_draft)
                if rule is None and not _is_for_memory(work, sum(sizes), settings):
                    work.write_ahead(frames)
                filler.fill_by(rule, dict(zip(work.stores, frames, strict=True)))
                if _is_for_memory(work, sum(sizes), settings):
                    results = _in_memory(work.stores[0], frames[0])
                    add_times(folder, [job.times for job in jobs])
                elif not (
                    work.has_all() and all(a.equals(b) for a, b in work.frames_as_stored(frames))
                ):
                    work.finish(frames)
                    held.enter_context(_meanwhile(work.drop_blocks))
                    add_times(folder, [job.times for job in jobs])
                if settings.shard.parts > 1:
                    work.add_reference(schedule.one(jobs[0], 0))
        if rule is None and work.record.study["replications"] != record.study["replications"]:
            count = work.record.study["replications"]
            message = f"{folder} already holds {count:,} replications; all of them are kept"
            warnings.warn(message, SmsimWarning, stacklevel=_CALLER - 1)
        tell_of_exceptions(by_store, _CALLER)
        yield results


@dataclass
class _Filler:
    """Makes the replications that the stores lack."""

    work: StoredWork
    jobs: Mapping[Store, Job]
    schedule: Schedule
    client: Any
    check_room: Callable[[int, int], None]
    settings: Settings

    def fill_by(self, rule: StoppingRule | None, frames: Mapping[Store, Frames]) -> None:
        """Fill every store, and under a rule go on with those that are not yet settled."""
        stores = list(self.jobs)
        while stores:
            self._fill(stores)
            stores = [s for s in stores if rule is not None and _go_on(s, frames[s], rule)]

    def _fill(self, stores: Sequence[Store]) -> None:
        have = {store: store.have() for store in stores}
        total, done = sum(map(len, have.values())), sum(int(row.sum()) for row in have.values())
        self.work.drop_draft()
        if not self.work.has_all():
            self.check_room(len(self.work.record.replications), -((done - total) // len(self.jobs)))
        if self.client is not None and done < total:
            first = stores[0]
            self.schedule.use_cluster(self.client, self.jobs[first], first.record.replications[0])
            self.client = None
        with progress(
            total, "Replications", self.settings.show_progress and done < total, done
        ) as advance:

            def keep(store: Store, block: Block) -> None:
                self.work.add(store, block)
                advance(len(block))
                if block.raised and not self.settings.to_the_end:
                    stop_if_always_failing(self.jobs)

            backlogs = [
                Backlog(self.jobs[s], s.record.replications, have[s], partial(keep, s))
                for s in stores
            ]
            try:
                self.schedule.complete(backlogs)
            except EstimatorAlwaysFails:
                self.schedule.close()
                self.work.abandon()
                raise


@contextmanager
def _meanwhile(chore: Callable[[], None]) -> Iterator[None]:
    """Do on another thread what mostly waits for the disk."""
    with ThreadPoolExecutor(1) as thread:
        done = thread.submit(chore)
        yield
    done.result()


def _is_for_memory(work: StoredWork, replication_bytes: int, settings: Settings) -> bool:
    size = replication_bytes * len(work.record.replications)
    return settings.scratch and not work.asked.grid and size <= _IN_MEMORY_BYTES


def _in_memory(store: Store, frames: Frames) -> xr.DataTree:
    return as_tree(store.record, frames, join(list(store.blocks())))


def _go_on(store: Store, frames: Frames, rule: StoppingRule) -> bool:
    """Whether a scenario needs more replications; if so its record asks for the next look's."""
    later = [look for look in rule.looks if look > store.record.study["replications"]]
    if not later or rule.is_settled(_in_memory(store, frames)):
        return False
    store.record = store.record.with_replications(later[0])
    return True


@contextmanager
def _scheduled(work: StoredWork, jobs: Sequence[Job], settings: Settings) -> Iterator[Schedule]:
    """The run's schedule. Ctrl-C gets a note that says which estimates were being made."""
    notes = work.folder / ACTIVE
    cut_short = list(take_calls(notes))
    crashed = any(is_crash(entry) for store in work.distinct for entry in store.raised)
    users = any(job.plan.has_users_code for job in jobs)
    limited = jobs[0].replicator.time_limit is not None
    isolated = limited or (users and bool(settings.isolated or cut_short or crashed))
    schedule = Schedule(settings.jobs, notes, isolated)
    notes.mkdir(exist_ok=True)
    try:
        yield schedule
    except KeyboardInterrupt as stop:
        schedule.close()
        if calls := list(map(str, take_calls(notes))):
            stop.add_note(f"{' and '.join(calls)} {'were' if calls[1:] else 'was'} running")
        raise
    finally:
        schedule.close()
        take_calls(notes)
        with suppress(OSError):
            notes.rmdir()


def _truths(study: Study, jobs: Sequence[Job], settings: Settings) -> Iterator[Frames]:
    with progress(len(jobs), "Exact answers", settings.show_progress and len(jobs) > 1) as advance:
        for job in jobs:
            with errors_located_in(study, job.label):
                frames = truth_datasets(job.plan, len(jobs), checked=settings.check_truth)
            advance()
            yield frames


def _check_room(folder: Path, size: int, in_memory: bool, count: int, missing: int) -> None:
    """`size` is the bytes that one replication of every scenario takes."""
    if in_memory:
        advice = f"give {option('out')}, a folder for them"
        check_memory(size * count, f"{count:,} replications", advice)
    check_disk(folder, count, missing, size)


def _tell_what_is_stored(work: StoredWork) -> None:
    if stored := sum(int(store.have().sum()) for store in work.stores):
        total = sum(len(store.record.replications) for store in work.stores)
        print(f"{stored:,} of {total:,} replications were already stored", file=sys.stderr)
