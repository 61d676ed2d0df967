"""Quantities that depend on p and m alone: mean times to a set, and long-run ratios."""

from collections.abc import Callable, Sequence
from copy import copy

import numpy as np

from smsim.analytic.kernels.base import SAME_TIME, Kernel
from smsim.analytic.kernels.embedded_chain import (
    closed_classes,
    cycle_visits,
    expected_visits,
    reachable,
    reached,
)
from smsim.analytic.renewal.delta_method import Linear
from smsim.analytic.undefined import gap_notes
from smsim.arrays import Bools, Floats


def _times(factor: Floats, values: Floats) -> Floats:
    """A product in which 0 times infinity is 0: what never happens takes no time."""
    return np.where(factor != 0, factor * values, 0.0)


def _defined(kernel: Kernel, linear: Linear, needs: Bools, names: Sequence[str]) -> Linear:
    """NaN for each point that `needs`, by state and point, a row with a gap."""
    value, notes = linear.value, linear.notes
    if not kernel.complete:
        gaps = needs & (kernel.leftover > 0)[:, None]
        value = np.where(gaps.any(axis=0), np.nan, value)
        if gaps.any():
            notes = gap_notes(kernel, gaps.any(axis=1), names, whole=True)
    finite = np.isfinite(value)
    constant, slope = (np.where(finite, part, 0.0) for part in (linear.constant, linear.slope))
    return Linear(value, constant, slope, notes)


def transition_probabilities(kernel: Kernel, names: Sequence[str]) -> Linear:
    size, edges = kernel.n_states, np.arange(len(kernel.source))
    cells = kernel.source * size + kernel.target
    value, constant = np.zeros(size * size), np.zeros((len(edges), size * size))
    value[cells], constant[edges, cells] = kernel.probability, 1.0
    needs = np.eye(size, dtype=bool).repeat(size, axis=1)
    return _defined(kernel, Linear(value, constant, np.zeros_like(constant)), needs, names)


def _holding(kernel: Kernel) -> Floats:
    return np.where(
        kernel.absorbing, np.inf, kernel.by_state(kernel.probability * kernel.moments[0])
    )


def mean_sojourns(kernel: Kernel, names: Sequence[str]) -> Linear:
    own = np.eye(kernel.n_states, dtype=bool)
    slope, value = own[kernel.source] * 1.0, _holding(kernel)
    notes = ("The mean sojourn is infinite in an absorbing state, or where a law has no mean.",)
    linear = Linear(value, np.zeros_like(slope), slope, notes * bool(np.isinf(value).any()))
    return _defined(kernel, linear, own, names)


def exit_times(kernel: Kernel, names: Sequence[str], starts: Floats, kept: Bools) -> Linear:
    """The mean time to the first jump out of `kept`, from each column of `starts`.

    With v the mean visits and T the mean time from each state, g(i, j, x) = v_i (x + T_j).
    """
    source, target = kernel.source, kernel.target
    going_on = kept[target]
    exits = np.bincount(source[~going_on], minlength=kernel.n_states) > 0
    trapped = ~reachable(exits, target, source, going_on)
    sure = ~reachable(trapped, target, source, going_on)
    fundamental, holding = expected_visits(kernel, sure, going_on), _holding(kernel)
    times = _times(fundamental, holding).sum(axis=1)
    unsure = (starts[~sure] > 0).any(axis=0)
    value = np.where(unsure, np.inf, _times(starts, times[:, None]).sum(axis=0))
    slope = (fundamental.T @ starts)[source]
    constant = _times(slope, np.where(going_on, times[target], 0)[:, None])
    notes = []
    if unsure.any():
        notes.append("A mean time is infinite because the jump that ends it may never come.")
    if np.isinf(value[~unsure]).any():
        notes.append("A mean time is infinite because a sojourn on the way has no mean.")
    needs = starts > 0
    for column in range(0 if kernel.complete else starts.shape[1]):
        needs[:, column] = reachable(needs[:, column].copy(), source, target, going_on)
    return _defined(kernel, Linear(value, constant, slope, tuple(notes)), needs, names)


def mean_first_passages(kernel: Kernel, names: Sequence[str]) -> Linear:
    size = kernel.n_states
    columns = [exit_times(kernel, names, np.eye(size), np.arange(size) != j) for j in range(size)]
    value, constant, slope, notes = zip(*columns, strict=True)
    edges = len(kernel.source)
    return Linear(
        np.stack(value, axis=-1).ravel(),
        np.stack(constant, axis=-1).reshape(edges, size * size),
        np.stack(slope, axis=-1).reshape(edges, size * size),
        tuple(dict.fromkeys(sum(notes, ()))),
    )


# What a sojourn earns, by edge and point: so much for the jump, and so much per unit of time.
Earning = tuple[Floats, Floats]


def _class_ratio(kernel: Kernel, members: Bools, top: Earning, bottom: Earning) -> Linear:
    """The long-run ratio of two earnings in one closed class.

    With f = top - ratio * bottom, and w solving (I - p) w = E f, one more sojourn has the
    influence nu_i (f + w_j) / (nu . E bottom).
    """
    source, target, mean = kernel.source, kernel.target, kernel.moments[0][:, None]
    home, visits = cycle_visits(kernel, members)
    shares = visits[home][source, None]
    flow = shares * kernel.probability[:, None]
    above, below = (_times(flow, a + _times(b, mean)).sum(axis=0) for a, b in (top, bottom))
    value = above / below
    if (endless := (flow > 0) & np.isinf(mean)).any():
        # Sojourns without a mean outweigh the others, and decide alone if they agree.
        rates = (top[1] / bottom[1] + np.zeros_like(flow))[endless[:, 0]]
        agreed = np.where((rates == rates[0]).all(axis=0), rates[0], np.nan)
        value = np.where(np.isinf(above) & np.isinf(below), agreed, value)
    constant, slope = (a - value * b for a, b in zip(top, bottom, strict=True))
    expected = _times(flow > 0, kernel.probability[:, None] * (constant + _times(slope, mean)))
    later = visits @ kernel.by_state(expected)
    later[home] = 0
    scale = shares / below
    return Linear(value, _times(scale, constant + later[target]), _times(scale, slope))


def long_run(
    kernel: Kernel,
    names: Sequence[str],
    start: Floats,
    top: Earning,
    bottom: Earning,
    absorbed: Floats | None,
) -> Linear:
    """The limit of the ratio of two earnings from `start`.

    A share has the limit `absorbed`, by state and point, in an absorbing state, and over several
    closed classes it is their mixture. Other ratios, with None there, need one class.
    """
    source, target = kernel.source, kernel.target
    points = np.broadcast_shapes(*(part.shape for part in (*top, *bottom)))[1]
    met = reached(kernel, start > 0)
    needs, classes = met[:, None].repeat(points, axis=1), closed_classes(kernel, start > 0)
    constant, slope = np.zeros((2, len(source), points))
    ending = any((members & kernel.absorbing).any() for members in classes)
    if (met & (kernel.leftover > 0)).any() or absorbed is None and (ending or len(classes) > 1):
        why = "may end in an absorbing state" if ending else "has several closed sets of states"
        note = f"There is no long-run cycle to measure, since the process {why}."
        undefined = Linear(np.full(points, np.nan), constant, slope, (note,))
        return _defined(kernel, undefined, needs, names)
    passing = met & ~np.any(classes, axis=0)
    visits = expected_visits(kernel, passing, passing[target])
    limits = np.zeros((kernel.n_states, points))
    for members in classes:
        if absorbed is not None and (members & kernel.absorbing).any():
            limits[members] = absorbed[members]
            continue
        chance = start @ (members + visits @ kernel.by_state(kernel.probability * members[target]))
        within = _class_ratio(kernel, members, top, bottom)
        limits[members] = within.value
        constant += chance * within.constant
        slope += chance * within.slope
    notes = []
    if len(classes) == 1:
        value = limits[classes[0].argmax()]
    else:
        limits += visits @ kernel.by_state(kernel.probability[:, None] * limits[target])
        value = start @ limits
        constant += (start @ visits)[source, None] * limits[target]
        notes.append(f"The limit depends on the start: there are {len(classes)} closed classes.")
    if np.isinf(_holding(kernel)[met & ~passing & ~kernel.absorbing]).any():
        notes.append("A sojourn has no mean, so it outweighs the others in the long run.")
    elif not np.isfinite(value).all():
        notes.append("A long-run mean is infinite or undefined, as what it counts stops happening.")
    return _defined(kernel, Linear(value, constant, slope, tuple(notes)), needs, names)


def despite_gaps(kernel: Kernel, compute: Callable[[Kernel], Linear], untimed: Bools) -> Linear:
    """One long-run ratio, also where the mass that censoring leaves unassigned cannot change it.

    The ratio ignores how long the `untimed` states last. Their unassigned mass matters only by
    where it goes next, and not at all if each of their observed exits has the same influence.
    """
    found = compute(kernel)
    gaps = untimed & (kernel.leftover > 0) & (kernel.known_until > -np.inf)
    if not gaps.any() or not np.isnan(found.value).all():
        return found
    filled, edges = copy(kernel), gaps[kernel.source]
    vars(filled)["moments"] = kernel.moments
    filled.leftover = np.where(gaps, 0, kernel.leftover)
    filled.complete = not filled.leftover.any()
    filled.probability = kernel.probability / kernel.by_state(kernel.probability)[kernel.source]
    value, constant, slope, notes = compute(filled)
    spread = constant - constant[kernel.first_edge[kernel.source]]
    size = max(np.abs(value).max(), np.abs(constant).max())
    if not (np.isfinite(value).all() and (np.abs(spread[edges]) <= SAME_TIME * size).all()):
        return found
    return Linear(value, np.where(edges[:, None], 0, constant), slope, notes)


def mean_recurrences(kernel: Kernel, names: Sequence[str]) -> Linear:
    """mu_ii, in whichever closed class i lies; infinite elsewhere."""
    size, source = kernel.n_states, kernel.source
    own, nothing = np.eye(size)[source], np.zeros((len(source), 1))
    value, (constant, slope) = np.full(size, np.inf), np.zeros((2, len(source), size))
    for members in closed_classes(kernel, np.ones(size, dtype=bool)):
        if members[source].any():
            within = _class_ratio(kernel, members, (nothing, nothing + 1), (own, nothing))
            value[members] = within.value[members]
            constant[:, members], slope[:, members] = (part[:, members] for part in within[1:3])
    needs = np.eye(size, dtype=bool)
    for i in range(0 if kernel.complete else size):
        needs[:, i] = reached(kernel, needs[:, i])
    note = "The mean recurrence time is infinite if a return may never come or has no mean."
    linear = Linear(value, constant, slope, (note,) * bool(np.isinf(value).any()))
    return _defined(kernel, linear, needs, names)
