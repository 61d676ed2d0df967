"""`smsim.hidden.fit`: the kernel and the emissions, from the observations alone."""

import warnings
from collections.abc import Callable, Collection, Iterable
from typing import Any

import numpy as np
from pydantic import ValidationError

from smsim.errors import InputError, SmsimWarning, unknown
from smsim.hidden.arguments import gather
from smsim.hidden.fitting.em import EMAlgorithm, EMResult
from smsim.hidden.fitting.options import Options
from smsim.hidden.fitting.result import HiddenFit, cautions, describe
from smsim.hidden.fitting.starts import Design, complete_graph
from smsim.hidden.observations import Observations, Signal, as_numbers, as_symbols, encode
from smsim.hidden.parameters import Parameters
from smsim.io.text import FilePath, input_error, shown
from smsim.models import Model, as_model
from smsim.models.emissions import EMISSION_LAWS, Categorical, Emissions, Normal, Poisson
from smsim.models.laws.discrete import Geometric
from smsim.models.state_tables import check_states, check_up
from smsim.progress import progress as progress_bar
from smsim.simulation.sample_paths import Seed, check_seed

STARTS = 5
METHODS = ("em", "sem")
_MOST_STATES = 100  # each may follow any other, which makes 10,000 sojourn laws
_MOST_CELLS = 1_000_000  # pairs of a context and a symbol, each a parameter of every state


def fit(
    observations: Any,
    model: Model | FilePath | None = None,
    *,
    states: int | Iterable[str] | None = None,
    emissions: str | None = None,
    order: int = 0,
    up: Iterable[str] | None = None,
    laws: str | None = None,
    pool: str | None = None,
    max_sojourn: int | None = None,
    fixed: Collection[str] = (),
    method: str = "em",
    starts: int | None = None,
    iterations: int | None = None,
    tolerance: float = 1e-4,
    accelerate: bool = True,
    min_sd: float | None = None,
    seed: Seed = 0,
    progress: bool = True,
) -> HiddenFit:
    """Fit a hidden model to observations by maximum likelihood, with the EM algorithm.

    Give a `model` to start from, whose states, transitions, kinds of laws and zeros are kept. Or
    give `states` and `emissions`: then each state may follow any other, and the states are put in
    the order of the mean of what they emit.

    Parameters
    ----------
    observations : array_like, list or dict
        One sequence or several, as `infer` takes them.
    model : Model or path, optional
        The first start, and the form of the fit.
    states : int or list of str, optional
        Without a model, the number of the states or their names.
    emissions : {"categorical", "normal", "poisson"}, optional
        Without a model, the law of what a state emits.
    order : int
        How many earlier symbols a categorical emission depends on.
    up : list of str, optional
        The up states of the fitted model.
    laws : str, optional
        "nonparametric", "geometric", "poisson", "negative_binomial" or "discrete_weibull". The
        default is the model's own, or without a model "nonparametric".
    pool : {"source", "target", "all"}, optional
        One law for each source, for each target or for all; by default each transition has its own.
    max_sojourn : int, optional
        The longest sojourn of a nonparametric law. By default it is twice the longest that the
        start finds in the data, or the length of the model's own tables.
    fixed : list of str
        Which of "initial", "probabilities", "sojourns" and "emissions" stay as in the model.
    method : {"em", "sem"}
        EM, or stochastic EM.
    starts : int, optional
        The number of starts, by default 1 with a model and 5 without. The first is the model, and
        the others come from the data.
    iterations : int, optional
        The most iterations of EM for each start (1,000), or the number for stochastic EM (200).
    tolerance : float
        EM stops once three iterations together raise the log-likelihood by less.
    accelerate : bool
        Extrapolate at every third iteration of EM, where that raises the likelihood.
    min_sd : float, optional
        The least sd of a normal emission; by default 1e-4 of the median step between observations.
    seed : int
        The seed of the starts and of stochastic EM.
    progress : bool
        Show the progress, if the output is a terminal.

    Returns
    -------
    HiddenFit
        The model of the best start, its likelihood, and the history of every start.

    Examples
    --------
    >>> import smsim
    >>> counts = [1, 0, 2, 1, 20, 22, 18, 1, 2, 0, 21, 19]
    >>> found = smsim.hidden.fit(
    ...     counts, states=2, emissions="poisson", laws="geometric", starts=1, progress=False
    ... )
    >>> found.model.emissions.mean.round(2).tolist()
    [1.0, 20.0]
    """
    if isinstance(observations, Model):
        raise InputError("fit takes the observations first: write fit(observations, model)")
    model = None if model is None else as_model(model)
    try:
        options = Options.model_validate(
            {"laws": laws, "pool": pool, "max_sojourn": max_sojourn, "fixed": fixed}
            | {"starts": starts, "iterations": iterations, "tolerance": tolerance}
            | {"accelerate": accelerate, "min_sd": min_sd}
        )
    except ValidationError as error:
        raise input_error(error, Options) from None
    if method not in METHODS:
        raise InputError(f"method: {unknown('method', method, METHODS)}")
    check_seed(seed)
    template, signal = _template(observations, model, states, emissions, order)
    options.check(model)
    ups = None if up is None else check_up(up, template.states)
    design = options.design(template, signal, labelled=model is not None)

    count, most = (
        options.starts or (1 if model else STARTS),
        options.most_iterations(method == "sem"),
    )
    streams = np.random.default_rng(seed).spawn(count)
    results = {}
    with progress_bar(count * most, "Fitting", progress) as advance:
        for number, rng in enumerate(streams, start=1):
            own = number - (model is not None)
            if result := run_from_start(design, signal, options, method, rng, own, advance):
                results[number] = result
            advance(most + 1 - len(result.history) if result else most)
    if not results:
        raise InputError("no start can explain the observations; raise max_sojourn or starts")
    best = max(results, key=lambda number: results[number].end.log_likelihood)
    end = results[best].end
    names = _in_rising_order(end.parameters.emissions) if model is None else None
    warned = list(cautions(results[best], design, signal, method, names))
    for caution in warned:
        warnings.warn(caution, SmsimWarning, stacklevel=2)
    parameters = end.parameters if names is None else end.parameters.relabelled(names)
    fitted = parameters.to_model(model)
    fitted = fitted if ups is None else fitted.replace(up=ups)
    return describe(fitted, results, best, design, signal, warned)


def run_from_start(
    design: Design,
    signal: Signal,
    options: Options,
    method: str,
    rng: np.random.Generator,
    number: int,
    advance: Callable[[], None] = lambda: None,
) -> EMResult | None:
    """Run EM from one start. Start 0 is the model. Others may prove impossible, and give None."""
    most = options.most_iterations(method == "sem")
    algorithm = EMAlgorithm(
        signal, design.constraints, most, options.tolerance, options.accelerate, advance
    )
    start = (
        design.from_template(signal)
        if number == 0
        else design.from_data(signal, rng, thorough=number % 2 == 1)
    )
    try:
        return algorithm.stochastic_em(start, rng) if method == "sem" else algorithm.em(start)
    except InputError:
        if number == 0:
            raise
        return None


def _template(
    observations: Any, model: Model | None, states: Any, law: str | None, order: int
) -> tuple[Parameters, Signal]:
    if model is not None:
        if states is not None or law is not None or order:
            raise InputError("give a model, or states and emissions, but not both")
        template = Parameters.of(model)
        return template, _with_values(encode(gather(observations, model), template.emissions))
    if states is None or law is None:
        raise InputError(
            "give a model to start from, or else the states (their number will do) and the "
            f"emissions ({', '.join(EMISSION_LAWS)})"
        )
    if not isinstance(law, str) or law not in EMISSION_LAWS:
        raise InputError(f"emissions: {unknown('emission law', law, EMISSION_LAWS)}")
    if not _is_whole(order, 0) or order > 20 or (order and law != "categorical"):
        raise InputError(
            f"order: give 0, or up to 20 for categorical emissions, not {shown(order)}"
        )
    if isinstance(states, int | float | np.number):
        if not _is_whole(states, 1) or states > _MOST_STATES:
            raise InputError(f"states: give from 1 to {_MOST_STATES}, not {shown(states)}")
        states = range(1, int(states) + 1)
    pooled, signal = _pooled_emissions(
        gather(observations, law=law), check_states(states), law, int(order)
    )
    return complete_graph(pooled, Geometric(0.5)), signal


def _pooled_emissions(
    seen: Observations, states: tuple[str, ...], law: str, order: int
) -> tuple[Emissions, Signal]:
    """Emissions with which every state emits what the data show as a whole."""
    ones = np.ones(len(states))
    if law != "categorical":
        signal = _with_values(as_numbers(seen, counts=law == "poisson"))
        values = signal.values[signal.seen]
        if law == "poisson":
            return Poisson(states, ones * values.mean()), signal
        return Normal(states, ones * values.mean(), ones * (values.std() or 1.0)), signal
    signal = _with_values(as_symbols(seen, order))
    size = len(signal.symbols)
    if size ** (order + 1) > _MOST_CELLS:
        raise InputError(
            f"order: {size:,} symbols at order {order} have too many contexts; lower it"
        )
    shares = np.bincount(signal.values[signal.seen].astype(int), minlength=size) / signal.seen.sum()
    pmf = np.tile(shares, (len(states), size**order + bool(order), 1))
    return Categorical(states, signal.symbols, order, pmf), signal


def _with_values(signal: Signal) -> Signal:
    if not signal.seen.any():
        place = signal.origin.file or "observations"
        raise InputError(f"{place}: every observation is missing, so there is nothing to fit")
    return signal


def _is_whole(value: object, least: int) -> bool:
    return (
        isinstance(value, int | np.integer) and not isinstance(value, bool) and bool(value >= least)
    )


def _in_rising_order(emissions: Emissions) -> list[int]:
    """The states by the mean of what they emit. A symbol counts as its place among the symbols."""
    if isinstance(emissions, Categorical):
        means = emissions.pmf.mean(axis=1) @ np.arange(len(emissions.symbols))
        return np.argsort(means, kind="stable").tolist()
    return np.argsort(emissions.mean, kind="stable").tolist()
