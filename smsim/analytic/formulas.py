"""The formulas of the built-in quantities: which curves and means each one is made of.

The equations are those of Limnios and Oprisan, "Semi-Markov Processes and Reliability".
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from smsim.analytic import mean_times
from smsim.analytic.kernels.base import Kernel
from smsim.analytic.quantity import Question
from smsim.analytic.renewal.curves import Curve, Reading, System
from smsim.analytic.renewal.delta_method import Formula, Linear, Means
from smsim.arrays import Bools, Floats
from smsim.compilation import compiled

# A reliability below this has underflowed, and counts as 0.
_TINY = 1e-290


def _system(
    size: int,
    *,
    kept: Bools | None = None,
    live: Bools | None = None,
    rest: Floats | Bools | None = None,
    counted: tuple[Floats | Bools, Floats | Bools] | None = None,
) -> System:
    """A system that counts the jumps from `counted[0]` to `counted[1]`, or else weighs states."""
    every, nothing = np.ones(size, dtype=bool), np.zeros(size)
    kept = every if kept is None else kept
    weights = (nothing if rest is None else rest, *(counted or (nothing, nothing)))
    return System(kept if live is None else live, kept, *(np.array(w, float) for w in weights))


def _up(question: Question) -> Bools:
    assert question.up is not None
    return question.up


def _occupation(question: Question, rates: Floats | Bools | None) -> Curve:
    """E of the rate of the state at t."""
    assert rates is not None
    start = question.initial
    offset = float(rates[start > 0][0]) if len(set(rates[start > 0])) == 1 else start @ rates
    return Curve(_system(len(start), rest=rates), start, float(offset))


def _reliability(question: Question) -> Curve:
    up, offset = _up(question), _occupation(question, question.up).offset
    return Curve(_system(len(up), kept=up, rest=up), question.initial * up, offset, fading=True)


def start_in(question: Question, states: Bools, kind: str) -> tuple[Floats, tuple[str, ...]]:
    """The initial law given a start in `states`; uniform on them, with a note, if it has none."""
    start = question.initial * states
    if start.sum() > 0:
        return start / start.sum(), ()
    note = f"The initial law has no mass on the {kind} states, so the start is uniform on them."
    if states.sum() > 1:
        period = "mut" if kind == "up" else "mdt"
        note += (
            f" That weighs a rare {kind} state like a common one; the mean length of the {kind} "
            f"periods that occur is {period}."
        )
    return states / states.sum(), (note,)


def combined(
    inner: Sequence[Formula], function: Callable[[list[Floats], Floats], Floats]
) -> Formula:
    """One formula over the terms of all `inner`: a `function` of their points and the times."""
    readings = sum((formula.readings for formula in inner), ())
    rows, curves, means = [], 0, len(readings)
    for formula in inner:
        first, second = len(formula.readings), sum(block.size for block in formula.means)
        rows.append(np.r_[curves : curves + first, means : means + second])
        curves, means = curves + first, means + second

    def points(terms: Floats, times: Floats) -> Floats:
        parts = zip(inner, rows, strict=True)
        return function([formula.points(terms[own], times) for formula, own in parts], times)

    notes = tuple(dict.fromkeys(note for formula in inner for note in formula.notes))
    return Formula(readings, sum((formula.means for formula in inner), ()), points, notes=notes)


def reliability(question: Question) -> Formula:
    """R(t) = alpha_U . u(t), where u_i = 1 - H_i + the sum over j in U of Q_ij * u_j."""
    return Formula((Reading(_reliability(question), 0),))


def availability(question: Question) -> Formula:
    """A(t) = alpha . u(t), where u_i = 1{i in U} (1 - H_i) + sum_j Q_ij * u_j."""
    return Formula((Reading(_occupation(question, question.up), 0),))


def unreliability(question: Question) -> Formula:
    """alpha(D) plus the mean number of jumps that leave U for the first time: 1 - R as a sum."""
    up = _up(question)
    system = _system(len(up), kept=up, counted=(up, ~up))
    curve = Curve(system, question.initial * up, _occupation(question, ~up).offset)
    return Formula((Reading(curve, 0),))


def unavailability(question: Question) -> Formula:
    """P(Z_t in D), from the down states themselves and never as 1 - A."""
    return Formula((Reading(_occupation(question, ~_up(question)), 0, relative=True),))


def time_in(question: Question, rates: Floats | Bools | None) -> Formula:
    """The mean time in some states, or with a rate for each state the mean of its integral."""
    return Formula((Reading(_occupation(question, rates), 1),))


def mean_reward(question: Question) -> Formula:
    """E Y(t): the integral of E L(Z), plus the sum over jumps of c_ij times their mean number."""
    earned = time_in(question, question.reward)
    if question.jump_reward is None:
        return earned
    system = replace(_system(len(question.states)), gain=question.jump_reward)
    return Formula(
        (*earned.readings, Reading(Curve(system, question.initial, 0.0), 0)),
        function=lambda terms, times: terms[:1] + terms[1:],
        gradient=lambda terms, times: np.ones((1, *terms.shape)),
    )


def average_availability(question: Question) -> Formula:
    """The integral of A over [0, t], divided by t; A(0) at 0."""

    def shares(times: Floats) -> Floats:
        return np.array([np.where(times > 0, 1 / times, 0), times == 0])

    curve = _occupation(question, question.up)
    return Formula(
        (Reading(curve, 1), Reading(curve, 0)),
        function=lambda terms, times: np.where(times > 0, terms[:1] / times, terms[1:]),
        gradient=lambda terms, times: shares(times)[None],
    )


def maintainability(question: Question) -> Formula:
    """The mean number of jumps that leave D for the first time by t, from a start in D."""
    up = _up(question)
    start, notes = start_in(question, ~up, "down")
    system = _system(len(up), kept=~up, counted=(~up, up))
    return Formula((Reading(Curve(system, start, 0.0), 0),), notes=notes)


def failures(question: Question, order: int) -> Formula:
    """The mean number of jumps from U to D by t (`order` 0), or their rate (-1)."""
    up = _up(question)
    curve = Curve(_system(len(up), counted=(up, ~up)), question.initial, 0.0)
    return Formula((Reading(curve, order),))


def failure_rate(question: Question, logarithmic: bool = False) -> Formula:
    """From R' and R in continuous time, and from R(k) - R(k - 1) and R(k) in discrete time."""
    curve = _reliability(question)
    readings = (Reading(curve, -1, relative=True), Reading(curve, 0, relative=True))
    if not question.discrete:
        notes = ("In continuous time the two failure rates are one.",) * logarithmic
        return Formula(readings, function=_hazard, gradient=_hazard_gradient, notes=notes)

    return Formula(
        readings,
        function=lambda terms, times: _step_hazard(terms, times, curve.offset, logarithmic),
        gradient=lambda terms, times: _step_hazard_gradient(terms, logarithmic),
    )


@compiled(error_model="numpy")
def _step_hazard(terms: Floats, times: Floats, first: float, logarithmic: bool) -> Floats:
    rates = np.empty((1, len(times)))
    for k in range(len(times)):
        lost = 0.0 - terms[0, k] if times[k] else 1 - first
        before = terms[1, k] + lost
        share = lost / before if before >= _TINY else np.nan
        rates[0, k] = -np.log1p(-share) if logarithmic else share
    return rates


@compiled(error_model="numpy")
def _step_hazard_gradient(terms: Floats, logarithmic: bool) -> Floats:
    slopes = np.empty((1, 2, terms.shape[1]))
    for k in range(terms.shape[1]):
        change, after = terms[0, k], terms[1, k]
        before = after - change
        scale = after if logarithmic else before
        slopes[0, 0, k], slopes[0, 1, k] = -(after / before / scale), change / before / scale
    return slopes


def _hazard(terms: Floats, times: Floats) -> Floats:
    return (0.0 - terms[:1]) / np.where(terms[1:] > _TINY, terms[1:], np.nan)


def _hazard_gradient(terms: Floats, times: Floats) -> Floats:
    return np.array([[-1 / terms[1], terms[0] / terms[1] / terms[1]]])


def _matrix(size: int, column: Callable[[Bools], System], diagonal: float) -> Formula:
    """One curve from each state for each column's system."""
    units = np.eye(size)
    systems = [column(unit > 0) for unit in units]
    curves = (
        Curve(system, start, diagonal * (i == j))
        for i, start in enumerate(units)
        for j, system in enumerate(systems)
    )
    return Formula(tuple(Reading(curve, 0) for curve in curves))


def transition_function(question: Question) -> Formula:
    """P_ij(t) = (psi_ij * (1 - H_j))(t)."""
    return _matrix(len(question.states), lambda state: _system(len(state), rest=state), 1.0)


def renewal_function(question: Question) -> Formula:
    """psi = the sum of the convolution powers of Q, the visit at time 0 included."""
    size, every = len(question.states), np.ones(len(question.states), dtype=bool)
    return _matrix(size, lambda state: _system(size, counted=(every, state)), 1.0)


def first_passage(question: Question) -> Formula:
    """G_ij = Q_ij + the sum over k other than j of Q_ik * G_kj."""
    size, every = len(question.states), np.ones(len(question.states), dtype=bool)
    return _matrix(size, lambda to: _system(size, kept=~to, live=every, counted=(every, to)), 0.0)


def kernel(question: Question) -> Formula:
    size, every = len(question.states), np.ones(len(question.states), dtype=bool)
    return _matrix(size, lambda to: _system(size, kept=~every, live=every, counted=(every, to)), 0)


def holding_cdf(question: Question) -> Formula:
    size, every = len(question.states), np.ones(len(question.states), dtype=bool)
    system = _system(size, kept=~every, live=every, counted=(every, every))
    return Formula(tuple(Reading(Curve(system, start, 0.0), 0) for start in np.eye(size)))


def sojourn_cdf(question: Question) -> Formula:
    """F_ij = Q_ij / p_ij."""
    shares = of_means(mean_times.transition_probabilities, 2)(question).means
    return Formula(
        kernel(question).readings, shares, lambda terms, _: np.divide(*np.split(terms, 2))
    )


def mass_function(cumulative: Callable[[Question], Formula]) -> Callable[[Question], Formula]:
    """In discrete time, the formula of F(k) - F(k - 1) from that of F, with F(-1) = 0.

    F must be linear in its curves. The solver finds their increments first, so nothing cancels.
    """

    def formula(question: Question) -> Formula:
        whole = cumulative(question)
        increments = replace(whole, readings=tuple(Reading(r.curve, -1) for r in whole.readings))
        at_zero = np.array([reading.curve.offset for reading in whole.readings])
        if not at_zero.any():
            return increments
        return replace(increments, known=lambda times: np.outer(at_zero, times == 0))

    return formula


def of_means(compute: Callable[..., Linear], axes: int) -> Callable[[Question], Formula]:
    """The formula of a function of the kernel alone, with so many axes of states."""

    def formula(question: Question) -> Formula:
        bound = partial(compute, names=question.states)
        return Formula(means=(Means(bound, len(question.states) ** axes),))

    return formula


def mean_time(question: Question, kind: str) -> Formula:
    """The mean time to leave the "up" or the "down" states."""
    kept = _up(question) == (kind == "up")
    start, notes = start_in(question, kept, kind)
    compute = partial(
        mean_times.exit_times, names=question.states, starts=start[:, None], kept=kept
    )
    return Formula(means=(Means(compute),), notes=notes)


def long_run_share(question: Question, of_time: bool, up_only: bool = False) -> Formula:
    """The share of the time or of the jumps, in each state or in the up states."""
    counted: Floats = (
        _up(question)[:, None].astype(float) if up_only else np.eye(len(question.states))
    )

    def compute(kernel: Kernel) -> Linear:
        nothing = np.zeros((len(kernel.source), 1))
        earned = counted[kernel.source], nothing + 1
        top, bottom = ((nothing, each) if of_time else (each, nothing) for each in earned)
        return mean_times.long_run(kernel, question.states, question.initial, top, bottom, counted)

    return Formula(means=(Means(compute, counted.shape[1]),))


def mean_period(question: Question, kind: str) -> Formula:
    """The long-run "up" or "down" time per failure: nu_U . m_U, or nu_D . m_D, over nu_U p_UD 1."""
    up = _up(question)[:, None]

    def compute(kernel: Kernel) -> Linear:
        inside = (up == (kind == "up"))[kernel.source].astype(float)
        failing = (up[kernel.source] & ~up[kernel.target]).astype(float)
        top, bottom = (0 * inside, inside), (failing, 0 * inside)
        return mean_times.long_run(kernel, question.states, question.initial, top, bottom, None)

    untimed = up[:, 0] != (kind == "up")
    return Formula(
        means=(Means(partial(mean_times.despite_gaps, compute=compute, untimed=untimed)),)
    )
