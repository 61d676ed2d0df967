"""Evenly spaced numbers, as users write them in files and on the command line."""

import math
from decimal import Decimal

from smsim.errors import InputError

MOST_POINTS = 10_000_000


def inclusive_range(
    start: float, stop: float, step: float, place: str, most: int = MOST_POINTS
) -> list[float]:
    """The numbers from `start` to `stop`, which is included when a step lands on it.

    The arithmetic is decimal, so that three steps of 0.1 give 0.3.
    """
    if not all(map(math.isfinite, (start, stop, step))) or step <= 0 or stop < start:
        raise InputError(
            f"{place}: a range needs finite start <= stop and step > 0, "
            f"not start {start:g}, stop {stop:g} and step {step:g}"
        )
    first, last, gap = (Decimal(str(number)) for number in (start, stop, step))
    count = int((last - first) / gap) + 1
    if count > most:
        figure = f"{count:,}" if count < 1e15 else f"{Decimal(count):.1e}"
        raise InputError(
            f"{place}: the range has {figure} points, and the limit is {most:,}; take a larger step"
        )
    places = -min(0, *(int(number.as_tuple().exponent) for number in (first, gap)))
    scale = 10**places
    if places < 16 and max(abs(first), abs(last), gap) * scale < 2**52:
        # Whole numbers over a power of ten round as the decimals do, and are far quicker.
        offset, stride = int(first * scale), int(gap * scale)
        return [whole / scale for whole in range(offset, offset + count * stride, stride)]
    return [float(first + k * gap) for k in range(count)]
