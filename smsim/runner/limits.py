"""Refusing at once a study that the disk or the memory cannot hold."""

import os
import shutil
from contextlib import suppress
from pathlib import Path

from smsim.errors import InputError

_LABEL_BYTES = 32  # a replication's number and checksum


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
            f"{in_units(free)} is free; take fewer replications, times or quantities, or choose "
            "an --out on a larger disk"
        )


def check_memory(needed: float, what: str, mend: str) -> None:
    """Refuse `what` if it is larger than all of this machine's memory."""
    with suppress(AttributeError, OSError):  # Windows has no sysconf
        limit = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
        if needed > limit:
            raise InputError(
                f"{what} would take {in_units(needed)} of memory, and this machine has "
                f"{in_units(limit)}; {mend}"
            )


def in_units(size: float) -> str:
    """A number of bytes as people write it."""
    for unit in ("bytes", "kB", "MB", "GB"):
        if size < 1000:
            return f"{size:.3g} {unit}"
        size /= 1000
    return f"{size:,.1f} TB"
