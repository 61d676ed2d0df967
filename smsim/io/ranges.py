"""Evenly spaced numbers, as users write them in files and on the command line."""

import math
from decimal import Decimal

from smsim.errors import InputError

MOST_POINTS = 10_000_000


def inclusive_range(start: float, stop: float, step: float, place: str) -> list[float]:
    """The numbers from `start` to `stop`, which is included when a step lands on it.

    The arithmetic is decimal, so that three steps of 0.1 give 0.3.
    """
    if not all(map(math.isfinite, (start, stop, step))) or step <= 0 or stop < start:
        raise InputError(
            f"{place}: a range needs finite start <= stop and step > 0, "
            f"not start {start:g}, stop {stop:g} and step {step:g}"
        )
    first, last, gap = (Decimal(str(number)) for number in (start, stop, step))
    if (last - first) / gap >= MOST_POINTS:
        raise InputError(f"{place}: the range has over {MOST_POINTS:,} points; take a larger step")
    return [float(first + k * gap) for k in range(int((last - first) / gap) + 1)]
