"""The atoms of the reward in continuous time, which a Fourier series would blur.

A path that ends at the rate c has earned c t + W, where W adds (L(i) - c) X over its sojourns at
other rates. So there is an atom wherever those sojourns are all fixed ones, or there are none.
"""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from smsim.analytic.kernels.base import SAME_TIME
from smsim.analytic.renewal.fixed_paths import Exit, entries_of
from smsim.analytic.reward.transform import Complexes, RewardProcess
from smsim.arrays import Floats

# The list of atoms stops at so many, or at so many complex numbers (160 MB). What is left is
# reported as `unlisted`, and becomes part of the error.
_MOST_ATOMS, _MOST_HELD = 30_000, 1e7
# Rewards within this share of their range are one atom. It is well inside what counts as a tie.
_SAME_REWARD = 1e-3 * SAME_TIME
_BLOCK_CELLS = 2**20  # complex exponentials made at a time (16 MB)


class FixedSojourn(NamedTuple):
    """A point mass of the kernel."""

    source: int
    target: int
    duration: float
    mass: float


class RewardAtoms(NamedTuple):
    """Values of W, and their masses by atom, window, time and state at the rate c.

    There may be further atoms, each with less than the mass `unlisted`.
    """

    offsets: Floats
    masses: Floats
    unlisted: float


def fixed_sojourns(process: RewardProcess) -> list[FixedSojourn]:
    """The kernel's atoms on the reachable edges, in the numbering of `process`."""
    ends = zip(process.source.tolist(), process.target.tolist(), strict=True)
    by_edge = dict(zip(process.edges.tolist(), ends, strict=True))
    atoms = zip(*(column.tolist() for column in process.kernel.atoms), strict=True)
    return [FixedSojourn._make((*by_edge[edge], *atom)) for edge, *atom in atoms if edge in by_edge]


def reward_atoms(
    process: RewardProcess,
    rate: float,
    s: Complexes,
    transforms: dict[int, Complexes],
    windows: Complexes,
    least: float,
) -> RewardAtoms:
    """The atoms above the mass `least`, with the masses that `windows` give them.

    Let C be the states at `rate`, Q the kernel's transform and a_w that of the entries of the paths
    with W = w. The atom at w has the transform a_w,C (I - Q_CC)^-1 S_C, S being that of the
    survival functions. A fixed sojourn of length d and mass p outside C takes p exp(-s d) a_w
    on to w + (L(i) - rate) d.

    `transforms` has the kernel's at `s` for the edges out of the states at `rate`, and
    `windows[window, time]` turns a transform into a value. Each round adds one fixed sojourn.
    """
    size, inside = len(process.rates), process.rates == rate
    moves = np.zeros((len(s), inside.sum(), size), dtype=complex)
    for edge, values in transforms.items():
        moves[:, inside[: process.source[edge]].sum(), process.target[edge]] = values
    visits = np.linalg.inv(np.eye(inside.sum()) - moves[:, :, inside])
    stays, leaves = (1 - moves.sum(axis=2)) / s[:, None], visits @ (moves * ~inside)
    fixed = [atom for atom in fixed_sojourns(process) if not inside[atom.source]]
    resolution = _SAME_REWARD * np.ptp(process.rates) / s.real[0] or 1.0
    by_end = windows[:, -1] / s
    offsets, entered = np.zeros(1), np.tile(process.initial + 0j, (len(s), 1, 1))
    found, count, unlisted = [], 0, 0.0
    while len(offsets):
        here = entered[:, :, inside]
        curves = np.tensordot(windows, here @ visits * stays[:, None], 1).real
        found.append((offsets, np.moveaxis(curves, 2, 0)))
        if not fixed:
            break
        outside = entered * ~inside + here @ leaves
        later = [offsets + (process.rates[atom.source] - rate) * atom.duration for atom in fixed]
        keys = np.rint(np.concatenate(later) / resolution)
        _, first, slots = np.unique(keys, return_index=True, return_inverse=True)
        offsets, count = np.concatenate(later)[first], count + len(first)
        if count > _MOST_ATOMS or len(first) * len(s) * size > _MOST_HELD:
            unlisted = float(np.abs(by_end @ entered.sum(axis=2)).max())
            break
        entered = np.zeros((len(s), len(offsets), size), dtype=complex)
        for atom, slot in zip(fixed, slots.reshape(len(fixed), -1), strict=True):
            passing = atom.mass * np.exp(-s * atom.duration)[:, None] * outside[:, :, atom.source]
            np.add.at(entered[:, :, atom.target].T, slot, passing.T)
        likely = np.abs(by_end @ entered.sum(axis=2)).sum(axis=0) > least
        offsets, entered = offsets[likely], entered[:, likely]
    offsets, masses = map(np.concatenate, zip(*found, strict=True))
    return RewardAtoms(offsets, masses, unlisted)


def occupation_steps(process: RewardProcess, end: float, least: float) -> Floats:
    """Rows of (state, time, reward so far, mass): a state gains or loses mass all at once.

    That happens at the start, and at the jumps of paths whose sojourns have all been fixed.
    """
    exits = defaultdict(list)
    for source, target, duration, mass in fixed_sojourns(process):
        exits[source].append(Exit(target, duration, mass, process.rates[source] * duration))
    resolution = _SAME_REWARD * end * (np.abs(process.rates).max() or 1.0)
    start = {i: share for i, share in enumerate(process.initial) if share}
    entries, _ = entries_of(start, exits, end, least, 2 * _MOST_ATOMS, resolution)
    losses = [
        (state, time + way.duration, earned + way.earning, -mass * way.mass)
        for state, time, earned, mass in entries
        for way in exits[state]
        if mass > least and time + way.duration <= end
    ]
    return np.array([*entries, *losses])


def gibbs_corrections(
    process: RewardProcess,
    rate: float,
    moves: Floats,
    times: Floats,
    s: Complexes,
    windows: Complexes,
) -> RewardAtoms:
    """What makes the steps of `occupation_steps` exact, when added to the atoms.

    A step of size m at the time u gets m (1{u <= t} - the filtered inverse of exp(-s u) / s), which
    removes the Gibbs oscillation about it.
    """
    inside = process.rates == rate
    state, time, earned, mass = moves[inside[moves[:, 0].astype(int)]].T
    change = np.empty((len(mass), *windows.shape[:2]))
    for first in range(0, len(mass), rows := max(_BLOCK_CELLS // len(s), 1)):
        steps = np.exp(-np.outer(time[first : first + rows], s)) / s
        change[first : first + rows] = -np.tensordot(steps, windows, (1, 2)).real
    change[:, 0] += time[:, None] <= times * (1 + SAME_TIME)
    masses = mass[:, None] * (state[:, None] == np.flatnonzero(inside))
    return RewardAtoms(earned - rate * time, change[..., None] * masses[:, None, None], 0.0)
