"""What observations say about the hidden path: the compiled passes, set up and read out."""

from dataclasses import dataclass

import numpy as np

from smsim.arrays import Floats, Ints
from smsim.hidden.emission_likelihood import emission_sums, log_emissions
from smsim.hidden.observations import Signal
from smsim.hidden.parameters import Parameters
from smsim.hidden.passes import log_passes
from smsim.hidden.passes.contexts import ContextChain
from smsim.hidden.passes.tables import FIRST_LENGTH, Tables, tabulate
from smsim.models.emissions import Emissions


@dataclass(frozen=True, eq=False)
class Filtered:
    """A finished forward pass; `log_passes.forward` explains the arrays, whose rows are states."""

    emissions: Emissions
    signal: Signal
    tables: Tables
    entry: Floats
    ratio: Floats
    present: Floats
    ages: Ints
    ends: Floats
    log_likelihood: Floats  # of each sequence

    def probabilities(self) -> Floats:
        """P(Z_t = i | Y_0..Y_t)."""
        weights = np.exp(self.present)
        weights /= weights.sum(axis=0)
        return weights

    def last_ages(self, sequence: int, state: int) -> Floats:
        """P(Z = state, the time since the last jump is 0, 1, ... | Y) at a sequence's last step."""
        stop = self.signal.bounds[sequence + 1]
        times = stop - 1 - np.arange(self.ages[state, stop - 1])
        survival = self.tables.log_mass[len(self.tables.target) + state, : len(times)]
        logs = self.entry[state, times] + self.ratio[state, times].cumsum() + survival
        return np.exp(logs - self.ends[sequence])

    def smooth(self) -> tuple[Floats, Floats, Floats]:
        """The expected sojourns on each line of the tables, P(Z_t = i | Y), and emission sums."""
        tables = self.tables
        counts, smoothed = np.zeros_like(tables.mass), np.zeros_like(self.entry)
        log_passes.backward(
            tables.first, tables.target, tables.log_mass, tables.mass, self.signal.bounds,
            self.entry, self.ratio, self.ages, self.ends, counts, smoothed,
        )  # fmt: skip
        smoothed /= smoothed.sum(axis=0)  # rounding drifts a little along a long sequence
        return counts, smoothed, emission_sums(self.emissions, self.signal, smoothed)

    def draw(self, rng: np.random.Generator) -> tuple[Floats, Floats, Floats]:
        """The same for one path that is drawn from the posterior."""
        counts, path = self._trace(rng)
        weights = (path == np.arange(len(self.entry))[:, None]).astype(float)
        return counts, weights, emission_sums(self.emissions, self.signal, weights)

    def best_path(self) -> Ints:
        return self._trace(None)[1]

    def _trace(self, rng: np.random.Generator | None) -> tuple[Floats, Ints]:
        """The sojourns and the states of one path: drawn with `rng`, or else the best."""
        tables, steps = self.tables, self.signal.bounds[-1]
        counts, path = np.zeros_like(tables.mass), np.empty(steps, np.int64)
        log_passes.trace(
            tables.source, tables.target, tables.log_mass, self.signal.bounds, self.entry,
            self.ratio, self.ages, rng.random(steps) if rng else np.empty(0), counts, path,
        )  # fmt: skip
        return counts, path


def filter_states(
    parameters: Parameters,
    signal: Signal,
    *,
    by_age: bool = False,
    best: bool = False,
    length: int = FIRST_LENGTH,
) -> Filtered | ContextChain:
    """Run the forward pass, with longer tables for as long as a sojourn outlives them."""
    while True:
        most = int(np.diff(signal.bounds).max())
        tables = tabulate(parameters, length, most, by_age=by_age, runs=best)
        forward: Filtered | ContextChain | int
        if signal.lacks_contexts:
            chain = ContextChain(parameters, signal, tables, best)
            forward = chain if chain.outcome == log_passes.DONE else chain.outcome
        else:
            forward = _forward(parameters, signal, tables, best)
        if not isinstance(forward, int):
            return forward
        if forward != log_passes.TOO_SHORT:
            raise signal.origin.refuse(forward, _why_impossible(parameters, signal, forward))
        length = 4 * tables.length


def _forward(parameters: Parameters, signal: Signal, tables: Tables, best: bool) -> Filtered | int:
    """The finished pass, or else the outcome that stopped it."""
    emission, bounds = log_emissions(parameters.emissions, signal), signal.bounds
    entry, ratio, present = (np.empty_like(emission) for _ in range(3))
    ages, scale = np.empty(emission.shape, np.int64), np.empty(emission.shape[1])
    with np.errstate(divide="ignore"):
        log_initial = np.log(parameters.initial)
    outcome = log_passes.forward(
        log_initial, tables.first, tables.target, tables.log_mass, tables.mass, tables.longest,
        tables.last_rise, bounds, emission, best, entry, ratio, present, scale, ages,
    )  # fmt: skip
    if outcome != log_passes.DONE:
        return outcome
    ends = np.logaddexp.reduce(present[:, bounds[1:] - 1], axis=0)
    total = np.add.reduceat(scale, bounds[:-1]) + ends
    return Filtered(parameters.emissions, signal, tables, entry, ratio, present, ages, ends, total)


def most_likely_path(parameters: Parameters, signal: Signal) -> Ints:
    """The states Z_0..Z_M that together are the most probable."""
    return filter_states(parameters, signal, best=True).best_path()


def _why_impossible(parameters: Parameters, signal: Signal, time: int) -> str:
    value, emission = signal.values[time], log_emissions(parameters.emissions, signal)
    seen = repr(signal.symbols[int(value)]) if signal.symbols else f"{value:g}"
    able = [repr(parameters.states[i]) for i in np.flatnonzero(emission[:, time] > -np.inf)]
    if not signal.used[time]:
        return f"after what came before, the model cannot emit {seen}; check the data and the model"
    if not able:
        after = " after the symbols before it" if signal.order else ""
        return f"no state can emit {seen}{after}; correct it, or give it a positive probability"
    return (
        f"only {' or '.join(able)} can emit {seen}, and after what came before the model cannot "
        "be there; check the data, the initial law, the transitions and the sojourns' lengths"
    )
