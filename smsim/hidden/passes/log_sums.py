"""Sums of weight x probability over the ages of a sojourn, exact in logs at the speed of a dot.

A window holds one weight for each age, the youngest first, in row `row` of three arrays from
column `head` on. The weight is exp(offset[row] + logs[row, head + age]), and `plain` has
exp(logs), or 0 where that is tiny. Multiplying every weight by one emission only moves the offset.
A sum is taken from the plain numbers when it is so large that the zeroed ones cannot matter, and
from the logs otherwise, so no weight ever underflows.
"""

import math

import numpy as np
from numba import uint64

from smsim.arrays import Floats
from smsim.compilation import compiled

LOG_TINY = -345.0  # plain numbers below 1e-150 are 0, so that no product is subnormal
LOG_LARGE = 100.0  # no plain weight is above this: a zeroed term is under exp(-245)
LOG_TRUSTED = -180.0  # a sum above this has lost under exp(-65) of itself for each term
TRUSTED = math.exp(LOG_TRUSTED)
# A term this far below another, or below the largest of many, is lost in the rounding of the sum.
LOG_ROUNDING, LOG_ROUNDING_OF_MANY = -40.0, -50.0
# A window is rescaled when a sum over it falls below the first, well before it reaches LOG_TRUSTED,
# unless its largest weight is above the second, when that would gain too little.
LOG_SMALL_SUM, LOG_SMALL_WEIGHT = -100.0, -50.0

# Sums may be reordered, which lets them use vector instructions. Infinities keep their meaning.
compiled_any_order = compiled(error_model="numpy", fastmath={"reassoc", "contract"})
# Where terms of very different sizes cancel, the order of the arithmetic matters.
compiled_in_order = compiled(error_model="numpy")


@compiled_in_order
def log_add(a: float, b: float) -> float:
    """log(exp(a) + exp(b))."""
    high, low = max(a, b), min(a, b)
    return high + math.log(1.0 + math.exp(low - high)) if low > high + LOG_ROUNDING else high


@compiled_in_order
def make_room(windows: Floats) -> int:
    """Move windows that have reached column 0 to the upper half, and return their new head."""
    half = windows.shape[1] // 2
    for row in range(windows.shape[0]):
        for age in range(half):
            windows[row, half + age] = windows[row, age]
    return half


@compiled_in_order
def rescale(logs: Floats, plain: Floats, offset: Floats, row: int, head: int, size: int) -> None:
    """Make the largest plain weight 1, if all have become small."""
    top = -np.inf
    for column in range(head, head + size):
        top = max(top, logs[row, column])
    if -np.inf < top < LOG_SMALL_WEIGHT:
        _shift(logs, plain, row, head, size, -top)
        offset[row] += top


@compiled_in_order
def _shift(logs: Floats, plain: Floats, row: int, head: int, size: int, shift: float) -> None:
    for column in range(head, head + size):
        value = logs[row, column] + shift
        logs[row, column] = value
        plain[row, column] = math.exp(value) if value > LOG_TINY else 0.0


@compiled_in_order
def push(
    logs: Floats, plain: Floats, offset: Floats, row: int, head: int, older: int, weight: float
) -> None:
    """Put the log `weight` at age 0, in front of `older` others."""
    if older == 0:
        offset[row] = weight if weight > -np.inf else 0.0
    value = weight - offset[row]
    if value > LOG_LARGE:
        _shift(logs, plain, row, head + 1, older, -value)
        offset[row] = weight
        value = 0.0
    logs[row, head] = value
    plain[row, head] = math.exp(value) if value > LOG_TINY else 0.0


@compiled_any_order
def dot(plain: Floats, row: int, head: int, size: int, mass: Floats, line: int) -> float:
    """The sum over ages of plain weight x mass[line, age]."""
    if size == 0:
        return 0.0
    # Age 0 has only just been written, and a vector load of it would have to wait.
    total, column = 0.0, uint64(head)
    for k in range(uint64(size - 1)):
        age = k + uint64(1)
        total += plain[row, column + age] * mass[line, age]
    return total + plain[row, head] * mass[line, 0]


@compiled_in_order
def log_dot(
    logs: Floats, row: int, head: int, size: int, log_mass: Floats, line: int, best: bool
) -> float:
    """The log of that sum, or of its largest term if `best`, from the logs alone."""
    top = -np.inf
    for age in range(size):
        top = max(top, logs[row, uint64(head + age)] + log_mass[line, uint64(age)])
    if best or top == -np.inf:
        return top
    total = 0.0
    for age in range(size):
        gap = logs[row, uint64(head + age)] + log_mass[line, uint64(age)] - top
        if gap > LOG_ROUNDING_OF_MANY:
            total += math.exp(gap)
    return top + math.log(total)
