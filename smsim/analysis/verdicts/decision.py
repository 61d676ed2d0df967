"""From confidence limits at many points to pass, fail or inconclusive."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtri

from smsim.analysis.verdicts.criteria import Criterion
from smsim.analysis.verdicts.verdict import FAIL, INCONCLUSIVE, PASS
from smsim.arrays import Bools, Floats

# A pass needs every point inside, so one point outside is enough to keep this risk.
FALSE_PASS = 0.05
# A fail needs only one point outside, so this risk is divided among all that a verdict looks at.
FALSE_FAIL = 0.01
# The number of replications that is advised settles a check this often.
POWER = 0.9


@dataclass(frozen=True)
class Decision:
    """A criterion at the points `judged`, each of which may fail wrongly with chance `risk`."""

    criterion: Criterion
    judged: Bools
    risk: float

    @cached_property
    def _near(self) -> tuple[Floats, Floats]:
        return self.criterion.limits(FALSE_PASS)

    @cached_property
    def outside(self) -> Bools:
        """Where the measure is surely outside its tolerance, as [size, point]."""
        lower, upper = self.criterion.limits(self.risk)
        return self.judged & ((lower > self.criterion.high) | (upper < self.criterion.low))

    @cached_property
    def open(self) -> Bools:
        """Where it is not surely inside."""
        criterion = self.criterion
        lower, upper = (criterion.value,) * 2 if criterion.as_observed else self._near
        return self.judged & ~((lower >= criterion.low) & (upper <= criterion.high))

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

    def growth(self) -> float:
        """By what factor the replications must grow to settle an inconclusive check.

        A point whose distance from the target could be noise is taken to be on target, or the
        advice from a small study would be noise itself. Any other stays where it was measured.
        Infinite where more replications would not help.
        """
        criterion, judged = self.criterion, self.judged
        z_pass, z_power, count = -ndtri(FALSE_PASS), ndtri(POWER), judged.sum()
        error = ((self._near[1] - self._near[0])[-1] / (2 * z_pass))[judged]
        excess = self._excess()[judged]
        lower, upper = (end[-1, judged] for end in criterion.limits(FALSE_PASS / (2 * count)))
        on_target = (lower <= criterion.target) & (criterion.target <= upper)
        on_target &= np.isfinite(error)
        to_fail = ~on_target & (excess > 0)
        if to_fail.any():
            root = np.fmin.reduce(((z_power - ndtri(self.risk)) * error / excess)[to_fail])
        else:
            roots = ((z_pass + z_power) * error / -excess)[~on_target]
            if on_target.any():
                room = min(criterion.high - criterion.target, criterion.target - criterion.low)
                reach = z_pass - ndtri((1 - POWER) / (2 * count))
                roots = np.append(roots, reach * np.median(error[on_target]) / room)
            root = np.abs(roots).max()
        return max(float(root) ** 2, 2.0) if np.isfinite(root) else math.inf


def round_up(count: float) -> int:
    """Up to two significant digits."""
    unit = 10 ** max(math.floor(math.log10(count)) - 1, 0)
    return math.ceil(count / unit) * unit
