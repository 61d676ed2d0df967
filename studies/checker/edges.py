"""Estimates whose law puts one measure just outside its tolerance, or every measure just inside.

They are drawn directly, since no real estimator has a measure that is known so exactly. Each has
one point, which is the hardest case: more points can only make a false pass rarer.
"""

import numpy as np
import xarray as xr
from scipy import optimize, stats

HORIZONS = np.array([1_000.0, 10_000.0])
MOST_REPLICATIONS = 20_000

# fmt: off
EDGES = {
    "bias": ("A bias of 0.255 standard deviations", {"bias": 0.255}),
    "rate": ("A rate of 0.397", {"rate": 0.397}),
    "skewness": ("A skewness of 0.51", {"skewness": 0.51}),
    "kurtosis": ("An excess kurtosis of 1.02", {"kurtosis": 1.02}),
    "outliers": ("The same from 5% of wider errors", {"outliers": 1.02}),
    "std_error": ("Standard errors 10.2% too large", {"std_error": 1.102}),
    "spread": ("A spread 10.2% over the analytic one", {"spread": 1.102}),
    "coverage": ("A coverage of 0.9245", {"coverage": 0.9245}),
    "undefined": ("1.02% of the estimates undefined", {"undefined": 0.0102}),
    "inside": (
        "Six measures just inside at once",
        {"bias": 0.245, "rate": 0.403, "skewness": 0.49, "std_error": 1.098, "spread": 1.098,
         "undefined": 0.0098},
    ),
}
# fmt: on


def draw(
    rng, bias=0, rate=0.5, skewness=0, kurtosis=0, outliers=0, std_error=1, spread=1, coverage=0,
    undefined=0,
):  # fmt: skip
    """A dataset with these measures at the larger horizon. The horizons share their noise."""
    share = HORIZONS[0] / HORIZONS[1]
    first, rest = rng.standard_normal((2, MOST_REPLICATIONS))
    z = np.array([first, share**0.5 * first + (1 - share) ** 0.5 * rest])
    if skewness:  # Fleishman's transform z + c (z^2 - 1), whose moments are polynomials in c
        c = _quadratic_term(skewness)
        z = (z + c * (z**2 - 1)) / np.sqrt(1 + 2 * c**2)
    if kurtosis:  # two variances 1 -+ a with equal chances give the excess kurtosis 3 a^2
        z = z * np.sqrt(1 + np.sqrt(kurtosis / 3) * rng.choice([-1, 1], MOST_REPLICATIONS))
    if outliers:  # that excess kurtosis is 3 times the variance of the variances
        wide = (rng.random(MOST_REPLICATIONS) < 0.05) - 0.05
        z = z * np.sqrt(1 + np.sqrt(outliers / 3 / (0.05 * 0.95)) * wide)
    # The bias in standard deviations shrinks as that of a correct estimator does.
    biases = bias * (HORIZONS[1] / HORIZONS[:, None]) ** (0 if rate != 0.5 else 0.5)
    sd = spread * HORIZONS[1] ** -0.5 * (HORIZONS[1] / HORIZONS[:, None]) ** rate
    estimate = np.where(rng.random(MOST_REPLICATIONS) < undefined, np.nan, sd * (z + biases))
    dims = ("horizon", "replication")
    data = {"estimate": (dims, estimate), "std_error": (dims, std_error * sd + 0 * estimate)}
    if coverage:
        half = stats.norm.ppf((1 + coverage) / 2) * sd
        data |= {"lower": (dims, estimate - half), "upper": (dims, estimate + half)}
    return xr.Dataset(data | {"truth": 0.0, "asymptotic_variance": 1.0}, {"horizon": HORIZONS})


def _quadratic_term(skewness):
    """The c at which z + c (z^2 - 1) has this skewness, (6 c + 8 c^3) / (1 + 2 c^2)^(3/2)."""
    return optimize.brentq(lambda c: (6 * c + 8 * c**3) / (1 + 2 * c**2) ** 1.5 - skewness, 0, 1)
