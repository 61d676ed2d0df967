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
from smsim.errors import InputError, SmsimWarning, option
from smsim.estimators.intervals import check_intervals, interval_bounds
from smsim.estimators.likelihood.families import (
    MEMORYLESS,
    Request,
    check_request,
    describe,
    listed,
)
from smsim.estimators.likelihood.information_criteria import Score, Scored
from smsim.estimators.likelihood.newton import STARTS, Peak
from smsim.estimators.likelihood.panel_fit import maximise_panel, sightings_of
from smsim.estimators.likelihood.selection import Block, Maximum, maximise
from smsim.estimators.observed import check_absorbing, check_trajectories, refuse_leaving
from smsim.io.names import respell
from smsim.io.text import shown
from smsim.models import Law, Model
from smsim.models.rewards import check_reward, describe_jump, jump_rewards, only_possible
from smsim.models.transitions import Transition
from smsim.trajectories.sojourns import Sojourns
from smsim.trajectories.trajectory import Trajectory


@dataclass(frozen=True, eq=False, repr=False)
class Fit(Scored):
    """A fitted model, and how well it fits. `smsim.fit` returns one.

    Attributes
    ----------
    model : Model
        The fitted model, which every function that takes a model accepts.
    parameters : pandas.DataFrame
        A row for each transition probability and each parameter of a law, with `source`, `target`,
        `law`, `parameter`, `estimate`, `std_error`, `lower` and `upper`. `*` stands for all the
        states that share a law. Clocks have no probabilities.
    log_likelihood : float
        Its highest value, without a term for the initial state.
    n_parameters : int
        The number of free parameters, probabilities included.
    n_sojourns : int
        The number of sojourns, censored ones included; for panel data, of pairs of sightings.
    aic, bic : float
        Akaike's and Schwarz's criteria, from those three.
    candidates : pandas.DataFrame
        A row for each combination of laws that was tried for a group of transitions.
    notes : tuple of str
        What was assumed, other peaks, and where standard errors do not hold.

    Examples
    --------
    >>> import smsim
    >>> path = smsim.Trajectory(("up", "down"), [0, 1, 0, 1], [0, 3, 4, 9], horizon=10)
    >>> found = smsim.fit(path, "exponential")
    >>> found.model.sojourns[0].name, round(found.model.sojourns[0].mean, 6), found.n_parameters
    ('exponential', 4.0, 2)
    """

    model: Model
    parameters: pd.DataFrame
    log_likelihood: float
    n_parameters: int
    n_sojourns: int
    candidates: pd.DataFrame
    notes: tuple[str, ...]
    _units: str = "sojourns"

    @property
    def _score(self) -> Score:
        return Score(self.log_likelihood, self.n_parameters, self.n_sojourns, self._units)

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
    reward: Mapping[Any, float] | None = None,
    absorbing: Iterable[str] | None = None,
    level: float = 0.95,
    starts: int = STARTS,
    form: str = "mixture",
    transitions: Iterable[str | tuple[str, str]] | None = None,
) -> Fit:
    """Fit named laws to trajectories by maximum likelihood.

    The sojourns may be censored at either end, or enter late. Panel data, whose states were seen at
    visits only, get the likelihood of a Markov process, unless `laws` names other laws.

    Parameters
    ----------
    data : Trajectory or list of Trajectory
        What `simulate` or `read_trajectories` returns.
    laws : str, list of str or dict
        A name, a list to choose from, "auto" for every smooth law, or a table of these whose keys
        are transitions ("a->b" or a pair), states if laws are pooled, and "*" for the rest.
    pool : {"source", "target", "all"}, optional
        One law for each source, for each target or for all; by default each transition has its own.
    criterion : {"aic", "bic"}
        What chooses among several laws.
    up, initial, reward : optional
        Those of the fitted model. `initial` may also be "stationary", and is by default the shares
        of first states. It has no term in the likelihood.
    absorbing : list of str, optional
        The final states; by default those of `read_trajectories`. Any other that is never left is
        final too, with a warning.
    level : float
        The confidence level of the parameters' intervals.
    starts : int
        The most scattered starts in the search for the highest peak. The fit is not random.
    form : {"mixture", "clocks"}
        "mixture" fits the probability of each next state and the law of the sojourn given it.
        "clocks" fits one law to each competing hazard.
    transitions : list of str, optional
        The possible jumps, such as ["1->2", "2->3"]; by default those that the data show. Panel
        data need them, since a change between two visits may be several jumps.

    Returns
    -------
    Fit
        The fitted model, its parameters with standard errors, and the likelihood.

    Examples
    --------
    Units that fail at 4 and 6, and one that is still running at 10:

    >>> import smsim
    >>> states = ("up", "failed")
    >>> units = [smsim.Trajectory(states, [0, 1], [0, life], horizon=10) for life in (4, 6)]
    >>> units.append(smsim.Trajectory(states, [0], [0], horizon=10))
    >>> found = smsim.fit(units, "exponential", absorbing=["failed"])
    >>> found.parameters.set_index("parameter").loc["rate", "estimate"].round(6).item()
    0.1
    """
    paths = check_trajectories(data)
    absorbing = getattr(data, "absorbing", None) if absorbing is None else absorbing
    sojourns = Sojourns.from_trajectories(paths)
    states = sojourns.states
    up, initial, reward, absorbing = (respell(x, states) for x in (up, initial, reward, absorbing))
    request = check_request(laws, pool, criterion, states, sojourns.discrete, form, transitions)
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
    rewards = None if reward is None else check_reward(reward, states)
    frame = Model(time=time, states=states, transitions=[], initial=initial, up=up)

    maximum = _maximise(sojourns, request, starts, isinstance(laws, str) and laws == "auto")
    if not maximum.blocks:
        raise InputError("data: no trajectory has a jump, so there is nothing to fit")
    peak = maximum.joint()
    ways = list(peak.space.transitions(peak.point, states))
    fitted = {(way.source, way.target) for way in ways}
    notes += [
        f"the fitted model never makes {describe_jump(jump)}, so its reward is left out"
        for jump in jump_rewards(rewards)
        if jump not in fitted
    ]
    model = frame.replace(
        transitions=list(map(_as_table, ways)), reward=rewards and only_possible(rewards, fitted)
    )
    if stationary:
        model = model.replace(initial=_stationary(model))
    cautions = [*maximum.cautions, *_unseen(request, maximum, states)]
    if never_left := [state for state in model.absorbing if state not in final]:
        cautions.append(
            f"the data never leave {', '.join(map(repr, never_left))}, so the fitted model does "
            f"not either; if that is meant, say so with {option('absorbing')}"
        )
    for caution in cautions:
        warnings.warn(caution, SmsimWarning, stacklevel=2)
    rows = [row for block in maximum.blocks for row in _parameters(block, states, level)]
    columns = ["source", "target", "law", "parameter", "estimate", "std_error", "lower", "upper"]
    return Fit(
        model,
        pd.DataFrame(rows, columns=columns),
        peak.value,
        peak.space.n_parameters,
        maximum.size,
        _candidates(maximum, states, criterion),
        (*notes, *maximum.notes, *_truncations(maximum, states), *cautions),
        maximum.units,
    )


def _maximise(sojourns: Sojourns, request: Request, starts: int, any_law: bool) -> Maximum:
    """By the panel likelihood where the data and the laws allow it, else by the sojourns'."""
    if sojourns.panel is None:
        return maximise(sojourns, request, starts)
    memoryless = MEMORYLESS[sojourns.discrete]
    asked = {name for names in (*request.named.values(), request.others or ()) for name in names}
    if not (any_law or asked == {memoryless}):
        maximum = maximise(sojourns, request, starts)
        maximum.cautions.append(
            "the states were seen at visits only, and these laws take the visits for the times of "
            f"the jumps, which biases them; {option(laws=memoryless)} allows for the visits"
        )
        return maximum
    if (
        request.pool not in (None, "source")
        or request.clocks
        and (request.pool or sojourns.discrete)
    ):
        raise InputError(
            "a Markov fit to panel data has a rate of its own for each transition; leave out "
            + option("pool" if request.pool else "form")
        )
    maximum = maximise_panel(sightings_of(sojourns), sojourns.panel.exact_states, request)
    maximum.notes.insert(0, "the states were seen at visits only, so this is a Markov process")
    return maximum


def _as_table(way: Transition) -> dict[str, Any]:
    """A transition as a model file has it, so that the model checks its law."""
    return {key: x.to_dict() if isinstance(x, Law) else x for key, x in way.table().items()}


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
        peak, space = block.peak, block.peak.space
        for key, each, slot in zip(block.keys, space.parametrisations, space.slots, strict=True):
            if each.family.name == "normal":
                law = each.law(peak.point[slot])
                yield (
                    f"the normal law of {describe(key, states)} is truncated at 0, and its mean "
                    f"and sd are those before truncation; the sojourns have mean {law.mean:.4g} "
                    f"and sd {math.sqrt(law.variance):.4g}"
                )


def _unseen(request: Request, maximum: Maximum, states: Sequence[str]) -> list[str]:
    seen = {request.key(*pair) for block in maximum.blocks for pair in block.peak.space.pairs}
    return [
        f"a law is named for {describe(key, states)}, which the data do not hold; it is left out"
        for key in request.named
        if key not in seen
    ]


def _parameters(block: Block, states: Sequence[str], level: float) -> Iterator[tuple[Any, ...]]:
    """Each state's probabilities, then each law's parameters."""
    peak, space = block.peak, block.peak.space
    values, errors = _with_errors(peak, space.probabilities)
    for (i, j), value, error in (
        () if space.clocks else zip(space.pairs, values, errors, strict=True)
    ):
        bounds = interval_bounds("transformed", value, error, level, 0, 1)
        yield states[i], states[j], "", "probability", value, error, *map(float, bounds)

    def of_law(group: int, point: Floats) -> Floats:
        law = space.parametrisations[group].law(point[space.slots[group]])
        return np.hstack(list(law.parameters.values())).astype(float)

    for group, (key, each) in enumerate(zip(block.keys, space.parametrisations, strict=True)):
        values, errors = _with_errors(peak, partial(of_law, group))
        names, ranges = list(each.family.ranges), list(each.family.ranges.values())
        if each.family.name == "table":
            names, ranges = [f"pmf {k + 1}" for k in range(len(values))], ranges * len(values)
        if not peak.has_errors(group):
            errors[:] = np.nan
        ends = ["*" if state is None else states[state] for state in key]
        for name, allowed, value, error in zip(names, ranges, values, errors, strict=True):
            if value or each.family.name != "table":
                bounds = interval_bounds(
                    "transformed", value, error, level, allowed.low, allowed.high
                )
                yield *ends, each.family.name, name, value, error, *map(float, bounds)


def _with_errors(peak: Peak, function: Callable[[Floats], Floats]) -> tuple[Floats, Floats]:
    values = function(peak.point)
    return values, np.sqrt(np.zeros(len(values)) + peak.variance(function))


def _candidates(maximum: Maximum, states: Sequence[str], criterion: str) -> pd.DataFrame:
    """Within each block, from the best by the criterion. The blocks' figures add up."""
    rows = []
    for block in maximum.blocks:
        tried: list[dict[str, Any]] = [
            {
                "transitions": listed(block.keys, states),
                "laws": ", ".join(families),
                "log_likelihood": peak.value,
                "n_parameters": score.n_parameters,
                "aic": score.aic,
                "bic": score.bic,
                "chosen": peak is block.peak,
            }
            for families, peak in block.tried.items()
            for score in [Score(peak.value, peak.space.n_parameters, maximum.size)]
        ]
        rows += sorted(tried, key=lambda row: row[criterion])
    return pd.DataFrame(rows)
