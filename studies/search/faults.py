"""Planted faults. Each passes on barbu_limnios.toml or hamlat.toml, and fails on other models.

Each changes the trajectories or the question as a plausible bug would, and hands them to smsim's
own empirical estimator.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

import smsim


def _estimate(paths, target, **changes):
    keys = {"up": target.up, "initial": target.initial, "absorbing": target.absorbing} | changes
    found = smsim.estimate(paths, target.quantity, target.times, estimator="empirical", **keys)
    return found["estimate"].values, found["std_error"].values


def _with_sojourns(path, sojourns):
    """The same states, with these lengths for the completed sojourns."""
    times = np.concatenate([[0], np.cumsum(sojourns)])
    return replace(path, jump_times=times, horizon=times[-1])


def drops_a_down_start(paths, target):
    """The initial law is restricted to the up states, and not scaled up again."""
    share = sum(target.initial[state] for state in target.up)
    if not share:
        return np.zeros(len(target.times)), np.zeros(len(target.times))
    initial = {state: target.initial[state] / share for state in target.up}
    return tuple(share * part for part in _estimate(paths, target, initial=initial))


def starts_in_the_likeliest_state(paths, target):
    return _estimate(paths, target, initial=max(target.initial, key=target.initial.get))


def takes_the_first_states_for_up(paths, target):
    return _estimate(paths, target, up=target.states[: len(target.up)])


def sorts_the_state_names(paths, target):
    """The initial law is read in the order of the sorted names."""
    initial = dict(zip(sorted(target.states), target.initial.values(), strict=True))
    return _estimate(paths, target, initial=initial)


def knows_one_down_state(paths, target):
    down = [state for state in target.states if state not in target.up]
    return _estimate(paths, target, up=[state for state in target.states if state != down[-1]])


def drops_self_transitions(paths, target):
    """A sojourn that ends in its own state is left out, with its time."""
    (path,) = paths
    kept = np.flatnonzero(np.diff(path.states))
    states = np.append(path.states[kept], path.states[-1])
    times = np.concatenate([[0], np.cumsum(np.diff(path.jump_times)[kept])])
    return _estimate([replace(path, states=states, jump_times=times, horizon=times[-1])], target)


def cuts_long_sojourns(paths, target):
    """A table of 25 steps holds the sojourn law of each up state."""
    (path,) = paths
    sojourns = np.diff(path.jump_times)
    up = np.isin(path.labels, target.up)[path.states[:-1]]
    return _estimate([_with_sojourns(path, np.where(up & (sojourns > 25), 25, sojourns))], target)


def fails_on_a_fixed_sojourn(paths, target):
    """It divides by the variance of each state's sojourns."""
    (path,) = paths
    sojourns = np.diff(path.jump_times)
    for state in set(path.states[:-1]):
        own = sojourns[path.states[:-1] == state]
        _ = 1 / float(own.var()) if len(own) > 20 else 0
    return _estimate(paths, target)


def divides_errors_among_the_starts(paths, target):
    """The variances from each first state are added as if they were independent."""
    estimate, variance = 0, 0
    for state, share in target.initial.items():
        if share:
            part, error = _estimate(paths, target, initial=state)
            estimate, variance = estimate + share * part, variance + (share * error) ** 2
    return estimate, np.sqrt(variance)


def rounds_to_four_decimals(paths, target):
    (path,) = paths
    sojourns = np.maximum(np.diff(path.jump_times).round(4), 1e-4)
    return _estimate([_with_sojourns(path, sojourns)], target)


class Fault(NamedTuple):
    """`needs` is the feature without which it cannot show."""

    time: str
    quantity: str
    needs: str


FAULTS = {
    drops_a_down_start: Fault("discrete", "availability", "down_start"),
    starts_in_the_likeliest_state: Fault("discrete", "availability", "spread_start"),
    takes_the_first_states_for_up: Fault("discrete", "availability", "unordered_states"),
    sorts_the_state_names: Fault("discrete", "availability", "unordered_states"),
    knows_one_down_state: Fault("discrete", "reliability", "several_down_states"),
    drops_self_transitions: Fault("discrete", "availability", "self_transitions"),
    cuts_long_sojourns: Fault("discrete", "reliability", "long_sojourns"),
    fails_on_a_fixed_sojourn: Fault("discrete", "availability", "fixed_sojourns"),
    divides_errors_among_the_starts: Fault("discrete", "availability", "spread_start"),
    rounds_to_four_decimals: Fault("continuous", "mttf", "time_unit"),
}
