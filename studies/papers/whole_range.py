"""Three papers claim uniform consistency on [0, M]. The error at t = M puts that to the test."""

import numpy as np

import smsim
from studies.papers.page import APART, UNDECIDED, listed, mean_of, pm

HORIZONS = (125, 500, 2_000)
FIXED = 20


def test(page, theorem, model, quantity, estimator, at=None, trajectories=60):
    """The mean absolute error at t = M is a lower bound on that of the supremum over [0, M].

    It grows fourfold over the horizons, so few trajectories settle the matter.
    """
    horizons = [100, 200] if page.quick else HORIZONS
    paths = smsim.simulate(model, horizons[-1], page.replications(trajectories), seed=page.seed)
    known = {
        "estimator": estimator,
        "up": model.up,
        "initial": model.initial,
        "reward": model.reward,
    }
    exact = {M: smsim.solve(model, quantity, [FIXED, M], tolerance=1e-3)["value"] for M in horizons}

    def error(path, M):
        found = smsim.estimate(path.until(M), quantity, [FIXED, M], **known)
        return abs(found["estimate"] - exact[M]).sel(at or {}).values

    errors = np.array(page.each(lambda path: [error(path, M) for M in horizons], paths))
    errors = errors[np.isfinite(errors).all(axis=(1, 2))]
    mean, mcse = mean_of(errors)
    growth, growth_mcse = mean_of(errors[:, -1, 1] - errors[:, 0, 1])
    fixed, end = (listed(map(pm, mean[:, k], mcse[:, k])) for k in (0, 1))
    undefined = len(paths) - len(errors)
    page.claim(
        f"{theorem}: the estimator is consistent uniformly on [0, M]",
        f"For M = {listed(f'{M:,}' for M in horizons)}, the mean absolute error at t = M is {end}. "
        f"At the fixed time t = {FIXED} it is {fixed}. This is from {len(errors):,} trajectories"
        + f", and {undefined} more have an undefined estimate" * bool(undefined)
        + ".",
        UNDECIDED if abs(growth) <= APART * growth_mcse else bool(growth < 0),
    )
