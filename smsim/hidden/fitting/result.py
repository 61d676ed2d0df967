"""A fitted hidden model, with its record and with what its user should know."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from smsim.errors import InputError
from smsim.estimators.likelihood.information_criteria import Score, Scored
from smsim.hidden.emission_likelihood import NO_WEIGHT, state_weights
from smsim.hidden.fitting.e_step import Iterate
from smsim.hidden.fitting.em import EMResult
from smsim.hidden.fitting.starts import Design, matching
from smsim.hidden.observations import Signal
from smsim.hidden.parameters import Parameters
from smsim.io.text import FilePath
from smsim.models import Model, as_model
from smsim.models.emissions import Categorical, Normal
from smsim.models.laws.discrete import Table

FEW = 0.5  # fewer expected observations or sojourns than this are none
_SAME_MAXIMUM = 0.1  # log-likelihoods this close are one maximum, which EM nears slowly
_NOTABLE_SHARE = 1e-3  # of a law's mass, past the longest sequence, from which a note tells of it


@dataclass(frozen=True, eq=False, repr=False)
class HiddenFit(Scored):
    """A hidden model that `smsim.hidden.fit` has fitted: the best of its starts.

    Attributes
    ----------
    model : Model
        The fitted model.
    log_likelihood, aic, bic : float
        Its log-likelihood and its information criteria.
    converged : bool
        Whether the best start had settled when it stopped.
    n_parameters, n_observations : int
        The numbers of free parameters, and of observations that are not missing.
    history : pandas.DataFrame
        The `log_likelihood` of every `start` at every `iteration`, from 0.
    starts : pandas.DataFrame
        For each `start` its last `log_likelihood`, its `iterations` and whether it `converged`.
    notes : tuple of str
        What was assumed, and what a reader of the fit should know.
    warnings : tuple of str
        Those of the notes that make the fit doubtful.

    Examples
    --------
    >>> import smsim
    >>> counts = [1, 0, 2, 1, 20, 22, 18, 1, 2, 0, 21, 19]
    >>> found = smsim.hidden.fit(
    ...     counts, states=2, emissions="poisson", laws="geometric", starts=1, progress=False
    ... )
    >>> found.converged, found.n_parameters, found.n_observations
    (True, 5, 12)
    """

    model: Model
    log_likelihood: float
    converged: bool
    n_parameters: int
    n_observations: int
    history: pd.DataFrame
    starts: pd.DataFrame
    notes: tuple[str, ...]
    warnings: tuple[str, ...]

    @property
    def _score(self) -> Score:
        return Score(self.log_likelihood, self.n_parameters, self.n_observations, "observations")

    @property
    def parameters(self) -> pd.DataFrame:
        """A row for each number of the model: `part`, `state`, `of`, `parameter` and `estimate`."""
        return pd.DataFrame(
            _rows(self.model), columns=["part", "state", "of", "parameter", "estimate"]
        )

    def matched_to(self, reference: Model | FilePath) -> Model:
        """The fitted model, each state named as the one of `reference` that emits most alike.

        Parameters
        ----------
        reference : Model or path
            A model with as many states and the same kind of emissions.

        Returns
        -------
        Model
            It has the names, the up states and the rewards of `reference`.

        Examples
        --------
        >>> import smsim
        >>> counts = [1, 0, 2, 1, 20, 22, 18, 1, 2, 0, 21, 19]
        >>> found = smsim.hidden.fit(
        ...     counts, states=2, emissions="poisson", laws="geometric", starts=1, progress=False
        ... )
        >>> emissions = {"1": {"law": "poisson", "mean": 15}, "2": {"law": "poisson", "mean": 2}}
        >>> reference = found.model.replace(emissions=emissions)
        >>> found.matched_to(reference).emissions.mean.round(2).tolist()
        [20.0, 1.0]
        """
        reference = as_model(reference)
        own, other = Parameters.of(self.model), Parameters.of(reference).emissions
        emissions = own.emissions
        if isinstance(emissions, Categorical) and isinstance(other, Categorical):
            emissions = _in_order_of(emissions, other.symbols)
        kinds = [(e.law, len(e.states), getattr(e, "order", 0)) for e in (emissions, other)]
        if kinds[0] != kinds[1]:
            raise InputError(
                "the reference must have as many states, and the same kind of emissions"
            )
        own = replace(own, emissions=emissions).relabelled(matching(emissions, other))
        return replace(own, emissions=replace(own.emissions, states=other.states)).to_model(
            reference
        )

    def __repr__(self) -> str:
        table = self.parameters.to_string(index=False, float_format="{:.5g}".format, max_rows=80)
        return "\n".join([table, self.headline, *(f"note: {note}" for note in self.notes)])


def _rows(model: Model) -> Iterator[tuple[str, str, str, str, float]]:
    for state in model.states:
        yield "initial", state, "", "probability", model.initial.get(state, 0.0)
    for way in model.transitions:
        yield "transition", way.source, f"to {way.target}", "probability", way.probability or 0.0
        if (law := way.sojourn) is not None:
            numbers = {} if isinstance(law, Table) else law.parameters
            for key, value in ({"mean": law.mean, "sd": law.variance**0.5} | numbers).items():
                yield "sojourn", way.source, f"to {way.target}", key, value
    emissions = model.emissions
    for i, state in enumerate(model.states):
        if isinstance(emissions, Categorical):
            for context, pmf in zip(emissions.contexts, emissions.pmf[i].tolist(), strict=False):
                after = f"after {' '.join(context)}" if context else ""
                for symbol, value in zip(emissions.symbols, pmf, strict=True):
                    yield "emission", state, after, symbol, value
        else:
            for key in ("mean", "sd") if isinstance(emissions, Normal) else ("mean",):
                yield "emission", state, "", key, float(getattr(emissions, key)[i])


def _in_order_of(emissions: Categorical, symbols: tuple[str, ...]) -> Categorical:
    if set(symbols) != set(emissions.symbols):
        raise InputError(f"the reference must have the symbols {', '.join(emissions.symbols)}")
    other = replace(emissions, symbols=symbols)
    place = {context: row for row, context in enumerate(emissions.contexts)}
    rows = [place[context] for context in other.contexts] + [-1] * bool(emissions.order)
    columns = [emissions.symbols.index(symbol) for symbol in symbols]
    return replace(other, pmf=emissions.pmf[:, rows][:, :, columns])


def describe(
    model: Model,
    results: Mapping[int, EMResult],
    best: int,
    design: Design,
    signal: Signal,
    warned: Sequence[str],
) -> HiddenFit:
    """The result of a fit whose start number `best` gave `model`."""
    end = results[best].end
    history = pd.DataFrame(
        [(n, k, value) for n, result in results.items() for k, value in enumerate(result.history)],
        columns=["start", "iteration", "log_likelihood"],
    )
    starts = pd.DataFrame(
        [(n, c.end.log_likelihood, len(c.history) - 1, c.converged) for n, c in results.items()],
        columns=["start", "log_likelihood", "iterations", "converged"],
    )
    notes = [*signal.origin.notes, *warned]
    if len(results) > 1:
        near = int((starts.log_likelihood > end.log_likelihood - _SAME_MAXIMUM).sum())
        more = "; more starts may find a higher one" if near == 1 else ""
        notes.append(f"{near} of {len(results)} starts reached the highest likelihood{more}")
    if "initial" not in design.constraints.fixed and len(signal.origin) == 1:
        notes.append("one sequence cannot tell the initial law, only its own likeliest first state")
    if held := sorted({law.name for law in model.sojourns if not design.constraints.fits(law)}):
        notes.append(f"the {' and '.join(held)} sojourn laws stay as they were given")
    return HiddenFit(
        model,
        end.log_likelihood,
        results[best].converged,
        _count_parameters(end.parameters, design),
        int(signal.seen.sum()),
        history,
        starts,
        tuple(notes),
        tuple(warned),
    )


def _count_parameters(fitted: Parameters, design: Design) -> int:
    """Those that were free to move, whether or not they ended on a boundary."""
    start, constraints = design.template, design.constraints
    laws = [fitted.sojourns[group[0]] for group in constraints.groups(fitted)]
    if isinstance(emissions := start.emissions, Categorical):
        emitted = int(((emissions.pmf[:, : len(emissions.contexts)] > 0).sum(axis=2) - 1).sum())
    else:
        emitted = len(emissions.states) * (1 + isinstance(emissions, Normal))
    counts: dict[str, Any] = {
        "initial": np.count_nonzero(start.initial) - 1,
        "probabilities": len(start.source) - len(set(start.source.tolist())),
        "sojourns": sum(
            len(law.pmf) - 1 if isinstance(law, Table) else len(law.parameters)
            for law in laws
            if constraints.fits(law)
        ),
        "emissions": emitted,
    }
    return int(sum(count for part, count in counts.items() if part not in constraints.fixed))


def unestimated_states(end: Iterate) -> tuple[np.ndarray, np.ndarray]:
    """The states that emitted nothing, and those that can be left and never were."""
    source, n = end.parameters.source, len(end.parameters.states)
    left = np.bincount(source, end.statistics.sojourns[0].sum(axis=1), n)
    return state_weights(end.statistics.emitted) < FEW, (left < FEW) & np.isin(range(n), source)


def cautions(
    result: EMResult,
    design: Design,
    signal: Signal,
    method: str,
    order: Sequence[int] | None = None,
) -> Iterator[str]:
    """What makes a fit doubtful. `order` is how its states are about to be relabelled."""
    fitted, statistics, constraints = (
        result.end.parameters,
        result.end.statistics,
        design.constraints,
    )
    states = fitted.states
    names = [repr(states[i]) for i in (range(len(states)) if order is None else np.argsort(order))]
    if not result.converged:
        name = "stochastic EM" if method == "sem" else "EM"
        yield f"{name} had not settled by iteration {len(result.history) - 1:,}; raise iterations"
    empty, never_left = unestimated_states(result.end)
    for i in np.flatnonzero(empty | never_left):
        if empty[i]:
            yield (
                f"state {names[i]} has lost all its weight, so its laws say nothing of the data; "
                "try fewer states or more starts"
            )
        else:
            yield f"state {names[i]} is never left in the data, so its sojourns are not estimated"
    emissions = fitted.emissions
    if isinstance(emissions, Normal) and "emissions" not in constraints.fixed:
        for i in np.flatnonzero((emissions.sd <= constraints.min_sd) & ~empty):
            yield (
                f"the sd of state {names[i]} has collapsed to its floor of "
                f"{constraints.min_sd:.3g}, on which the likelihood now depends; set min_sd to the "
                "precision of the measurements, or try fewer states"
            )
    if (
        isinstance(emissions, Categorical)
        and emissions.order
        and "emissions" not in constraints.fixed
    ):
        unseen = int((statistics.emitted[~empty, :-1].sum(axis=2) <= NO_WEIGHT).sum())
        if unseen:
            yield f"{unseen:,} pairs of a state and a context never occur, and keep their start"
    longest = int(np.diff(signal.bounds).max())
    for group in constraints.groups(fitted):
        law, counts = fitted.sojourns[group[0]], statistics.sojourns[:, group].sum(axis=1)
        if not (constraints.fits(law) and isinstance(law, Table)) or counts.sum() < FEW:
            continue
        sources = " or ".join(dict.fromkeys(names[i] for i in fitted.source[group]))
        place = f"to {names[fitted.target[group[0]]]}" if len(group) == 1 else "on"
        limit = len(law.pmf)
        if limit >= longest and (beyond := float(law.sf(longest - 1))) > _NOTABLE_SHARE:
            yield (
                f"a share of {beyond:.2g} of the sojourns from {sources} {place} outlasts every "
                "sequence, and the data cannot tell by how much; a named law can"
            )
        elif (design.family or design.max_sojourn) and counts[:, limit - 1 :].sum() > 2 * FEW:
            yield (
                f"sojourns from {sources} {place} reach the limit of {limit:,} steps; "
                "raise max_sojourn, unless none can be longer"
            )
