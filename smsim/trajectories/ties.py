"""Times that are equal but for floating-point error are made equal.

A censoring that falls a rounding error short of an event leaves the risk set too early, and that
moves a product-limit estimate by whole percents when whole days have been divided by 365.25. The
rule is that of `aeqSurv` in R's survival (Therneau, "Roundoff error and tied times").
"""

import numpy as np

from smsim.arrays import Floats
from smsim.compilation import compiled

# survival's tolerance, the square root of the machine epsilon, as a share of the mean time.
_OF_THE_MEAN = 2.0**-26
# Where some times are a millionth of others, as repairs are of lives, that would tie short ones
# which differ in earnest. So no time moves by more than this share of itself.
_OF_ITSELF = 1e-6


def tie_near_equal(*columns: Floats) -> list[Floats]:
    """The columns, with each run of nearly equal values among them replaced by its smallest.

    Examples
    --------
    >>> ends, censorings = tie_near_equal(np.array([0.1 + 0.2, 0.5]), np.array([0.3]))
    >>> ends.tolist(), censorings.tolist()
    ([0.3, 0.5], [0.3])
    """
    values = np.concatenate(columns)
    distinct = np.unique(values)
    if len(distinct) < 2:
        return list(columns)
    smallest = _smallest_of_runs(distinct, _OF_THE_MEAN * np.abs(distinct).mean())
    if (smallest == distinct).all():
        return list(columns)
    ends = np.cumsum([len(column) for column in columns[:-1]], dtype=np.int64)
    return np.split(smallest[distinct.searchsorted(values)], ends)


@compiled()
def _smallest_of_runs(rising: Floats, tolerance: float) -> Floats:
    smallest = rising.copy()
    for k in range(1, len(rising)):
        if rising[k] - smallest[k - 1] <= min(tolerance, _OF_ITSELF * abs(rising[k])):
            smallest[k] = smallest[k - 1]
    return smallest


def tie_intervals(starts: Floats, stops: Floats) -> tuple[Floats, Floats]:
    """Tie the ends of intervals at risk. One that had a length keeps some, however little."""
    tied_starts, tied_stops = tie_near_equal(starts, stops)
    vanished = (tied_starts == tied_stops) & (starts < stops)
    return np.where(vanished, np.nextafter(tied_stops, -np.inf), tied_starts), tied_stops
