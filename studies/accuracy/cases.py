"""Random models, each with a question and the oracle that answers it."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

import smsim
from studies.accuracy import oracles
from studies.accuracy.oracles import Chain, Sojourn

MOST_STATES, MOST_STIFFNESS, MOST_CYCLES = 40, 1e7, 10_000
_RING_QUANTITIES = ["availability", "unavailability", "rocof", "expected_failures"]


class Case(NamedTuple):
    """`cycle` is the length of the ring, or else the longest typical sojourn."""

    family: str
    chain: Chain
    oracle: Callable
    quantity: str
    cycle: float
    times: np.ndarray
    tolerance: float | None

    @property
    def stiffness(self):
        lengths = [_typical(sojourn) for *_, sojourn in self.chain.edges]
        return max(lengths) / min(lengths)

    def model(self):
        transitions = [
            {"from": str(i), "to": str(j), "probability": p, "sojourn": _law(sojourn)}
            for i, j, p, sojourn in self.chain.edges
        ]
        return smsim.Model(
            time="continuous",
            states=[str(i) for i in range(len(self.chain.up))],
            transitions=transitions,
            initial=str(self.chain.start),
            up=[str(i) for i in np.flatnonzero(self.chain.up)],
        )


def draw(seed):
    """The case of this seed. The families take turns, and the unit of time is random."""
    rng = np.random.default_rng(seed)
    family, (make, oracle, quantities, most_cycles) = list(FAMILIES.items())[seed % len(FAMILIES)]
    edges = make(rng, _between(rng, 1e-3, 1e3))
    size = 1 + max(edge[0] for edge in edges)
    lengths = [_typical(sojourn) for *_, sojourn in edges]
    cycle = sum(lengths) if family.endswith("ring") else max(lengths)
    # The time that a case takes grows with its cycles and its size, so such cases are rarer.
    reach = most_cycles if rng.random() < 0.25 else 30
    times = cycle * np.sort([_between(rng, 0.05, 5), *_between(rng, 1, reach, 2)])
    if rng.random() < 0.02:
        times[-1] = cycle * most_cycles
    tolerance = 1e-3 if rng.random() < 0.25 else None
    chain = Chain(edges, _up_states(rng, size), 0)
    return Case(family, chain, oracle, str(rng.choice(quantities)), cycle, times, tolerance)


def _between(rng, low, high, size=None):
    """Uniform on the scale of logarithms."""
    return np.exp(rng.uniform(np.log(low), np.log(high), size))


def _size(rng, most=MOST_STATES):
    return int(_between(rng, 2, most + 1 if rng.random() < 0.3 else min(most + 1, 7)))


def _up_states(rng, size):
    """The first states, every other one, or any; the first is up and the last is down."""
    index = np.arange(size)
    up = [index < rng.integers(1, size), index % 2 == 0, rng.random(size) < 0.6][rng.integers(3)]
    up[0], up[-1] = True, False
    return up


def _ring(sojourns):
    return [(i, (i + 1) % len(sojourns), 1.0, each) for i, each in enumerate(sojourns)]


def _graph(rng, size, sojourn, rarest):
    """A ring with some more edges, loops among them, and probabilities down to `rarest`."""
    edges = []
    for i in range(size):
        others = rng.integers(size, size=rng.integers(3 if size < 10 else 2))
        targets = sorted({(i + 1) % size, *others.tolist()})
        shares = _between(rng, rarest, 1, len(targets))
        edges += [(i, j, p, sojourn()) for j, p in zip(targets, shares / shares.sum(), strict=True)]
    return edges


def _erlang_ring(rng, unit):
    size, phases = _size(rng), _between(rng, 1, 300)
    spread = _between(rng, 1, 5, size) if rng.random() < 0.6 else np.ones(size)
    return _ring([Sojourn("gamma", max(round(phases / x), 1), unit / phases) for x in spread])


def _phase_type(rng, unit):
    size = _size(rng)
    most = max(min(60 // size, 12), 1)

    def sojourn():
        phases = int(_between(rng, 1, most + 1))
        return Sojourn("gamma", phases, unit * _between(rng, 1, 10) / phases)

    return _graph(rng, size, sojourn, 0.02)


def _stiff(rng, unit):
    size, stiffness = _size(rng), min(_between(rng, 10, 3 * MOST_STIFFNESS), MOST_STIFFNESS)
    means = [1.0, 1 / stiffness]

    def sojourn():
        mean = means.pop(rng.integers(len(means))) if means else _between(rng, 1 / stiffness, 1)
        phases = int(rng.integers(1, 4 if size < 10 else 2))
        return Sojourn("gamma", phases, unit * mean / phases)

    return _graph(rng, size, sojourn, 1e-2 if rng.random() < 0.5 else 1e-9)


def _shifts(rng, size, unit):
    """Whole multiples of a unit, as people write them, or lengths without a common one."""
    return unit * (
        rng.integers(1, 13, size) / 4 if rng.random() < 0.6 else rng.uniform(0.2, 3, size)
    )


def _shifted_ring(rng, unit):
    size = _size(rng, 8)
    shifts = _shifts(rng, size, unit)
    if rng.random() < 0.3:
        scales = unit * _between(rng, 1e-6, 0.1) * rng.uniform(0.5, 1, size)
        return _ring([Sojourn("levy", 0.5, *pair) for pair in zip(scales, shifts, strict=True)])
    scale, shapes = unit * _between(rng, 0.005, 1), _between(rng, 0.4, 5, size)
    return _ring([Sojourn("gamma", a, scale, b) for a, b in zip(shapes, shifts, strict=True)])


def _heavy_tailed(rng, unit):
    size = _size(rng, 4)
    shifts = iter(_shifts(rng, 3 * size, unit))

    def sojourn():
        family = str(rng.choice(["lomax", "lomax", "lomax", "levy", "gamma", "uniform"]))
        shape = rng.choice([0.5, 1.5, 1.5, 2.5]) if family == "lomax" else _between(rng, 0.5, 5)
        shift = next(shifts) * (rng.random() < 0.75)
        return Sojourn(family, shape, unit * _between(rng, 0.02 if shift else 0.3, 1), shift)

    if rng.random() < 0.5:
        return _ring([sojourn() for _ in range(size)])
    return _graph(rng, size, sojourn, 0.05)


def _typical(sojourn):
    return sojourn.shift + sojourn.scale * (sojourn.shape if sojourn.family == "gamma" else 1)


def _law(sojourn):
    family, shape, scale, shift = sojourn
    if family == "gamma" and not shift:
        return {"law": "gamma", "shape": float(shape), "scale": scale}
    if family == "uniform":
        return {"law": "uniform", "low": shift, "high": shift + scale}
    shapes = {"gamma": {"a": shape}, "lomax": {"c": shape}, "levy": {}}[family]
    return {"scipy": family, **shapes, "loc": shift, "scale": scale}


_PHASE_QUANTITIES = [
    *_RING_QUANTITIES,
    *("reliability", "unreliability", "failure_rate", "operational_time", "solve_renewal"),
]
# For each: what draws its edges, its oracle, the quantities that this knows, and the most cycles.
FAMILIES = {
    "Erlang ring": (
        _erlang_ring,
        oracles.erlang_ring,
        [*_RING_QUANTITIES, "operational_time"],
        MOST_CYCLES,
    ),
    "phase-type": (_phase_type, oracles.phase_type, _PHASE_QUANTITIES, MOST_CYCLES),
    "stiff phase-type": (_stiff, oracles.phase_type, _PHASE_QUANTITIES, MOST_CYCLES),
    "shifted ring": (_shifted_ring, oracles.shifted_ring, _RING_QUANTITIES, MOST_CYCLES),
    "heavy-tailed": (
        _heavy_tailed,
        oracles.laplace,
        [*_RING_QUANTITIES, "reliability", "operational_time"],
        300,
    ),
}
