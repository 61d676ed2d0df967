"""What a biased estimator estimates instead: the truth at other times, or another quantity."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from smsim.analysis.measures.dimensions import Layout
from smsim.analysis.verdicts.checks import Subject
from smsim.analysis.verdicts.stored_study import SearchHistory, StoredStudy
from smsim.arrays import Floats

# A match leaves at most this share of the bias unexplained, in root mean square.
_UNEXPLAINED = 0.15
# A correct estimator of the other curve may itself be biased by this many standard deviations.
_OWN_BIAS = 0.15
# With one or two points, a smaller bias than this matches some other curve too often by chance.
_TELLING_BIAS = 3.0
# Too slow to solve on a suspicion, and not easily mistaken for another quantity.
_NOT_TRIED = ("reward_variance", "reward_cdf", "level_crossing")


class Candidate(NamedTuple):
    """A curve that the estimates might follow. `values` gives it, NaN where it is unknown."""

    cause: str
    message: str
    values: Callable[[], Floats | None]


@dataclass
class Lookalikes:
    """The curves of one scenario: those of its `summaries`, and all that its model gives."""

    summaries: Mapping[str, Layout]
    study: StoredStudy
    history: SearchHistory

    def find(self, subject: Subject) -> Candidate | None:
        """The first candidate that explains the bias, trying those that cost nothing first."""
        key, history = (subject.quantity, subject.estimator), self.history
        for candidate in self._in_the_results(subject):
            if _matches(subject, candidate.values()):
                return candidate
        if not (key in history.matched or history.allows("curves", *key)):
            return None
        candidates = self._of_the_model(subject)
        for candidate in sorted(candidates, key=lambda c: c.message != history.matched.get(key)):
            if _matches(subject, candidate.values()):
                history.matched[key] = candidate.message
                return candidate
        return None

    def _in_the_results(self, subject: Subject) -> Iterator[Candidate]:
        layout, truth = subject.case.summary, subject.case["truth"][-1]
        if layout.curve_length > 2:
            times = layout.data["t"].values
            by_steps = times.dtype.kind in "iuf" and (np.diff(times) == 1).all()
            for shift in (1, -1):
                message = _shift_message(shift, "step" if by_steps else "entry of `times`")
                yield Candidate("time_shift", message, partial(_shifted, layout, truth, shift))
        for name, other in self.summaries.items():
            alike = (other.point_dims, other.point_shape) == (layout.point_dims, layout.point_shape)
            if alike and name != subject.quantity:
                yield _other(name, subject, partial(np.array, other.fixed("truth")[0, -1]))
        if (subject.case["maximum"][-1] == 1).all():
            yield _other(f"1 - {subject.quantity}", subject, lambda: 1 - truth)
        if layout.point_dims[:2] == ("source", "target") and len(set(layout.point_shape[:2])) == 1:
            swapped = truth.reshape(layout.point_shape).swapaxes(0, 1).ravel
            message = "The estimates match the truth with source and target swapped."
            yield Candidate("other_quantity", message, swapped)

    def _of_the_model(self, subject: Subject) -> Iterator[Candidate]:
        from smsim.analytic.quantity import BUILT_IN

        layout, model = subject.case.summary, self.study.model
        if model is None or subject.case.truth_is_simulated or subject.quantity in _NOT_TRIED:
            return
        times = layout.data["t"].values if "t" in layout.point_dims else None
        if times is not None and model.discrete and subject.quantity in BUILT_IN:
            for shift in (1, -1):
                values = partial(self.study.exact, layout, subject.quantity, times + shift)
                yield Candidate("time_shift", _shift_message(shift, "step"), values)
        for name, quantity in BUILT_IN.items():
            if quantity.dims == layout.point_dims and name not in (*self.summaries, *_NOT_TRIED):
                yield _other(name, subject, partial(self.study.exact, layout, name, times))


def _shift_message(shift: int, unit: str) -> str:
    way, sign = ("later", "+") if shift > 0 else ("earlier", "-")
    example = f": the estimate at t is that of t {sign} 1" if unit == "step" else ""
    return f"The curve matches the truth one {unit} {way}{example}. A time index is off by one."


def _other(name: str, subject: Subject, values: Callable[[], Floats | None]) -> Candidate:
    message = f"The estimates match {name}, not {subject.quantity}."
    return Candidate("other_quantity", message, values)


def _shifted(layout: Layout, truth: Floats, shift: int) -> Floats:
    curves = np.roll(truth.reshape(-1, layout.curve_length), -shift, axis=1)
    curves[:, -1 if shift > 0 else 0] = np.nan
    return curves.ravel()


def _matches(subject: Subject, values: Floats | None) -> bool:
    """Whether the mean estimate is `values`, up to its noise and a correct estimator's bias."""
    if values is None:
        return False
    case = subject.case
    known = np.isfinite(values + case["bias"][-1] + case["empirical_se"][-1])
    telling = np.abs(case["bias"][-1]) > 3 * case["bias_mcse"][-1]
    if not known.any() or 2 * (known & telling).sum() < telling.sum():
        return False
    mean, bias, spread, mcse = (
        case[name][-1, known] for name in ("mean", "bias", "empirical_se", "bias_mcse")
    )
    # A point with next to no spread must not outweigh the rest of the curve.
    scale = np.maximum(spread, 0.05 * spread.max() or np.abs(bias).max())
    gap, bias = np.abs(mean - values[known]) / scale, np.abs(bias) / scale
    rest = np.maximum(gap - 3 * mcse / scale - _OWN_BIAS * spread / scale, 0)
    if known.sum() > 3:  # An index that is off by one is often clipped at one end.
        rest[0 if rest[0] > rest[-1] else -1] = 0
    told = np.maximum(bias - 3 * mcse / scale, 0)
    if not told.max() > (_TELLING_BIAS if (told > 0).sum() < 3 else 0):
        return False
    # The gap must also be small where the noise would forgive it, unless the noise is all of it.
    beyond_noise = np.maximum(gap - 2 * mcse / scale, 0)
    return bool(
        np.median(beyond_noise[told > 0] / bias[told > 0]) < _UNEXPLAINED
        and np.linalg.norm(rest) < _UNEXPLAINED * np.linalg.norm(told)
        and rest.max() < 1
    )
