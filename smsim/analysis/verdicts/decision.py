"""From confidence limits at many points to pass, fail or inconclusive."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import ndtri

from smsim.analysis.verdicts.criteria import Criterion
from smsim.analysis.verdicts.parts import FAIL, INCONCLUSIVE, PASS
from smsim.analysis.verdicts.risks import FALSE_PASS
from smsim.arrays import Bools, Floats

# The number of replications that is advised settles a check this often.
POWER = 0.9


@dataclass(frozen=True)
class Decision:
    """A criterion at the points `judged`, each of which may fail wrongly with chance `risk`.

    A measure that is outside its tolerance passes with chance `false_pass` at most. No fail rests
    on the error of the truth, and with `truth_is_simulated` no pass does.
    """

    criterion: Criterion
    judged: Bools
    risk: float
    false_pass: float = FALSE_PASS
    truth_is_simulated: bool = False

    @cached_property
    def _near(self) -> tuple[Floats, Floats]:
        return self.criterion.limits(self.false_pass)

    @cached_property
    def outside(self) -> Bools:
        """Where the measure is surely outside its tolerance, as [size, point]."""
        lower, upper = self.criterion.limits(self.risk)
        beyond = np.fmax(lower - self.criterion.high, self.criterion.low - upper)
        return self.judged & (beyond > self.criterion.truth_allowance)

    @cached_property
    def _pass_allowance(self) -> Floats:
        allowance = self.criterion.truth_allowance if self.truth_is_simulated else 0.0
        return np.broadcast_to(allowance, self.criterion.value.shape)

    @cached_property
    def open(self) -> Bools:
        """Where it is not surely inside."""
        criterion = self.criterion
        lower, upper = (criterion.value,) * 2 if criterion.as_observed else self._near
        if criterion.stricter_limits is not None:
            lower, upper = criterion.stricter_limits(self.false_pass)
        lower, upper = lower - self._pass_allowance, upper + self._pass_allowance
        unsure = self.judged & ~((lower >= criterion.low) & (upper <= criterion.high))
        if criterion.alternative is not None and unsure.any():
            unsure &= replace(self, criterion=criterion.alternative).open
        return unsure

    def status(self, size: int = -1) -> str:
        if self.outside[size].any():
            return FAIL
        return INCONCLUSIVE if self.open[size].any() else PASS

    def first_size(self) -> int:
        """The smallest size from which a check that passes does so at every size."""
        blocked = np.flatnonzero(self.open.any(axis=1))
        return int(blocked[-1]) + 1 if blocked.size else 0

    def worst(self) -> int:
        """Of the points that decide the status, the one nearest the tolerance or furthest out."""
        deciding = next(x for x in (self.outside[-1], self.open[-1], self.judged) if x.any())
        points = np.flatnonzero(deciding)
        return int(points[np.argmax(np.nan_to_num(self._excess()[points], nan=np.inf))])

    def _excess(self) -> Floats:
        criterion = self.criterion
        value = criterion.value[-1]
        return np.fmax(value - criterion.high, criterion.low - value)

    def growth(self, scenarios: int = 1) -> float:
        """By what factor the replications must grow to settle an inconclusive check.

        A point whose distance from the target could be noise is taken to be on target, or the
        advice from a small study would be noise itself. Any other stays where it was measured.
        Infinite where more replications would not help.
        """
        criterion, judged = self.criterion, self.judged
        z_pass, z_power, count = -ndtri(self.false_pass), ndtri(POWER), judged.sum() * scenarios
        error = ((self._near[1] - self._near[0])[-1] / (2 * z_pass))[judged]
        excess = self._excess()[judged]
        lower, upper = (end[-1, judged] for end in criterion.limits(FALSE_PASS / (2 * count)))
        on_target = (lower <= criterion.target) & (criterion.target <= upper)
        on_target &= np.isfinite(error)
        allowance = self._pass_allowance[-1, judged]
        to_fail = ~on_target & (excess > allowance)
        if to_fail.any():
            roots = (z_power - ndtri(self.risk)) * error / (excess - allowance)
            root = np.fmin.reduce(roots[to_fail])
        else:
            roots = ((z_pass + z_power) * error / np.maximum(-excess - allowance, 0))[~on_target]
            if on_target.any():
                room = min(criterion.high - criterion.target, criterion.target - criterion.low)
                room = max(room - allowance[on_target].max(), 0.0)
                reach = z_pass - ndtri((1 - POWER) / (2 * count))
                roots = np.append(roots, reach * np.median(error[on_target]) / room)
            root = np.abs(roots).max()
        return max(float(root) ** 2, 2.0) if np.isfinite(root) else math.inf
