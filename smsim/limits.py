"""Refusing at once, with the figure and the limit, work that the machine could not finish.

docs/limits.md lists every limit.
"""

import shutil
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from smsim.errors import InputError, option

_LABEL_BYTES = 32  # a replication's number and checksum
_SMALL_BYTES = 32 << 20  # less than the libraries take, so not worth asking the system about
_OWN_CGROUPS, _CGROUP_ROOT = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")


def check_disk(folder: Path, replications: int, missing: int, replication_bytes: int) -> None:
    """The blocks of the `missing` replications stay until results.nc, with all, is written."""
    needed = (replications + missing) * (replication_bytes + _LABEL_BYTES)
    present = next(
        path for path in (folder.absolute(), *folder.absolute().parents) if path.exists()
    )
    free = shutil.disk_usage(present).free
    if needed > free:
        raise InputError(
            f"{folder}: {replications:,} replications need {in_units(needed)} of disk, and "
            f"{in_units(free)} is free; take fewer replications, times or quantities, or put "
            f"{option('out')} on a larger disk"
        )


def check_memory(needed: float, what: str, advice: str) -> None:
    """Refuse `what` if its `needed` bytes are more than this process may have."""
    if needed > _SMALL_BYTES:
        limit, source = memory_limit()
        if needed > limit:
            raise InputError(
                f"{what} would take {in_units(needed)} of memory, and {source} "
                f"{in_units(limit)}; {advice}"
            )


def check_count(count: float, limit: float, what: str, advice: str) -> None:
    """Refuse a `count` above `limit`. `what` has `{}` where the count belongs."""
    if count > limit:
        raise InputError(
            f"{what.replace('{}', f'{count:,.0f}')}, and the limit is {limit:,.0f}; {advice}"
        )


def memory_limit() -> tuple[int, str]:
    """The most bytes that this process can have, and words that say who sets that.

    What other programs use now is not taken off, so that a refusal does not come and go.
    """
    import psutil

    limits = [(psutil.virtual_memory().total, "this machine has")]
    limits += [(size, "the job or container (cgroup) allows") for size in _cgroup_limits()]
    if sys.platform != "win32":
        import resource

        # These two count address space, of which the loaded libraries hold much already.
        used = psutil.Process().memory_info()
        for kind, taken, flag in (
            (resource.RLIMIT_AS, used.vms, "-v"),
            (resource.RLIMIT_DATA, getattr(used, "data", 0), "-d"),
        ):
            if (size := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
                limits.append((max(size - taken, 0), f"`ulimit {flag}` leaves"))
    return min(limits)


def _cgroup_limits() -> Iterator[int]:
    """The memory limits of this process's control group and of each above it, in v1 and v2.

    SLURM sets its limit on the job, some levels above the task. A container sees its own group
    as the root, whatever path it is told.
    """
    try:
        lines = _OWN_CGROUPS.read_text(encoding="utf-8", errors="replace").splitlines()
    except OSError:
        return
    for line in lines:
        controllers, _, name = line.partition(":")[2].partition(":")
        if controllers and "memory" not in controllers.split(","):
            continue
        file, group = "memory.limit_in_bytes" if controllers else "memory.max", Path(name[1:])
        for folder in (group, *group.parents):
            with suppress(OSError, ValueError):  # no such level here, or the word "max"
                yield int((_CGROUP_ROOT / controllers / folder / file).read_text())


def in_units(size: float) -> str:
    """A number of bytes as people write it."""
    for unit in ("bytes", "kB", "MB", "GB"):
        if size < 1000:
            return f"{size:.3g} {unit}"
        size /= 1000
    return f"{size:,.1f} TB"
