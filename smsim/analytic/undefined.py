"""What an estimated kernel with gaps leaves undefined, and the words for it."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from smsim.analytic.kernels.base import SAME_TIME, Kernel
from smsim.analytic.kernels.embedded_chain import reachable
from smsim.analytic.renewal.curves import Reading
from smsim.arrays import Bools, Floats


def gap_notes(
    kernel: Kernel, states: ArrayLike, names: Sequence[str], whole: bool = False
) -> tuple[str, ...]:
    """Why the gaps in the rows of `states` make a result NaN: for some times, or as a `whole`."""
    notes = []
    for i in np.flatnonzero(states).tolist():
        if kernel.known_until[i] < 0:
            notes.append(
                f"State {names[i]!r} was never left, so what depends on it is NaN. "
                "If it is final, declare it absorbing."
            )
            continue
        lost = "whatever needs its mean or its next state" if whole else "a curve after that time"
        notes.append(
            f"The longest sojourn in {names[i]!r}, {kernel.known_until[i]:.6g}, is censored, which "
            f"leaves {kernel.leftover[i]:.3g} of its mass unassigned, so {lost} is NaN. "
            "The estimator 'parametric' fills the gap with a fitted law."
        )
    return tuple(notes)


def past_the_data(kernel: Kernel, times: Floats) -> Bools:
    """By state and time, whether the state's row is unknown then."""
    return times * (1 - SAME_TIME) > kernel.known_until[:, None]


def unknown_readings(
    kernel: Kernel, readings: Sequence[Reading], times: Floats, names: Sequence[str]
) -> tuple[Bools, tuple[str, ...]]:
    """By reading and time, whether a path from its start may meet a gap; and the notes.

    A batch has the `times` once for each sample, and no notes. Its samples are the separate parts
    of one graph.
    """
    count, source = kernel.n_samples, kernel.leaves
    target = source + np.tile(kernel.target - kernel.source, count)
    has_edge = kernel.probability > 0 if count > 1 else True
    met = np.empty((len(readings), count * kernel.n_states), dtype=bool)
    for own, (curve, _, _) in zip(met, readings, strict=True):
        usable = np.tile(curve.system.edges(kernel)[1], count) & has_edge
        own[:] = reachable(np.tile(curve.start > 0, count), source, target, usable)
    unknown = past_the_data(kernel, times[: len(times) // count])
    by_sample = met.reshape(len(met), count, 1, -1) @ unknown.reshape(count, kernel.n_states, -1)
    notes = gap_notes(kernel, met.any(axis=0) & unknown.any(axis=1), names) if count == 1 else ()
    return by_sample.reshape(len(met), -1), notes
