"""Refusing, before any work, a scenario that could never finish."""

from smsim.errors import InputError
from smsim.estimators.intervals import RESAMPLED
from smsim.limits import check_memory
from smsim.runner.replication import Replicator
from smsim.storage.record import Record
from smsim.study.plan import Plan

_BYTES_PER_LISTED_SOJOURN = 120  # at the peak, while a continuous sample is sorted for the solver
_BYTES_PER_SUMMARY_ROW = 2000  # some 70 measures, as arrays and then as a table


def check_cost(plan: Plan, replicator: Replicator, record: Record, in_memory: bool) -> int:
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
    return size
