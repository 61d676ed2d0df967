"""What a run says of its estimators' exceptions, and when they stop it."""

from __future__ import annotations

import os
import shlex
import subprocess
import warnings
from collections import Counter
from collections.abc import Mapping, Sequence

from smsim.errors import InputError, SmsimWarning, for_caller
from smsim.runner.schedule import Job
from smsim.runner.store import Store
from smsim.runner.watch import is_crash
from smsim.storage.block import Raised

# An estimator that raises on every sample of this many replications stops the run.
TRIAL_REPLICATIONS = 20
TRIAL_CRASHES = 6  # the same for crashes and overruns, each of which costs seconds


class EstimatorAlwaysFails(InputError):
    """An estimator raised an exception on every sample of the first replications."""

    def __init__(self, reason: str, advice: str = "") -> None:
        super().__init__(f"{reason} {advice}".rstrip())
        self.reason = reason


def stop_if_always_failing(jobs: Mapping[Store, Job]) -> None:
    """Raise if some estimator has failed throughout the first replications of every scenario."""
    store, job = next(iter(jobs.items()))
    for label, count in _always_failing(store, job).items():
        if all(label in _always_failing(*pair) for pair in jobs.items()):
            example = min(entry for entry in store.raised if entry.estimator == label)
            raise EstimatorAlwaysFails(
                f"estimator {label!r} raised an exception on every sample of the first {count} "
                f"replications{' of every scenario' * bool(job.label)}, so the run is stopped. "
                f"{_first(example, job)}.",
                f"For a traceback, run `{_replay_command(job, example.replication)}`",
            )


def _always_failing(store: Store, job: Job) -> dict[str, int]:
    """The estimators that fail the trial, each with the number of replications in it."""
    found: dict[str, int] = {}
    for trial, crashes_only in ((TRIAL_CRASHES, True), (TRIAL_REPLICATIONS, False)):
        first = store.record.replications[:trial]
        if len(first) >= min(trial, store.record.study["replications"]):
            raised = [entry for entry in store.raised if entry.replication in first]
            counts = Counter(e.estimator for e in raised if is_crash(e) or not crashes_only)
            every = len(first) * len(job.replicator.design.sizes)
            found |= {label: len(first) for label in sorted(counts) if counts[label] == every}
    return found


def tell_of_exceptions(jobs: Mapping[Store, Job], stacklevel: int) -> None:
    """Warn once of each estimator that raised any."""
    total = sum(len(store.record.replications) for store in jobs)
    entries = [
        (number, entry, job)
        for number, (store, job) in enumerate(jobs.items())
        for entry in sorted(store.raised)
        if entry.replication in store.record.replications
    ]
    for label in dict.fromkeys(entry.estimator for _, entry, _ in entries):
        own = [each for each in entries if each[1].estimator == label]
        count = len({(number, entry.replication) for number, entry, _ in own})
        warnings.warn(
            f"estimator {label!r} raised an exception in {count:,} of {total:,} replications, "
            f"where its estimates are NaN. {_first(*own[0][1:])}. "
            f"`{for_caller('smsim.replay', 'smsim replay')}` repeats one of them",
            SmsimWarning,
            stacklevel=stacklevel,
        )


def as_typed(words: Sequence[str], windows: bool = os.name == "nt") -> str:
    """A command as this system's shell needs it quoted."""
    return subprocess.list2cmdline(words) if windows else shlex.join(words)


def _replay_command(job: Job, replication: int) -> str:
    file = job.plan.study.file
    if file is None:
        return f"smsim.replay(study, {replication}{', scenario=0' * bool(job.label)})"
    scenario = ["--scenario", "0"] * bool(job.label)
    return as_typed(["smsim", "replay", str(file), "--replication", str(replication), *scenario])


def _first(entry: Raised, job: Job) -> str:
    where = f" of the scenario {job.label}" if job.label else ""
    return f"The first, in replication {entry.replication}{where}, was {entry.message}"
