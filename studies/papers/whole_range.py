"""Three papers claim uniform consistency on [0, M]. The error at t = M puts that to the test."""

import numpy as np

import smsim
from studies.papers.page import APART, SEED, mean_of, pm

HORIZONS = (125, 500, 2_000)
FIXED = 20


def test(page, theorem, model, quantity, estimator, at=None):
    """The mean absolute error at t = M is a lower bound on that of the supremum over [0, M]."""
    horizons = [100, 200] if page.quick else HORIZONS
    paths = smsim.simulate(model, horizons[-1], page.replications(2_000), seed=SEED)
    known = {"estimator": estimator, "up": model.up, "initial": model.initial}
    exact = {M: smsim.solve(model, quantity, [FIXED, M], tolerance=1e-3)["value"] for M in horizons}

    def error(path, M):
        found = smsim.estimate(path.until(M), quantity, [FIXED, M], **known)
        return abs(found["estimate"] - exact[M]).sel(at or {}).values

    errors = np.array(page.each(lambda path: [error(path, M) for M in horizons], paths))
    errors = errors[np.isfinite(errors).all(axis=(1, 2))]
    mean, mcse = mean_of(errors)
    growth, growth_mcse = mean_of(errors[:, -1, 1] - errors[:, 0, 1])
    fixed, end = ("; ".join(map(pm, mean[:, k], mcse[:, k])) for k in (0, 1))
    counted = f"{len(errors):,} trajectories"
    if len(errors) < len(paths):
        counted += f"; {len(paths) - len(errors)} more have an undefined estimate"
    page.claim(
        f"{theorem}: consistent uniformly on [0, M]",
        f"For M = {'; '.join(f'{M:,}' for M in horizons)} ({counted}), the mean "
        f"absolute error at t = M is {end}. At t = {FIXED} it is {fixed}.",
        "undecided" if abs(growth) <= APART * growth_mcse else bool(growth < 0),
    )
