"""The estimators and the test of the studies in this folder, written as a user would write them."""

import numpy as np
from scipy import optimize, special

import smsim


def step_kernel(trajectories, target):
    """The empirical kernel. Since it returns a Model, smsim derives every quantity from it."""
    source = np.concatenate([path.states[:-1] for path in trajectories])
    following = np.concatenate([path.states[1:] for path in trajectories])
    lengths = np.concatenate([path.sojourns for path in trajectories])
    transitions = [
        {
            "from": here,
            "to": there,
            "probability": taken.sum() / (source == i).sum(),
            "sojourn": {"law": "empirical", "values": lengths[taken]},
        }
        for i, here in enumerate(target.states)
        for j, there in enumerate(target.states)
        if (taken := (source == i) & (following == j)).any()
    ]
    time = "discrete" if trajectories[0].discrete else "continuous"
    return smsim.Model(
        time=time, states=target.states, initial=target.initial, transitions=transitions
    )


def share_running(trajectories, target):
    """The steady availability as the share of the time spent running, with no standard error."""
    running = target.states.index("running")
    spent = [np.diff(p.jump_times, append=p.horizon) @ (p.states == running) for p in trajectories]
    return sum(spent) / sum(path.horizon for path in trajectories)


def weibull_shape(trajectories, target):
    """The maximum-likelihood shape of the running times, with its standard error."""
    shape, _, information = _fit_weibull(trajectories)
    return shape, information**-0.5


def likelihood_ratio(trajectories, rng):
    """The p-value of exponential running times against Weibull ones, by Wilks's theorem."""
    _, gain, _ = _fit_weibull(trajectories)
    return special.chdtrc(1, max(2 * gain, 0))


def _fit_weibull(trajectories):
    """The shape, its gain in log-likelihood over the shape 1, and its observed information.

    For d completed times among the x, the likelihood with the scale profiled out is, but for a
    constant, d log k + k (sum of the completed log x) - d log (sum of all x^k).
    """
    running = trajectories[0].labels.index("running")
    completed = np.concatenate([p.sojourns[p.states[:-1] == running] for p in trajectories])
    censored = [p.horizon - p.jump_times[-1] for p in trajectories if p.states[-1] == running]
    logs, count = np.log(np.append(completed, censored)), len(completed)
    total = logs[:count].sum()

    def profile(shape):
        return count * np.log(shape) + shape * total - count * np.logaddexp.reduce(shape * logs)

    def weights(shape):
        powers = np.exp(shape * (logs - logs.max()))
        return powers / powers.sum()

    shape = optimize.brentq(lambda k: 1 / k + total / count - weights(k) @ logs, 0.01, 100)
    spread = weights(shape) @ (logs - weights(shape) @ logs) ** 2
    return shape, profile(shape) - profile(1.0), count * (shape**-2 + spread)
