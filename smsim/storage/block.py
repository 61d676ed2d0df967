"""A block: the estimates of some replications, as plain arrays."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from smsim.arrays import Floats, Ints


class Column(NamedTuple):
    """Which array: `estimate` or `std_error`, or the `lower` or `upper` end of an interval."""

    quantity: str
    variable: str
    interval: str = ""


class Raised(NamedTuple):
    """An exception that an estimator raised on one sample."""

    replication: int
    size: float
    estimator: str
    message: str


@dataclass(frozen=True, eq=False)
class Block:
    """Replications in rising order. An interval that none of them has is left out of `values`.

    The axes of each array are the estimator, the sample size, the replication, then the quantity's.
    """

    replications: Ints
    values: Mapping[Column, Floats]
    raised: tuple[Raised, ...] = ()

    def __len__(self) -> int:
        return len(self.replications)

    @property
    def nbytes(self) -> int:
        return sum(values.nbytes for values in self.values.values())

    def select(self, rows: NDArray | slice) -> Block:
        """The chosen rows alone."""
        replications = self.replications[rows]
        kept = set(replications.tolist()) if self.raised else set()
        return Block(
            replications,
            {column: values[:, :, rows] for column, values in self.values.items()},
            tuple(entry for entry in self.raised if entry.replication in kept),
        )

    def checksums(self) -> NDArray[np.uint64]:
        """For each replication, the sum of its numbers' bit patterns, NaN apart, modulo 2^64."""
        sums = np.zeros(len(self), dtype=np.uint64)
        for values in self.values.values():
            undefined = np.isnan(values)
            words = (np.where(undefined, 0.0, values) if undefined.any() else values).view("u8")
            sums += words.reshape(*values.shape[:3], -1).sum(axis=(0, 1, 3), dtype=np.uint64)
        return sums


def join(blocks: Sequence[Block]) -> Block:
    """One block with the replications of all, which may interleave but must not repeat."""
    if len(blocks) == 1:
        return blocks[0]
    replications = np.sort(np.concatenate([block.replications for block in blocks]))
    joined: dict[Column, Floats] = {}
    for block in blocks:
        rows = np.searchsorted(replications, block.replications)
        for column, values in block.values.items():
            if column not in joined:
                shape = (*values.shape[:2], len(replications), *values.shape[3:])
                joined[column] = np.full(shape, np.nan)
            joined[column][:, :, rows] = values
    return Block(replications, joined, tuple(e for block in blocks for e in block.raised))
