"""The streams of `seeds.path_stream`, for many trajectories in one compiled call.

Making a NumPy generator costs as much as thousands of jumps. This follows the algorithms of its
SeedSequence and PCG64 (O'Neill, "PCG: a family of simple fast space-efficient statistically good
algorithms for random number generation"), which NumPy promises to keep. A test compares the two.
"""

import numpy as np

from smsim.compilation import compiled
from smsim.simulation.walks import Streams, Words
from smsim.study.seeds import PATH

_U = np.uint64
_LOW, _HALF, _FOLD = _U(0xFFFFFFFF), _U(32), _U(16)
# SeedSequence's hash of what goes into its pool and of what comes out, and its mixing.
_IN_START, _IN_FACTOR = _U(0x43B0D7E5), _U(0x931E8875)
_OUT_START, _OUT_FACTOR = _U(0x8B51F9DD), _U(0x58F38DED)
_MIX_OLD, _MIX_NEW = _U(0xCA01F9DD), _U(0x4973F715)
# The two halves of PCG64's multiplier.
_UPPER, _LOWER = _U(0x2360ED051FC65DA4), _U(0x4385DF649FCCF645)


def path_streams(seed: int, replications: range, trajectories: int) -> Streams:
    """The stream of each trajectory of each replication in turn."""
    names = np.empty((len(replications), trajectories, 7), dtype=np.uint64)
    names[..., :4] = np.frombuffer(seed.to_bytes(16, "little"), "<u4")
    names[..., 4] = np.arange(replications.start, replications.stop, replications.step)[:, None]
    names[..., 5], names[..., 6] = PATH, np.arange(trajectories)
    return Streams(*_seeded(names.reshape(-1, 7)))


@compiled()
def _seeded(names: Words) -> tuple[Words, Words]:
    """For each row of 32-bit words, the four words that seed PCG64, and its first four outputs."""
    all_seeds, outputs = np.empty((len(names), 4), np.uint64), np.empty((len(names), 4), np.uint64)
    pool = np.empty(4, np.uint64)
    for row in range(len(names)):
        key, seeds = _IN_START, all_seeds[row]
        for source in range(-1, names.shape[1]):  # Fill the pool, stir it, and mix in the rest.
            for k in range(4):
                if k == source:
                    continue
                word = pool[source] if 0 <= source < 4 else names[row, max(source, k)]
                word, key = word ^ key, key * _IN_FACTOR & _LOW
                word = word * key & _LOW
                word ^= word >> _FOLD
                if source >= 0:
                    word = (_MIX_OLD * pool[k] - _MIX_NEW * word) & _LOW
                    word ^= word >> _FOLD
                pool[k] = word
        key = _OUT_START
        for k in range(8):
            word, key = pool[k % 4] ^ key, key * _OUT_FACTOR & _LOW
            word = word * key & _LOW
            word ^= word >> _FOLD
            seeds[k // 2] = seeds[k // 2] | word << _HALF if k % 2 else word
        add_high, add_low = seeds[2] << _U(1) | seeds[3] >> _U(63), seeds[3] << _U(1) | _U(1)
        low = add_low + seeds[1]
        high = add_high + seeds[0] + _U(low < add_low)
        for k in range(-1, 4):  # state = state * multiplier + increment, modulo 2^128
            a, b, c, d = low >> _HALF, low & _LOW, _LOWER >> _HALF, _LOWER & _LOW
            middle = a * d + (b * d >> _HALF)
            carry = a * c + (middle >> _HALF) + ((middle & _LOW) + b * c >> _HALF)
            high, low = high * _LOWER + low * _UPPER + carry + add_high, low * _LOWER + add_low
            high += _U(low < add_low)
            word, turn = high ^ low, high >> _U(58)
            outputs[row, max(k, 0)] = word >> turn | word << (_U(64) - turn & _U(63))
    return all_seeds, outputs
