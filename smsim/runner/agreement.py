"""Whether two computations of one replication agree, so that their work may be mixed."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from smsim.errors import InputError, SmsimWarning
from smsim.storage.block import Block

# Processors of different makes round exp, log and long sums differently.
ROUNDING = 1e-13


class Difference(NamedTuple):
    """The largest gap, relative to the largest number on its curve, and where it is in words."""

    relative: float
    words: str


def largest_difference(
    old: Block, new: Block, labels: Sequence[str], sides: tuple[str, str]
) -> Difference | None:
    """Compare two blocks of one replication; None if every number is the same.

    `labels` are those of the estimators, and after them those of the tests.
    """
    found = []
    for column in sorted({*old.values, *new.values}):
        absent = np.full_like({**old.values, **new.values}[column], np.nan)
        before, after = (
            block.values.get(column, absent).reshape(len(absent), -1) for block in (old, new)
        )
        names = labels[-len(absent) :] if column.variable == "p_value" else labels
        same = (before == after) | (np.isnan(before) & np.isnan(after))
        if same.all():
            continue
        scale = np.where(np.isfinite(before), np.abs(before), 0).max(axis=1, keepdims=True)
        with np.errstate(all="ignore"):
            gap = np.where(same, -1.0, np.nan_to_num(np.abs(before - after) / scale, nan=np.inf))
        at = np.unravel_index(np.argmax(gap), gap.shape)
        words = (
            f"in replication {old.replications[0]}, the {column.variable} of {column.quantity} "
            f"by {names[int(at[0])]!r} is {before[at]} {sides[0]} and {after[at]} {sides[1]}"
        )
        found.append(Difference(float(gap[at]), words))
    return max(found, default=None)


def require_agreement(
    old: Block, new: Block, labels: Sequence[str], sides: tuple[str, str], problem: str, remedy: str
) -> None:
    """Refuse a difference beyond rounding, and warn of one within it."""
    difference = largest_difference(old, new, labels, sides)
    if difference is None:
        return
    if difference.relative > ROUNDING:
        raise InputError(f"{problem}: {difference.words}; {remedy}")
    warn_of_rounding(difference)


def warn_of_rounding(difference: Difference) -> None:
    message = f"the results agree up to rounding, but not bit for bit: {difference.words}"
    warnings.warn(message, SmsimWarning, stacklevel=2)
