"""Holding a study's exact values against direct Monte Carlo, which shares no code with the solver.

A small sample screens each quantity. Where it looks suspicious a larger, fresh one decides, by
inequalities that hold for any number of paths. Work is counted and never timed, so the outcome is
a function of the study and its seed.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy import special

from smsim.analytic import Answer, Question
from smsim.analytic.catalogue import BUILT_IN
from smsim.arrays import Bools, Floats
from smsim.models import Model
from smsim.simulation.generator_cost import expected_jumps_by_state
from smsim.simulation.monte_carlo import is_simulated, monte_carlo
from smsim.study.seeds import truth_stream

FALSE_ALARM = 1e-6  # for all the quantities and scenarios of a study together
_MOST_SCENARIOS = 1000  # that share it; a scenario is then judged alike in a grid and alone
# Work is counted in simulated jumps and values read off a path, each about 40 ns. A study screens
# for 0.1 s, its scenarios for 10 ms each at least, and a decision takes 0.4 s.
_SCREENING_WORK, _LEAST_SCREENING_WORK, _DECIDING_WORK = 2.5e6, 2.5e5, 1e7
_WORK_PER_PATH, _WORK_PER_COPIED_EDGE = 3, 500
_FEWEST_PATHS = 30
# The chance that a right truth looks suspicious, which costs only time.
_SUSPICION = 0.5
# A count's tail falls geometrically on the scale of the mean number of jumps from the busiest
# state, since the process starts afresh at each jump. So many of those stand for its range.
_COUNT_RANGE = 4


class _Sample(NamedTuple):
    value: Floats
    std_error: Floats
    paths: int


def truth_faults(
    model: Model, question: Question, answers: Mapping[str, Answer], seed: int, scenarios: int = 1
) -> dict[str, str]:
    """For each of the exact `answers` that simulation surely contradicts, that fact in words."""
    names = [
        name
        for name in answers
        if question.quantity(name) is BUILT_IN.get(name) and is_simulated(name, model.discrete)
    ]
    if not names or question.times is None:
        return {}
    jumps = expected_jumps_by_state(model, float(question.times.max()))
    screening = max(_SCREENING_WORK / scenarios, _LEAST_SCREENING_WORK) / len(names)
    faults = {}
    for name in names:
        # Each quantity has its own streams, so that the others do not change its decision.
        streams = truth_stream(seed).spawn(2)
        stages = (
            (screening, _SUSPICION / len(names) / scenarios**0.5),
            (_DECIDING_WORK, FALSE_ALARM / len(names) / _MOST_SCENARIOS),
        )
        for rng, (work, risk) in zip(streams, stages, strict=True):
            paths = _affordable_paths(model, question, name, jumps, work)
            if paths < _FEWEST_PATHS:
                break
            asked = question.times, question.levels
            sample = _Sample(*monte_carlo(model, name, *asked, trajectories=paths, seed=rng), paths)
            wrong = _contradicted(question, name, answers[name], sample, jumps.max(), risk)
            if not wrong.any():
                break
        else:
            faults[name] = _describe(question, name, answers[name], sample, wrong)
    return faults


def _affordable_paths(
    model: Model, question: Question, name: str, jumps: Floats, work: float
) -> int:
    """How many paths `work` pays for. A matrix takes them from each state, for each target."""
    assert question.times is not None
    size, times = len(model.states), len(question.times)
    if name.startswith(("kernel", "sojourn_", "holding_")):
        each = size * 2 * _WORK_PER_PATH
    elif "source" in question.quantity(name).dims:
        each = (jumps + times + _WORK_PER_PATH).sum() * (1 + size / 2)
    else:
        start = jumps.max() if name == "maintainability" else question.initial @ jumps
        return int(work / (start + times + _WORK_PER_PATH))
    return int((work - _WORK_PER_COPIED_EDGE * size * len(model.source)) / each)


@np.errstate(all="ignore")
def _contradicted(
    question: Question, name: str, truth: Answer, sample: _Sample, most_jumps: float, risk: float
) -> Bools:
    """The points at which no value within the truth's error explains the sample.

    For a right truth the chance that there is any is below `risk`. With L = log(6 points / risk)
    and n values in a range of length b, each of three two-sided bounds is given a share of it:

    - n KL(mean, truth) <= L, in units of b (Hoeffding, "Probability inequalities for sums of
      bounded random variables", theorem 1);
    - |mean - truth| <= sqrt(2 L) std_error + 7 b L / (3 (n - 1)), and for a standard deviation
      |s - sigma| <= b sqrt(2 L / (n - 1)) (Maurer and Pontil, "Empirical Bernstein bounds and
      sample variance penalization", theorems 4 and 10).
    """
    value, std_error, n = sample
    log_risk = np.log(6 * value.size / risk)
    slack = np.nan_to_num(truth.error, nan=np.inf) + 1e-9 * np.abs(truth.value)
    nearest = np.clip(value, truth.value - slack, truth.value + slack)
    low, high = question.bounds(name)
    most_counted = _COUNT_RANGE * (most_jumps + 1)
    if name == "reward_variance":
        assert question.reward is not None and question.times is not None
        spread = _reward_range(question, most_counted)
        gap = np.abs(np.sqrt(value) - np.sqrt(nearest))
        return (
            gap
            > spread * np.sqrt(2 * log_risk / (n - 1))
            + 1e-6 * np.abs(question.reward).max() * question.times
        )
    trials: Floats | int = n
    if name == "failure_rate_rg":
        std_error, high = std_error * np.exp(-value), 1.0
        value, nearest = -np.expm1(-value), -np.expm1(-nearest)
    if name in ("sojourn_cdf", "sojourn_pmf", "failure_rate", "failure_rate_rg"):
        trials = value * (1 - value) / std_error**2  # Only some paths count; NaN if all agree.
    counts = np.isinf(high).any() or np.isinf(low).any()
    width = np.where(counts, most_counted, np.subtract(high, low))
    if name == "mean_reward" and counts:
        width = _reward_range(question, most_counted)
    margin = np.sqrt(2 * log_risk) * std_error + 7 * width * log_risk / (3 * (trials - 1))
    wrong = (np.abs(value - nearest) > margin) & (trials > 1.5)
    if not counts:
        # Rounding must not put the truth on an end of its range and the mean just off it.
        seen, true = (value - low) / width, np.clip((nearest - low) / width, 1e-12, 1 - 1e-12)
        divergence = special.rel_entr(seen.clip(0, 1), true) + special.rel_entr(
            (1 - seen).clip(0, 1), 1 - true
        )
        wrong |= trials * divergence > log_risk
    return wrong & (width > 0)


def _reward_range(question: Question, most_jumps: float) -> Floats:
    """By time, the length of the range of the reward of a path with at most so many jumps."""
    assert question.reward is not None and question.times is not None
    jumps = question.jump_reward
    each_jump = 0.0 if jumps is None else np.ptp(np.append(jumps, 0))
    return np.ptp(question.reward) * question.times + each_jump * most_jumps


def _describe(question: Question, name: str, truth: Answer, sample: _Sample, wrong: Bools) -> str:
    gap = np.where(wrong, np.abs(sample.value - truth.value), -1)
    at = np.unravel_index(gap.argmax(), gap.shape)
    axes = zip(question.coords(name).items(), at, strict=True)
    point = ", ".join(f"{dim} = {labels[index]}" for (dim, labels), index in axes)
    more = f" They disagree at {wrong.sum()} of {wrong.size} points." * bool(wrong.sum() > 1)
    return (
        f"The exact {name} at {point} is {truth.value[at]:.6g}, but direct Monte Carlo on "
        f"{sample.paths:,} paths gives {sample.value[at]:.6g} with a standard error of "
        f"{sample.std_error[at]:.2g}.{more} Either the solver is wrong for this model, or a law's "
        "random draws do not follow its distribution function."
    )
