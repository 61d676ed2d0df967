"""Every quantity, by name. A new one is one more entry here; `formulas` has what to build on."""

from functools import partial
from typing import Any

import numpy as np

from smsim.analytic import formulas, mean_times
from smsim.analytic.distributions import distribution
from smsim.analytic.kernels.base import Kernel
from smsim.analytic.quantity import BUILT_IN, Limits, Quantity, Question
from smsim.analytic.renewal.delta_method import Answer
from smsim.analytic.reward.answers import reward_law, reward_variance
from smsim.models.emission_quantities import EMISSION_QUANTITIES, emission_quantity
from smsim.models.law_parameters import parameter_values

_SHARE, _POSITIVE = (0.0, 1.0), (0.0, np.inf)
_T, _STATE, _PAIR = ("t",), ("state",), ("source", "target")
_UP, _DOWN, _DISCRETE = ("up",), ("up", "down"), ("discrete",)


def _distribution(name: Any, dims: tuple[str, ...], description: str) -> Quantity:
    def direct(kernel: Kernel, question: Question, tolerance: float | None) -> Answer:
        assert question.times is not None
        return distribution(kernel, question.states, question.times, name)

    return Quantity(name, dims + _T, description, _SHARE, getattr(formulas, name), direct)


def _mass_function(name: str, cumulative: Any, dims: tuple[str, ...], description: str) -> Quantity:
    """The increments in discrete time of one of the kernel's own distribution functions."""

    def direct(kernel: Kernel, question: Question, tolerance: float | None) -> Answer:
        assert question.times is not None
        return distribution(kernel, question.states, question.times, cumulative, masses=True)

    formula = formulas.mass_function(getattr(formulas, cumulative))
    return Quantity(name, dims + _T, description, _SHARE, formula, direct, _DISCRETE)


def _of_reward(
    name: str, dims: tuple[str, ...], description: str, bounds: tuple[float, float], direct: Any
) -> Quantity:
    return Quantity(name, dims, description, bounds, None, direct, ("reward",), has_variance=False)


def _emission(name: str, description: str, bounds: tuple[float, float]) -> Quantity:
    def direct(kernel: Any, question: Question, tolerance: float | None) -> Answer:
        value = emission_quantity(kernel.model.emissions, name)[1]
        return Answer(value, np.full(value.shape, np.nan), np.zeros(value.shape))

    return Quantity(
        name, _STATE, description, bounds, None, direct, ("emissions",), has_variance=False,
        labels=lambda question: emission_quantity(question.emissions, name)[0],
    )  # fmt: skip


def _law_parameters(kernel: Any, question: Question, tolerance: float | None) -> Answer:
    value = parameter_values(question.laws, kernel.model.transitions)
    return Answer(value, np.full(value.shape, np.nan), np.zeros(value.shape))


def _parameter_limits(question: Question) -> Limits:
    return np.array([x.low for x in question.laws]), np.array([x.high for x in question.laws])


def _earned(question: Question) -> Limits:
    assert question.reward is not None and question.times is not None
    low, high = question.reward.min() * question.times, question.reward.max() * question.times
    if (jumps := question.jump_reward) is None:
        return low, high
    # No bound is put on the number of jumps.
    return np.where(jumps.min() < 0, -np.inf, low), np.where(jumps.max() > 0, np.inf, high)


# fmt: off
_ENTRIES = (
    Quantity("transition_probability", _PAIR, "the chance that the next state is the target",
             _SHARE, formulas.of_means(mean_times.transition_probabilities, 2)),
    _distribution("kernel", _PAIR, "the chance of a jump to the target by t"),
    _distribution("sojourn_cdf", _PAIR, "the law of the sojourn, given the next state"),
    _distribution("holding_cdf", _STATE, "the law of the sojourn, whatever the next state"),
    Quantity("renewal_function", _PAIR + _T, "the mean number of visits to the target by t",
             _POSITIVE, formulas.renewal_function),
    Quantity("transition_function", _PAIR + _T, "the chance of being in the target at t",
             _SHARE, formulas.transition_function),
    Quantity("first_passage", _PAIR + _T, "the chance that the target has been entered by t",
             _SHARE, formulas.first_passage),
    _mass_function("kernel_pmf", "kernel", _PAIR, "the chance of a jump to the target at step t"),
    _mass_function("sojourn_pmf", "sojourn_cdf", _PAIR,
                   "the chance of a sojourn of t steps, given the next state"),
    _mass_function("holding_pmf", "holding_cdf", _STATE,
                   "the chance of a sojourn of t steps, whatever the next state"),
    Quantity("renewal_pmf", _PAIR + _T, "the chance that a visit to the target begins at step t",
             _SHARE, formulas.mass_function(formulas.renewal_function), needs=_DISCRETE),
    Quantity("first_passage_pmf", _PAIR + _T,
             "the chance that the first jump into the target comes at step t",
             _SHARE, formulas.mass_function(formulas.first_passage), needs=_DISCRETE),
    Quantity("mean_first_passage", _PAIR, "the mean time to the first jump into the target",
             _POSITIVE, formulas.of_means(mean_times.mean_first_passages, 2), power=1),
    Quantity("embedded_stationary", _STATE, "the long-run share of the jumps",
             _SHARE, partial(formulas.long_run_share, of_time=False)),
    Quantity("stationary", _STATE, "the long-run share of the time",
             _SHARE, partial(formulas.long_run_share, of_time=True)),
    Quantity("mean_sojourn", _STATE, "the mean sojourn",
             _POSITIVE, formulas.of_means(mean_times.mean_sojourns, 1), power=1),
    Quantity("mean_recurrence", _STATE, "the mean time between two entries",
             _POSITIVE, formulas.of_means(mean_times.mean_recurrences, 1), power=1),
    Quantity("reliability", _T, "the chance of being up all the time until t",
             _SHARE, formulas.reliability, needs=_UP),
    Quantity("availability", _T, "the chance of being up at t",
             _SHARE, formulas.availability, needs=_UP),
    Quantity("unreliability", _T, "the chance of having been down by t",
             _SHARE, formulas.unreliability, needs=_UP, rare=True),
    Quantity("unavailability", _T, "the chance of being down at t",
             _SHARE, formulas.unavailability, needs=_UP, rare=True),
    Quantity("maintainability", _T, "the chance that a repair is over by t",
             _SHARE, formulas.maintainability, needs=_DOWN),
    Quantity("failure_rate", _T, "the rate of the first failure at t, given none before",
             _POSITIVE, formulas.failure_rate, needs=_UP, power=-1, density=True,
             limits=lambda question: _SHARE if question.discrete else _POSITIVE),
    Quantity("failure_rate_rg", _T, "the failure rate of Roy and Gupta, log(R(t - 1) / R(t))",
             _POSITIVE, partial(formulas.failure_rate, logarithmic=True), needs=_UP, power=-1,
             density=True),
    Quantity("expected_failures", _T, "the mean number of failures by t",
             _POSITIVE, partial(formulas.failures, order=0), needs=_UP),
    Quantity("rocof", _T, "the rate of occurrence of failures at t",
             _POSITIVE, partial(formulas.failures, order=-1), needs=_UP, power=-1, density=True,
             limits=lambda question: _SHARE if question.discrete else _POSITIVE),
    Quantity("operational_time", _T, "the mean time spent up until t",
             _POSITIVE, lambda question: formulas.time_in(question, question.up),
             needs=_UP, power=1,
             limits=lambda question: (0.0, question.times)),
    Quantity("average_availability", _T, "the mean share of the time spent up until t",
             _SHARE, formulas.average_availability, needs=_UP),
    Quantity("mean_reward", _T, "the mean reward earned by t",
             formula=formulas.mean_reward, needs=("reward",), power=1, limits=_earned),
    Quantity("mttf", (), "the mean time to failure",
             _POSITIVE, partial(formulas.mean_time, kind="up"), needs=_UP, power=1),
    Quantity("mttr", (), "the mean time to repair from the initial law (see also mdt)",
             _POSITIVE, partial(formulas.mean_time, kind="down"), needs=_DOWN, power=1),
    Quantity("mut", (), "the long-run mean up time between failures",
             _POSITIVE, partial(formulas.mean_period, kind="up"), needs=_UP, power=1,
             long_run=True),
    Quantity("mdt", (), "the long-run mean down time after a failure",
             _POSITIVE, partial(formulas.mean_period, kind="down"), needs=_DOWN, power=1,
             long_run=True),
    Quantity("steady_availability", (), "the long-run share of the time spent up",
             _SHARE, partial(formulas.long_run_share, of_time=True, up_only=True), needs=_UP,
             long_run=True),
    _of_reward("reward_variance", _T, "the variance of the reward earned by t",
               _POSITIVE, reward_variance),
    _of_reward("reward_cdf", ("t", "x"), "the chance that the reward earned by t is at most x",
               _SHARE, partial(reward_law, crossing=False)),
    _of_reward("level_crossing", ("t", "x"), "the chance that the reward first exceeds x after t",
               _SHARE, partial(reward_law, crossing=True)),
    Quantity("law_parameters", ("parameter",), "the parameters of each transition's law",
             direct=_law_parameters, needs=("laws",), has_variance=False, limits=_parameter_limits,
             labels=lambda question: {"parameter": [each.label for each in question.laws]}),
    *(_emission(name, *entry) for name, entry in EMISSION_QUANTITIES.items()),
)
# fmt: on

BUILT_IN.update({quantity.name: quantity for quantity in _ENTRIES})
# With those that `define_quantity` adds.
QUANTITIES = dict(BUILT_IN)
