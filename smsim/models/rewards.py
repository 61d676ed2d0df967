"""A table of rewards: a rate for each state, and a lump sum for some jumps.

A state's key is its name. A jump's key is the pair (source, target), which may be written "a->b".
Everything that takes rewards takes this one table, so passing it on loses neither kind.
"""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np

from smsim.arrays import Floats
from smsim.errors import InputError
from smsim.io.text import located, shown
from smsim.models.laws.base import REAL
from smsim.models.state_tables import check_state, check_table

Jump = tuple[str, str]
Rewards = dict[Any, float]  # the states in their order, and then the jumps

ARROW = "->"


def check_reward(reward: Any, states: Sequence[str]) -> Rewards:
    """The rate of every state, which is 0 where left out, and then the rewards of the jumps."""
    with located("reward"):
        jumps: Rewards = {}
        if hasattr(reward, "items"):
            given, reward = reward, {}
            for key, value in given.items():
                if (jump := jump_of(key, states)) is None:
                    reward[key] = value
                elif jump in jumps:
                    raise InputError(f"{describe_jump(jump)} is listed twice; list it once")
                else:
                    jumps[jump] = REAL.check(f"the reward of {describe_jump(jump)}", value)
            reward = reward if jumps else given
        return {**check_table(reward, states, "the rate", REAL), **jumps}


def jump_of(key: Any, states: Sequence[str]) -> Jump | None:
    """The jump that a key names; None for any other key. A state's own name may hold an arrow."""
    if isinstance(key, tuple):
        ends = list(key)
    elif isinstance(key, str) and ARROW in key and key not in states:
        ends = [end if end in states else end.strip() for end in key.split(ARROW)]
    else:
        return None
    if len(ends) != 2:
        raise InputError(f'a jump is "a->b" or the pair ("a", "b"), not {shown(key)}')
    return check_state(ends[0], states), check_state(ends[1], states)


def describe_jump(jump: Jump) -> str:
    return f"the jump from {jump[0]!r} to {jump[1]!r}"


def jump_rewards(reward: Mapping[Any, float] | None) -> dict[Jump, float]:
    """The jumps of a checked table."""
    return {key: value for key, value in (reward or {}).items() if isinstance(key, tuple)}


def only_possible(reward: Rewards, jumps: Collection[Jump]) -> Rewards:
    """A checked table without the rewards of any jumps but these."""
    return {key: x for key, x in reward.items() if not isinstance(key, tuple) or key in jumps}


def with_text_keys(reward: Mapping[Any, Any]) -> dict[Any, Any]:
    """The table with "a->b" for each pair, as TOML, JSON and R need it."""
    return {
        ARROW.join(map(str, key)) if isinstance(key, tuple) else key: value
        for key, value in reward.items()
    }


def reward_arrays(reward: Rewards, states: Sequence[str]) -> tuple[Floats, Floats | None]:
    """The rates L(i) of a checked table, and its matrix c_ij; None if no jump earns anything."""
    rates, jumps = np.array([reward[state] for state in states]), jump_rewards(reward)
    if not any(jumps.values()):
        return rates, None
    index, matrix = {state: i for i, state in enumerate(states)}, np.zeros((len(states),) * 2)
    for (source, target), value in jumps.items():
        matrix[index[source], index[target]] = value
    return rates, matrix


def reward_table(rates: Floats, jumps: Floats | None, states: Sequence[str]) -> Rewards:
    """The table of these `reward_arrays`."""
    table: Rewards = dict(zip(states, rates.tolist(), strict=True))
    if jumps is not None:
        table |= {(states[i], states[j]): float(jumps[i, j]) for i, j in np.argwhere(jumps)}
    return table
