"""Datasets of estimates whose law is known, made without any of smsim's code."""

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import ndtri


def estimates(replications=4_000, horizons=(1e3, 1e4), points=5, seed=1):
    """Means of Brownian motions with sigma^2 = 1, so the horizons share a path and all claims hold.

    The truth at t is 1 + t.
    """
    rng = np.random.default_rng(seed)
    sizes = np.array(horizons, dtype=float)[:, None, None]
    steps = rng.standard_normal((len(sizes), replications, points))
    errors = np.cumsum(steps * np.sqrt(np.diff(sizes, axis=0, prepend=0)), axis=0) / sizes
    std_error = np.sqrt(rng.chisquare(400, errors.shape) / 400 / sizes)
    truth, dims = 1.0 + np.arange(points), ("horizon", "replication", "t")
    return xr.Dataset(
        {
            "estimate": (dims, truth + errors),
            "std_error": (dims, std_error),
            "truth": ("t", truth),
            "asymptotic_variance": ("t", np.ones(points)),
        },
        {"horizon": sizes.ravel(), "t": np.arange(points), "replication": np.arange(replications)},
    )


def with_errors(data, change):
    """Apply `change` to the errors in units of their analytic standard deviation."""
    sd = data.horizon**-0.5
    estimate = data.truth + sd * change((data.estimate - data.truth) / sd)
    return data.assign(estimate=estimate.transpose(*data.estimate.dims))


def two_methods(replications=200):
    """A table of two estimators of 2.0, from a formula that no library release can change."""
    k = np.arange(1, replications + 1)
    u, v = ndtri(k * 2**0.5 % 1), ndtri(k * 3**0.5 % 1)
    return pd.DataFrame(
        {
            "rep": np.tile(k, 2),
            "method": np.repeat(["plain", "shrunk"], replications),
            "est": np.concatenate([2 + 0.8 * u + 0.1 * u**2, 1.7 + 0.5 * u + 0.3 * v]),
            "se": np.concatenate([0.7 * np.exp(0.2 * v + 0.1 * u), 0.6 + 0.05 * v]),
        }
    )
