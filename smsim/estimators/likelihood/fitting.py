"""`smsim.fit`: a model fitted to trajectories by maximum likelihood."""

import math
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from smsim.arrays import Floats
from smsim.errors import InputError, SmsimWarning
from smsim.estimators.intervals import check_intervals, interval_bounds
from smsim.estimators.likelihood.families import Request, check_request, describe
from smsim.estimators.likelihood.information_criteria import Score, Scored
from smsim.estimators.likelihood.newton import STARTS, Peak, nearby
from smsim.estimators.likelihood.selection import Block, Maximum, maximise
from smsim.estimators.observed import check_absorbing, check_trajectories, refuse_leaving
from smsim.io.names import respell
from smsim.io.text import shown
from smsim.models import Model
from smsim.trajectories.sojourns import Sojourns
from smsim.trajectories.trajectory import Trajectory


@dataclass(frozen=True, eq=False, repr=False)
class Fit(Scored):
    """A fitted model, and how well it fits.

    `parameters` has a row for each transition probability and each parameter of a law, with
    `estimate`, `std_error`, `lower` and `upper`; `*` stands for all the states that share a law.
    `candidates` has a row for each combination of laws that was tried for a group of transitions.
    """

    model: Model
    parameters: pd.DataFrame
    log_likelihood: float
    n_parameters: int
    n_sojourns: int
    candidates: pd.DataFrame
    notes: tuple[str, ...]

    @property
    def _score(self) -> Score:
        return Score(self.log_likelihood, self.n_parameters, self.n_sojourns)

    def __repr__(self) -> str:
        table = self.parameters.to_string(index=False, float_format="{:.5g}".format)
        return "\n".join([table, self.headline, *(f"note: {note}" for note in self.notes)])


def fit(
    data: Trajectory | Sequence[Trajectory],
    laws: str | Sequence[str] | Mapping[Any, str | Sequence[str]] = "auto",
    *,
    pool: str | None = None,
    criterion: str = "aic",
    up: Iterable[str] | None = None,
    initial: Mapping[str, float] | str | None = None,
    reward: Mapping[str, float] | None = None,
    absorbing: Iterable[str] | None = None,
    level: float = 0.95,
    starts: int = STARTS,
) -> Fit:
    """Fit the transition probabilities and named sojourn laws, with censoring at either end.

    laws: a name, a list to choose from, "auto" for every smooth law, or a table of these whose
        keys are transitions ("a->b" or a pair), states if laws are pooled, and "*" for the rest.
    pool: one law for each "source", for each "target" or for "all"; by default each transition's.
    criterion: "aic" or "bic", which chooses among several laws.
    up, initial, reward: of the fitted model. `initial` may also be "stationary", and is by default
        the shares of first states. It has no term in the likelihood.
    absorbing: the final states. Any other that is never left is final too, with a warning.
    starts: the most scattered starts in the search for the highest peak. The fit is not random.
    """
    paths = check_trajectories(data)
    sojourns = Sojourns.from_trajectories(paths)
    states = sojourns.states
    up, initial, reward, absorbing = (respell(x, states) for x in (up, initial, reward, absorbing))
    request = check_request(laws, pool, criterion, states, sojourns.discrete)
    check_intervals([], level)
    if type(starts) is not int or starts < 0:
        raise InputError(f"starts: give a whole number from 0, not {shown(starts)}")
    final = check_absorbing(absorbing, states)
    refuse_leaving(sojourns, final)
    stationary = isinstance(initial, str) and initial == "stationary"
    notes = []
    if initial is None or stationary:
        first = np.bincount([path.states[0] for path in paths], minlength=len(states))
        initial = dict(zip(states, (first / len(paths)).tolist(), strict=True))
        origin = "its stationary law" if stationary else "the shares of first states"
        notes.append(f"the model's initial law is {origin}")
    time = "discrete" if sojourns.discrete else "continuous"
    frame = Model(time=time, states=states, transitions=[], initial=initial, up=up, reward=reward)

    maximum = maximise(sojourns, request, starts)
    if not maximum.blocks:
        raise InputError("data: no trajectory has a jump, so there is nothing to fit")
    transitions = [
        {"from": states[i], "to": states[j], "probability": probability, "sojourn": law.to_dict()}
        for (i, j), (probability, law) in maximum.ways().items()
    ]
    model = frame.replace(transitions=transitions)
    if stationary:
        model = model.replace(initial=_stationary(model))
    cautions = [*maximum.cautions, *_unseen(request, maximum, states)]
    if never_left := [state for state in model.absorbing if state not in final]:
        cautions.append(
            f"the data never leave {', '.join(map(repr, never_left))}, so the fitted model does "
            "not either; if that is meant, say so with absorbing"
        )
    for caution in cautions:
        warnings.warn(caution, SmsimWarning, stacklevel=2)
    peaks = [block.peak for block in maximum.blocks]
    rows = [row for block in maximum.blocks for row in _parameters(block, states, level)]
    columns = ["source", "target", "law", "parameter", "estimate", "std_error", "lower", "upper"]
    return Fit(
        model,
        pd.DataFrame(rows, columns=columns),
        sum(peak.value for peak in peaks),
        sum(peak.surface.n_parameters for peak in peaks),
        maximum.size,
        _candidates(maximum, states, criterion),
        (*notes, *maximum.notes, *_truncations(maximum, states), *cautions),
    )


def _stationary(model: Model) -> dict[str, float]:
    from smsim.analytic import solve

    shares = np.full(1, np.nan) if model.absorbing else solve(model, "stationary")["value"].values
    if np.isnan(shares).any():
        raise InputError(
            "initial: the fitted model has no single stationary law; give a table or 'uniform'"
        )
    return dict(zip(model.states, shares.tolist(), strict=True))


def _truncations(maximum: Maximum, states: Sequence[str]) -> Iterator[str]:
    """Say where the parameters of a normal law are not its moments."""
    for block in maximum.blocks:
        peak, surface = block.peak, block.peak.surface
        for key, chart, slot in zip(block.keys, surface.charts, surface.slots, strict=True):
            if chart.family.name == "normal":
                law = chart.law(peak.point[slot])
                yield (
                    f"the normal law of {describe(key, states)} is truncated at 0, and its mean "
                    f"and sd are those before truncation; the sojourns have mean {law.mean:.4g} "
                    f"and sd {math.sqrt(law.variance):.4g}"
                )


def _unseen(request: Request, maximum: Maximum, states: Sequence[str]) -> list[str]:
    seen = {key for block in maximum.blocks for key in block.keys}
    return [
        f"a law is named for {describe(key, states)}, which the data do not hold; it is left out"
        for key in request.named
        if key not in seen
    ]


def _parameters(block: Block, states: Sequence[str], level: float) -> Iterator[tuple[Any, ...]]:
    """Each state's probabilities, then each law's parameters."""
    peak, surface = block.peak, block.peak.surface
    values, errors = surface.probabilities(peak.point), _errors(peak, surface.probabilities)
    for edge, value, error in zip(surface.edges, values, errors, strict=True):
        lower, upper = map(float, interval_bounds("transformed", value, error, level, 0, 1))
        yield (
            states[edge.source],
            states[edge.target],
            "",
            "probability",
            value,
            error,
            lower,
            upper,
        )

    def of_law(group: int, point: Floats) -> Floats:
        law = surface.charts[group].law(point[surface.slots[group]])
        return np.hstack(list(law.parameters.values())).astype(float)

    for group, (key, chart) in enumerate(zip(block.keys, surface.charts, strict=True)):
        values, errors = of_law(group, peak.point), _errors(peak, partial(of_law, group))
        names, ranges = list(chart.family.ranges), list(chart.family.ranges.values())
        if chart.family.name == "table":
            names, ranges = [f"pmf {k + 1}" for k in range(len(values))], ranges * len(values)
        if not (chart.regular and peak.interior[surface.slots[group]].all()):
            errors[:] = np.nan
        ends = ["*" if state is None else states[state] for state in key]
        for name, allowed, value, error in zip(names, ranges, values, errors, strict=True):
            if value or chart.family.name != "table":
                bounds = interval_bounds(
                    "transformed", value, error, level, allowed.low, allowed.high
                )
                yield *ends, chart.family.name, name, value, error, *map(float, bounds)


def _errors(peak: Peak, function: Callable[[Floats], Floats]) -> Floats:
    variance = np.full(len(function(peak.point)), np.nan if peak.axes is None else 0.0)
    for above, below, width in nearby(peak):
        variance += ((function(above) - function(below)) / width) ** 2
    return np.sqrt(variance)


def _candidates(maximum: Maximum, states: Sequence[str], criterion: str) -> pd.DataFrame:
    """Within each block, from the best by the criterion. The blocks' figures add up."""
    rows = []
    for block in maximum.blocks:
        tried: list[dict[str, Any]] = [
            {
                "transitions": ", ".join(describe(key, states) for key in block.keys),
                "laws": ", ".join(families),
                "log_likelihood": peak.value,
                "n_parameters": score.n_parameters,
                "aic": score.aic,
                "bic": score.bic,
                "chosen": peak is block.peak,
            }
            for families, peak in block.tried.items()
            for score in [Score(peak.value, peak.surface.n_parameters, maximum.size)]
        ]
        rows += sorted(tried, key=lambda row: row[criterion])
    return pd.DataFrame(rows)
