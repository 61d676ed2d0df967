"""Whether stored work is still what the code gives, so that a run may go on with it."""

from __future__ import annotations

import warnings
from collections.abc import Iterator, Mapping, Sequence
from functools import lru_cache, partial
from time import perf_counter

import numpy as np

from smsim.errors import InputError, SmsimWarning, option
from smsim.runner.agreement import ROUNDING, largest_difference, warn_of_rounding
from smsim.runner.folder import Manifest, afresh
from smsim.runner.schedule import Backlog, Job, Schedule
from smsim.runner.store import Piece, Store
from smsim.runner.stored_work import StoredWork
from smsim.runner.watch import TimeLimitExceeded, is_crash
from smsim.storage.block import Block
from smsim.storage.record import versions
from smsim.storage.writing import Frames

RECHECK_SECONDS = 10.0
_TRUTH_ROUNDING = 1e-9  # relative; two releases' exact values may also differ by their errors


class _Disagreement(Exception):
    """Stored work is not what the code gives now, or cannot be shown to be."""


def verify(
    work: StoredWork, jobs: Mapping[Store, Job], frames: Sequence[Frames], schedule: Schedule
) -> bool:
    """Make sure that no stored number is mixed with numbers that other code made.

    A change of the user's code or libraries that changes results is refused. Work of an earlier
    release is never refused: if it is finished it stays as it is, which is what True says, and if
    the run has to go on with numbers that are now different, it is set aside and made again.
    """
    manifests = {store: work.made_by(store) for store in jobs if store.pieces}
    known = [manifest for manifest in manifests.values() if manifest is not None]
    releases = {m.versions["smsim"] for m in known} - {versions()["smsim"]}
    edited = {s for s, m in manifests.items() if m and m.code not in (None, work.code)}
    as_it_is = bool(releases) and not edited and work.has_all()
    in_full = edited if as_it_is or not releases else set(manifests)
    release, checker = min(releases, default=""), _Checker(jobs, schedule, quiet=as_it_is)
    try:
        for store, replication in _examples(list(manifests)):
            checker.check({store: [replication]})
        checker.deadline = perf_counter() + RECHECK_SECONDS
        checker.check({store: None for store in manifests if store in in_full})
        problem = ""
    except _Disagreement as error:
        problem = str(error)
    if not releases:
        if problem:
            cause = _cause(known, bool(edited))
            raise InputError(
                f"{work.folder}: the stored work cannot be mixed with new ({cause}): {problem}; "
                f"undo the change, or {afresh()}"
            )
        return False
    story = f"{work.folder}: the stored work is from smsim {release}"
    if problem and not as_it_is:
        kept = " and ".join(path.name for path in work.set_aside(release))
        _warn(f"{story}, and cannot be mixed with new ({problem}). It is kept as {kept}, and all "
              "replications are computed again")  # fmt: skip
    elif problem := problem or _corrected_truth(work, frames):
        if as_it_is:
            _warn(f"{story} and is returned as it is, but this release gives other numbers "
                  f"({problem}). To compute them, choose another {option('out')}")  # fmt: skip
        else:
            _warn(
                f"{story}, and {problem}. The old file is kept as {work.keep_a_copy(release).name}"
            )
    return as_it_is


class _Checker:
    """Makes stored replications again, and compares them."""

    def __init__(self, jobs: Mapping[Store, Job], schedule: Schedule, quiet: bool) -> None:
        self.jobs, self.schedule, self.quiet = jobs, schedule, quiet
        self.deadline = np.inf
        self._read = lru_cache(maxsize=4)(lambda piece: piece.read())

    def check(self, chosen: Mapping[Store, list[int] | None]) -> None:
        """Check the listed replications of each store, or with None all that it has."""
        backlogs = []
        for store, replications in chosen.items():
            span = store.span()
            due = store.have(span) if replications is None else np.isin(span, replications)
            backlogs.append(Backlog(self.jobs[store], span, ~due, partial(self.compare, store)))
        self.schedule.complete(backlogs)

    def compare(self, store: Store, block: Block) -> None:
        job = self.jobs[store]
        for row, replication in enumerate(block.replications.tolist()):
            if perf_counter() > self.deadline:
                raise _Disagreement("it is too much to check in full")
            new = block.select(slice(row, row + 1))
            if any(entry.message.startswith(TimeLimitExceeded.__name__) for entry in new.raised):
                continue  # Whether a limit is met depends on the machine's load.
            piece = next(piece for piece in store.pieces if _holds(piece, replication))
            old = self._read(piece).select(piece.replications == replication)
            found = largest_difference(old, new, job.plan.labels, ("as stored", "now"))
            if found and found.relative > ROUNDING:
                raise _Disagreement(
                    f"in the scenario {job.label}, " * bool(job.label) + found.words
                )
            if found and not self.quiet:
                warn_of_rounding(found)
                self.quiet = True


def _holds(piece: Piece, replication: int) -> bool:
    return bool(piece.replications[0] <= replication <= piece.replications[-1])


def _examples(stores: Sequence[Store]) -> Iterator[tuple[Store, int]]:
    """The first stored replication without an exception, and the first with one but no crash."""
    for with_exception in (False, True):
        for store in stores:
            failed = {entry.replication for entry in store.raised}
            crashed = {entry.replication for entry in store.raised if is_crash(entry)}
            stored = (r for piece in store.pieces for r in piece.replications.tolist())
            fitting = sorted(failed - crashed) if with_exception else stored
            first = next((r for r in fitting if with_exception or r not in failed), None)
            if first is not None:
                yield store, first
                break


def _cause(manifests: Sequence[Manifest], edited: bool) -> str:
    changed = {
        f"{name} was {version} and is {versions()[name]}": None
        for manifest in manifests
        for name, version in manifest.versions.items()
        if versions().get(name, version) != version
    }
    causes = [*changed, *["the study's own code has been edited"] * edited]
    return (
        ", ".join(causes) or "an estimator has changed, or its random numbers are not target.rng's"
    )


def _corrected_truth(work: StoredWork, frames: Sequence[Frames]) -> str:
    """In words, an exact value that differs from the stored one by more than both their errors."""
    for old, new in work.frames_as_stored(frames):
        if "truth" in new:
            before, now = old["truth"].values, new["truth"].values
            allowed = np.nan_to_num(old["truth_error"].values + new["truth_error"].values)
            same = np.isclose(before, now, _TRUTH_ROUNDING, allowed, equal_nan=True)
            if not same.all():
                at = np.unravel_index(same.argmin(), same.shape)
                name = new.attrs["quantity"]
                return f"the exact {name} is {before[at]:.9g} as stored and {now[at]:.9g} now"
    return ""


def _warn(message: str) -> None:
    warnings.warn(message, SmsimWarning, stacklevel=3)
