"""Places for EM to start from: found in the data, or made from a model."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.special import ndtr

from smsim.arrays import Floats, Ints
from smsim.errors import InputError
from smsim.estimators.likelihood.single_law import fit_law
from smsim.hidden.emission_likelihood import NO_WEIGHT, best_emissions, emission_sums
from smsim.hidden.fitting.e_step import Iterate, expectation_step
from smsim.hidden.fitting.em import EMAlgorithm
from smsim.hidden.fitting.m_step import Constraints, is_free
from smsim.hidden.observations import Signal
from smsim.hidden.parameters import Parameters
from smsim.hidden.passes.posterior import most_likely_path
from smsim.models import Law
from smsim.models.emissions import Categorical, Emissions, Normal
from smsim.models.laws.discrete import DiscreteDeterministic, Geometric, Table

WARM_UP = 20  # iterations as a hidden Markov model, before the sojourn laws are fitted
_ONE_STEP = DiscreteDeterministic(1)
_SHORT_WARM_UP = 2  # iterations for a start that is to stay near its clusters
# k-means takes a sample of so many times and the commonest so many symbols, which bounds its cost.
_MOST_POINTS, _MOST_FEATURES = 5_000, 32
# The share of the cluster labels that is taken to be wrong. Clusters of symbols overlap far more.
_MISLABELLED_SYMBOLS, _MISLABELLED_NUMBERS = 0.3, 1e-3
# EM never moves a probability from 0 or 1, so a start keeps off them: by this count of jumps, this
# chance of a symbol, these shares of an edge's and of a table's sojourns, and this chance to leave.
_PRIOR_JUMPS, _PRIOR_SYMBOL, _PRIOR_EDGE, _PRIOR_TABLE, _MOST_LEAVING = 1e-3, 1e-6, 0.02, 0.01, 0.9
_SHORTEST_TABLE = 10  # steps; a start with very short runs must not rule out longer ones


def markov_start(
    signal: Signal, like: Emissions, min_sd: float, rng: np.random.Generator, thorough: bool
) -> Parameters:
    """A hidden Markov model with every transition: clusters of the data, and a few steps of EM.

    `like` gives the states and the kind of emission, and stands where the data say nothing.
    `thorough` starts are good but much alike, and the others differ more.
    """
    if thorough and isinstance(like, Categorical) and like.order:
        # With geometric sojourns, a state's memory and its symbols' can stand in for each other.
        # So these starts tell the states by their symbols alone; the others by what follows what.
        plain, pmf = replace(signal, order=0), like.pmf.mean(axis=1, keepdims=True)
        simpler = markov_start(plain, replace(like, order=0, pmf=pmf), min_sd, rng, thorough)
        return _from_labels(signal, like, min_sd, most_likely_path(simpler, plain), _SHORT_WARM_UP)
    labels = _clusters(signal, like, rng)
    return _from_labels(signal, like, min_sd, labels, WARM_UP if thorough else _SHORT_WARM_UP)


def _from_labels(
    signal: Signal, like: Emissions, min_sd: float, labels: Ints, steps: int
) -> Parameters:
    """The hidden Markov model after so many `steps` of EM from a guess at each time's state."""
    n = len(like.states)
    mislabelled = _MISLABELLED_SYMBOLS if isinstance(like, Categorical) else _MISLABELLED_NUMBERS
    weights = (1 - mislabelled) * (labels == np.arange(n)[:, None]) + mislabelled / n
    sums = emission_sums(like, signal, weights)
    if isinstance(like, Categorical):
        sums += like.pmf * (sums.sum(axis=(0, 2), keepdims=True) > 0)
    leave = min((1 + np.count_nonzero(np.diff(labels))) / len(labels), 0.5)
    start = complete_graph(best_emissions(like, sums, min_sd), Geometric(leave))
    if n == 1:
        return start
    # With loops and sojourns of one step, the passes have no ages to go through.
    source, target = np.indices((n, n)).reshape(2, -1)
    matrix = np.where(source == target, 1 - leave, leave / (n - 1))
    chain = Parameters(start.initial, source, target, matrix, (_ONE_STEP,) * n**2, start.emissions)
    found = EMAlgorithm(signal, Constraints("all", (), min_sd), steps).em(chain).end.parameters
    moves = found.probability[source != target] + _PRIOR_JUMPS / len(labels)
    leaving = np.bincount(start.source, moves)[start.source]
    laws = tuple(Geometric(min(float(p), _MOST_LEAVING)) for p in leaving)
    return replace(start, probability=moves / leaving, sojourns=laws, emissions=found.emissions)


def complete_graph(emissions: Emissions, law: Law) -> Parameters:
    """Every state leads to every other, all alike."""
    n = len(emissions.states)
    source, target = (ends.astype(np.int64) for ends in np.nonzero(1 - np.eye(n)))
    shares = np.full(len(source), 1 / max(n - 1, 1))
    return Parameters(np.full(n, 1 / n), source, target, shares, (law,) * len(source), emissions)


def _clusters(signal: Signal, like: Emissions, rng: np.random.Generator) -> Ints:
    """k-means of what is seen in a window around each time. Its width is left to chance."""
    from scipy.cluster.vq import kmeans, vq
    from scipy.ndimage import uniform_filter1d
    from scipy.stats import rankdata

    steps = len(signal.values)
    reach = 0.25 if rng.random() < 0.75 else 0.5
    width = 2 * int(rng.uniform(0, steps**reach / 2) + isinstance(like, Categorical)) + 1

    def around(values: Floats) -> Floats:
        return uniform_filter1d(values, width, mode="reflect")

    if isinstance(like, Categorical):
        common = np.argsort(-np.bincount(signal.cells + 1)[1:], kind="stable")[:_MOST_FEATURES]
        features = [around((signal.cells == cell).astype(float)) for cell in common]
    else:
        values = signal.values[signal.seen]
        if rng.random() < 0.5:  # ranks ignore outliers; values find a state that is rare
            values = rankdata(values)
        values = np.interp(np.arange(steps), np.flatnonzero(signal.seen), values)
        values = (values - values.mean()) / (values.std() or 1.0)
        features = [around(values), 2 * rng.random() * around(np.abs(values - around(values)))]
    points = np.column_stack(features or [np.zeros(steps)])
    some = points[rng.choice(steps, min(steps, _MOST_POINTS), replace=False)]
    centres = [some[0]]
    for _ in like.states[1:]:  # k-means++, which SciPy's `kmeans` lacks
        far = vq(some, np.array(centres))[1] ** 2 + 1e-300
        centres.append(some[rng.choice(len(some), p=far / far.sum())])
    labels = vq(points, kmeans(some, np.array(centres), thresh=1e-4)[0])[0]
    # With fewer clusters than states, the states that are over would all stay alike.
    for state in range(labels.max() + 1, len(like.states)):
        labels[(np.arange(steps) // width) % len(like.states) == state] = state
    return labels


def matching(emissions: Emissions, reference: Emissions) -> Ints:
    """For each state of `reference`, the state whose emissions are its match, one to one.

    The assignment minimises the sum of squared distances: Hellinger's for symbols, and for numbers
    that between the distribution functions.
    """
    if isinstance(emissions, Categorical) and isinstance(reference, Categorical):
        contexts = len(reference.contexts)
        own, other = (np.sqrt(e.pmf[:, :contexts]) for e in (emissions, reference))
    else:
        # Distribution functions, unlike densities, still tell near from far where laws lie apart.
        laws = np.array([_mean_and_sd(e) for e in (emissions, reference)])
        mean, sd = laws[:, 0, :, None], laws[:, 1, :, None]
        grid = (mean + sd * np.linspace(-2, 2, 9)).ravel()
        own, other = ndtr((grid - mean) / sd)
    gaps = (other[:, None] - own[None]) ** 2
    return linear_sum_assignment(gaps.reshape(len(other), len(own), -1).sum(axis=2))[1]


def _mean_and_sd(emissions: Emissions) -> tuple[Floats, Floats]:
    assert not isinstance(emissions, Categorical)
    sd = emissions.sd if isinstance(emissions, Normal) else np.sqrt(emissions.mean + 0.25)
    return emissions.mean, sd


@dataclass(frozen=True, eq=False)
class Design:
    """The model to fit: the edges of `template`, with its kinds of laws or else all of `family`.

    If `labelled`, the template is a user's model, whose zeros are zeros of the fit too.
    """

    template: Parameters
    labelled: bool
    constraints: Constraints
    family: str | None = None
    max_sojourn: int | None = None

    def from_template(self, signal: Signal) -> Parameters:
        """The user's model, with its laws changed only where others are asked for."""
        own, laws = self.template, self.template.sojourns
        groups = [
            group
            for group in self.constraints.groups(own)
            if any(laws[edge] != laws[group[0]] for edge in group)
            or (self.family and (self.family != laws[group[0]].name or not is_free(laws[group[0]])))
            or (self.max_sojourn and isinstance(laws[group[0]], Table))
        ]
        if groups:
            own = replace(own, sojourns=self._laws(expectation_step(own, signal), signal, groups))
        if isinstance(own.emissions, Normal) and "emissions" not in self.constraints.fixed:
            sd = np.maximum(own.emissions.sd, self.constraints.min_sd)
            own = replace(own, emissions=replace(own.emissions, sd=sd))
        return own

    def from_data(self, signal: Signal, rng: np.random.Generator, thorough: bool) -> Parameters:
        """A start that takes only its labels and its form from the template."""
        own, fixed = self.template, self.constraints.fixed
        like = own.emissions
        if isinstance(like, Categorical):
            like = replace(like, pmf=np.broadcast_to(like.pmf.mean(axis=0), like.pmf.shape))
        found = markov_start(signal, like, self.constraints.min_sd, rng, thorough)
        if self.labelled:
            found = found.relabelled(matching(found.emissions, own.emissions))
        point, emissions = expectation_step(found, signal), found.emissions
        if self.labelled and isinstance(emissions, Categorical):
            assert isinstance(own.emissions, Categorical)
            pmf = (emissions.pmf + _PRIOR_SYMBOL) * (own.emissions.pmf > 0)
            pmf[:, len(emissions.contexts) :] = own.emissions.pmf[:, len(emissions.contexts) :]
            emissions = replace(emissions, pmf=pmf / pmf.sum(axis=2, keepdims=True))
        counts = self._counts(point).sum(axis=1)
        shares = counts / np.bincount(own.source, counts)[own.source]
        groups = [
            group
            for group in self.constraints.groups(own)
            if self.family or self.constraints.fits(own.sojourns[group[0]])
        ]
        allowed = own.initial > 0
        return replace(
            own,
            initial=own.initial if "initial" in fixed else allowed / allowed.sum(),
            probability=own.probability if "probabilities" in fixed else shares,
            sojourns=self._laws(point, signal, groups),
            emissions=own.emissions if "emissions" in fixed else emissions,
        )

    def _counts(self, point: Iterate) -> Floats:
        """The sojourns of `point` by length, on the template's edges, with some on every edge."""
        found, own = point.parameters, self.template
        seen = point.statistics.padded(_SHORTEST_TABLE).sum(axis=0)
        ages = np.arange(seen.shape[1])
        counts = np.zeros((len(own.source), len(ages)))
        for row, i, j in zip(counts, own.source, own.target, strict=True):
            pooled = seen[found.source == i].sum(axis=0)
            row += seen[(found.source == i) & (found.target == j)].sum(axis=0)
            law = Geometric(1 / (2 + pooled @ ages / (pooled.sum() + NO_WEIGHT)))
            row += (1 + _PRIOR_EDGE * pooled.sum()) * law.pdf(ages + 1)
        return counts

    def _laws(self, point: Iterate, signal: Signal, groups: list[list[int]]) -> tuple[Law, ...]:
        """The template's laws, with those of `groups` made to fit the sojourns of `point`."""
        laws, counts, limit = list(self.template.sojourns), self._counts(point), self.max_sojourn
        for group in groups:
            old, weights = laws[group[0]], counts[group].sum(axis=0)
            family = self.family or old.name
            if not self.family and not all(
                is_free(laws[e]) and laws[e].name == family for e in group
            ):
                raise InputError(
                    "pool: the transitions that are to share a law have laws of different kinds, "
                    "or laws that EM cannot fit; name one kind as laws"
                )
            if family != "table":
                law = fit_law(family, np.arange(1, len(weights) + 1), weights, discrete=True)
            else:
                if all(isinstance(laws[e], Table) for e in group) and not self.max_sojourn:
                    size = int(max(laws[edge].support[1] for edge in group))
                    allowed = np.any([laws[e].pdf(np.arange(1, size + 1)) for e in group], axis=0)
                else:
                    limit = limit or _longest_sojourn(point.parameters, signal)
                    allowed = np.ones(limit, dtype=bool)
                pmf = np.append(weights, np.zeros(len(allowed)))[: len(allowed)]
                pmf = (pmf + _PRIOR_TABLE * weights.sum() / len(pmf)) * allowed
                law = Table(tuple((pmf / pmf.sum()).tolist()))
            for edge in group:
                laws[edge] = law
        return tuple(laws)


def _longest_sojourn(parameters: Parameters, signal: Signal) -> int:
    """Twice the longest run of the most likely path, or the whole of the longest sequence."""
    changes = np.flatnonzero(np.diff(most_likely_path(parameters, signal))) + 1
    longest = np.diff(np.union1d(changes, signal.bounds)).max()
    return int(min(max(2 * longest, _SHORTEST_TABLE), np.diff(signal.bounds).max()))
