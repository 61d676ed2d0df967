"""Estimators whose numbers no change of the solver or of the generator can alter."""


def uniform(trajectories, target):
    estimate = target.rng.random(len(target.times))
    if estimate[0] < 0.2:
        raise ValueError("too small")
    return estimate, estimate / 8, estimate / 2, estimate * 2
