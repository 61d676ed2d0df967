"""Running a study in a folder: from what is stored there to results.nc."""

from __future__ import annotations

import json
import shlex
import sys
import warnings
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from threadpoolctl import threadpool_limits

from smsim.errors import InputError, SmsimWarning
from smsim.estimators.intervals import RESAMPLED
from smsim.limits import check_disk, check_memory
from smsim.processes import can_fork
from smsim.progress import progress
from smsim.runner.cluster import cluster_workers, connected
from smsim.runner.folder import Manifest, Store, claim, explaining_a_full_disk
from smsim.runner.replication import Replicator, agreeing
from smsim.runner.schedule import Schedule
from smsim.runner.verification import verify
from smsim.runner.workers import forked_workers, fresh_workers
from smsim.storage.block import Block, Raised, Receipt
from smsim.storage.record import Record, Shard
from smsim.study.code_digest import code_digest
from smsim.study.plan import Plan, errors_located_in, resolve_study
from smsim.study.study import Study
from smsim.study.truth import truth_datasets
from smsim.study.user_code import describe_exception, pack

if TYPE_CHECKING:
    import xarray as xr

TRIAL_REPLICATIONS = (
    20  # an estimator that raises on every sample of this many replications stops the run
)
_CALLER = 6  # the frames from a warning at the end of a run up to the call of `smsim.run`
_BYTES_PER_LISTED_SOJOURN = 120  # at the peak, while a continuous sample is sorted for the solver
_BYTES_PER_SUMMARY_ROW = 2000  # some 70 measures, as arrays and then as a table


class EstimatorAlwaysFails(InputError):
    """An estimator raised an exception on every sample of the first replications."""

    def __init__(self, reason: str, advice: str = "") -> None:
        super().__init__(f"{reason} {advice}".rstrip())
        self.reason = reason


@contextmanager
def completed(
    study: Study,
    folder: Path,
    *,
    jobs: int,
    shard: Shard,
    scheduler: str | None,
    scratch: bool,
    fresh: bool,
    show_progress: bool,
) -> Iterator[None]:
    """Bring results.nc in `folder` up to the study, and hold the folder while the block runs.

    The results in a `scratch` folder are meant for the memory, and need not outlast a crash.
    """
    with ExitStack() as held:
        held.enter_context(explaining_a_full_disk())
        with resolve_study(study) as plan, threadpool_limits(1), ExitStack() as stack:
            with errors_located_in(study):
                replicator, record = Replicator(plan), plan.record(shard)
                code = code_digest(plan)
                stored_bytes = _check_cost(plan, replicator, record, scratch)
            check_room = partial(check_disk, folder, replication_bytes=stored_bytes)
            if fresh or Manifest.read(folder) is None:
                check_room(len(record.replications), len(record.replications))
            with errors_located_in(study):
                frames = truth_datasets(plan)
            client = stack.enter_context(connected(scheduler)) if scheduler else None
            held.enter_context(claim(folder, record, fresh))
            store = Store(folder, record, study.file, code, durable=not scratch)
            store.scan()
            verify(store, replicator)
            if show_progress and (stored := int(store.have().sum())):
                total = len(store.record.replications)
                print(f"{stored:,} of {total:,} replications were already stored", file=sys.stderr)
            if not _is_finished(store, record, frames):
                store.drop_draft()
                count = len(store.record.replications)
                check_room(count, max(count - store.count(), 0))
                try:
                    _fill(store, plan, replicator, jobs, client, show_progress)
                except EstimatorAlwaysFails:
                    store.abandon()  # Only now has every worker stopped writing.
                    raise
                store.finish(frames)
            if shard.parts > 1:
                store.add_witness(replicator.one(0))
        _tell_of(store, record)
        yield


def _check_cost(plan: Plan, replicator: Replicator, record: Record, in_memory: bool) -> int:
    """Refuse what could never finish, and give the bytes that a stored replication takes."""
    design, count = replicator.design, len(record.replications)
    if not count:
        raise InputError(
            f"shard {record.shard} of {plan.study.replications} replications has none; "
            "take fewer shards"
        )
    horizon, paths = design.sizes[-1]
    design.sampler.check(horizon, paths, kept=design.with_paths)
    if not plan.study.model.discrete:
        sojourns = paths * (1 + design.sampler.expected_jumps(horizon))
        what = f"the {sojourns:.2g} sojourns of one replication"
        check_memory(sojourns * _BYTES_PER_LISTED_SOJOURN, what, "shorten the largest horizon")
    if design.with_paths and plan.study.model.emissions is not None:
        what = f"the {paths * horizon:.2g} observations of one replication"
        check_memory(paths * horizon * 24, what, "shorten the largest horizon")
    stored = sum(name in RESAMPLED for name in plan.study.intervals)
    size = replicator.replication_bytes * (1 + stored)
    check_memory(size * 4, "one replication", "take fewer times, levels or horizons")
    if not in_memory and record.shard.parts == 1:
        rows = replicator.replication_bytes // 16 * len(plan.study.intervals)
        what = f"the {rows:,} rows of the summary"
        check_memory(rows * _BYTES_PER_SUMMARY_ROW, what, "take fewer times, levels or horizons")
    if in_memory:
        check_memory(size * count, f"{count:,} replications", "give `out`, a folder for them")
    return size


def _is_finished(store: Store, record: Record, frames: Mapping[str, xr.Dataset]) -> bool:
    results = store.finished
    if results is None or any(piece.path != results.path for piece in store.pieces):
        return False
    if json.dumps(results.record.study, sort_keys=True) != json.dumps(
        store.record.study, sort_keys=True
    ) or (results.record.model != record.model):
        return False
    return all(frame.equals(frames[name]) for name, frame in results.frames().items())


def _fill(
    store: Store, plan: Plan, replicator: Replicator, jobs: int, client: Any, show_progress: bool
) -> None:
    """Make the replications that the store lacks."""
    wanted, have = store.record.replications, store.have()
    with progress(len(wanted), "Replications", show_progress, int(have.sum())) as advance:

        def keep(block: Block | Receipt) -> None:
            store.add(block)
            advance(len(block))
            if (
                block.replications[0] in wanted[:TRIAL_REPLICATIONS]
                and have[:TRIAL_REPLICATIONS].all()
            ):
                _stop_if_always_failing(store, replicator)

        schedule = Schedule(replicator, wanted, have, keep)
        if client is not None and not have.all():
            start = partial(agreeing, plan, replicator.one(wanted[0]))
            schedule.work_on(partial(cluster_workers, _packed(start), client))
        forking = can_fork() and not plan.has_users_code
        schedule.work_here(jobs, forking)
        if have.all():
            return
        jobs = max(2, min(jobs, int((~have).sum())))
        if forking:
            return schedule.work_on(partial(forked_workers, replicator, store.save, jobs))
        try:
            payload = _packed(partial(Replicator, plan))
        except InputError as error:
            warnings.warn(f"{error}; running in one process", SmsimWarning, stacklevel=2)
            schedule.work_here(1)
        else:
            schedule.work_on(partial(fresh_workers, payload, jobs))


def _packed(start: Callable[[], Replicator]) -> bytes:
    try:
        return pack(start)
    except Exception as error:
        raise InputError(
            f"the study cannot be sent to workers ({describe_exception(error)}), so keep locks "
            "and open files out of what its functions refer to"
        ) from error


def _stop_if_always_failing(store: Store, replicator: Replicator) -> None:
    first = store.record.replications[:TRIAL_REPLICATIONS]
    if len(first) < min(TRIAL_REPLICATIONS, store.record.study["replications"]):
        return
    raised = sorted(entry for entry in store.raised if entry.replication in first)
    for label, count in Counter(entry.estimator for entry in raised).items():
        if count == len(first) * len(replicator.design.sizes):
            example = next(entry for entry in raised if entry.estimator == label)
            file, number = store.study_file, example.replication
            call = f"smsim.replay(study, {number})"
            command = f"smsim replay {shlex.quote(str(file))} --replication {number}"
            raise EstimatorAlwaysFails(
                f"estimator {label!r} raised an exception on every sample of the first "
                f"{len(first)} replications, so the run is stopped. {_first(example)}.",
                f"For a traceback, run `{command if file else call}`",
            )


def _tell_of(store: Store, asked: Record) -> None:
    count = store.record.study["replications"]
    if count != asked.study["replications"]:
        message = f"{store.folder} already holds {count:,} replications; all of them are kept"
        warnings.warn(message, SmsimWarning, stacklevel=_CALLER)
    for label in asked.labels:
        own = [e for e in store.raised if e.estimator == label and e.replication < count]
        if own:
            warnings.warn(
                f"estimator {label!r} raised an exception in "
                f"{len({entry.replication for entry in own}):,} of "
                f"{len(store.record.replications):,} replications, where its estimates are NaN. "
                f"{_first(min(own))}. `smsim replay` makes one again",
                SmsimWarning,
                stacklevel=_CALLER,
            )


def _first(entry: Raised) -> str:
    return f"The first, in replication {entry.replication}, was {entry.message}"
