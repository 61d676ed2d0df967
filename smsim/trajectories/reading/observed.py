"""What `read_trajectories` returns, and how a million trajectories are made in a small space."""

import gc
from collections import deque
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import fields
from itertools import pairwise, repeat
from typing import Any

import numpy as np

from smsim.arrays import Ints
from smsim.trajectories.path_table import TrajectoryList
from smsim.trajectories.trajectory import Trajectory

_MOST_SHARED = 50_000  # distinct short arrays; beyond that, looking for equal ones stops paying
_SHORT = 16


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


def pieces(values: np.ndarray, stops: Ints, share: bool = False) -> Iterator[np.ndarray]:
    """`values` cut at `stops`. With `share`, short pieces that are equal are one object."""
    cut = (values[a:b] for a, b in pairwise([0, *stops.tolist()]))
    if not share or len(values) > _SHORT * len(stops):
        yield from cut
        return
    seen: dict[bytes, np.ndarray] = {}
    for piece in cut:
        keep = seen.setdefault if len(seen) < _MOST_SHARED else seen.get
        yield keep(piece.tobytes(), piece)


def make_trajectories(
    count: int, common: Mapping[str, Any], own: Mapping[str, Iterable[Any]]
) -> list[Trajectory]:
    """Unchecked trajectories, from the fields that all have in `common` and those of each.

    Set one by one, attributes take under half the space of a dictionary for each object.
    """
    collecting = gc.isenabled()
    gc.disable()  # Or each collection would walk all the objects so far.
    try:
        # The first object teaches Python the attributes, for which it then leaves room in the rest.
        template = object.__new__(Trajectory)
        for field in fields(Trajectory):
            object.__setattr__(template, field.name, None)
        paths = list(map(object.__new__, repeat(Trajectory, count)))
        for field in fields(Trajectory):
            values = own.get(field.name, repeat(common.get(field.name, field.default)))
            deque(map(object.__setattr__, paths, repeat(field.name), values), maxlen=0)
    finally:
        if collecting:
            gc.enable()
    return paths
