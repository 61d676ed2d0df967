"""What `read_trajectories` returns, and how a million trajectories are made in a small space."""

from collections import deque
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import fields
from itertools import repeat
from typing import Any

import numpy as np
import pandas as pd

from smsim.arrays import Ints
from smsim.trajectories.path_table import TrajectoryList
from smsim.trajectories.trajectory import Trajectory


class Observed(TrajectoryList):
    """The trajectories in a file: a list of `Trajectory`, which prints as how it was read.

    Attributes
    ----------
    notes : tuple of str
        How the file was read, and what was assumed.
    unit : str or None
        The unit of time, if the file had timestamps.
    absorbing : tuple of str
        The final states: those that were named, and those that the layout implies, such as
        `failed` in a table of lifetimes. `estimate` and `fit` use them unless given others.
    layout : str
        The layout in which the file was read.

    Examples
    --------
    >>> import pandas as pd, smsim
    >>> data = smsim.read_trajectories(pd.DataFrame({"hours": [9, 4, 7], "failed": [1, 0, 1]}))
    >>> len(data), data.layout, data.absorbing
    (3, 'lifetimes', ('failed',))
    """

    def __init__(
        self,
        trajectories: Iterable[Trajectory],
        notes: Iterable[str],
        unit: str | None = None,
        absorbing: Iterable[str] = (),
        layout: str = "events",
    ) -> None:
        super().__init__(trajectories)
        self.notes, self.unit = tuple(notes), unit
        self.absorbing, self.layout = tuple(absorbing), layout

    def __repr__(self) -> str:
        return "\n".join(self.notes)


def pieces(values: np.ndarray, stops: Ints) -> Iterator[np.ndarray]:
    """`values` cut at `stops`. Short pieces of whole numbers that are equal are one object."""
    starts = np.append(0, stops[:-1])
    base, longest = int(min(values.max(), 2**62)) + 2, int((stops - starts).max())
    if longest * np.log2(base) > 62 or values.min() < 0 or (values % 1).any():
        return _slices(values, starts, stops)
    # Each piece, read as the digits of a number.
    place = np.arange(len(values)) - np.repeat(starts, stops - starts)
    codes, _ = pd.factorize(np.add.reduceat((values.astype(np.int64) + 1) * base**place, starts))
    first = np.unique(codes, return_index=True)[1]
    distinct = [piece.copy() for piece in _slices(values, starts[first], stops[first])]
    return map(distinct.__getitem__, codes.tolist())


def _slices(values: np.ndarray, starts: Ints, stops: Ints) -> Iterator[np.ndarray]:
    return map(values.__getitem__, map(slice, starts.data, stops.data))


def make_trajectories(
    count: int, common: Mapping[str, Any], own: Mapping[str, Iterable[Any]]
) -> list[Trajectory]:
    """Unchecked trajectories, from the fields that all have in `common` and those of each.

    Set one by one, attributes take under half the space of a dictionary for each object.
    """
    # The first object teaches Python the attributes, for which it then leaves room in the rest.
    template = object.__new__(Trajectory)
    for field in fields(Trajectory):
        object.__setattr__(template, field.name, None)
    paths = list(map(object.__new__, repeat(Trajectory, count)))
    for field in fields(Trajectory):
        values = own.get(field.name, repeat(common.get(field.name, field.default)))
        deque(map(object.__setattr__, paths, repeat(field.name), values), maxlen=0)
    return paths
