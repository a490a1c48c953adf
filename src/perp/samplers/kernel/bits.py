"""Random bits: Blackman and Vigna's xoshiro256++, one generator to a lane."""

from __future__ import annotations

import numpy as np
from numpy import uint64

from perp.arrays import Words
from perp.samplers.kernel.jit import inlined

LANES = 256


def generators(seed: np.random.SeedSequence) -> Words:
    """The four state words of each lane, laid out word by word."""
    return np.random.PCG64DXSM(seed).random_raw(4 * LANES)


@inlined
def _rotate(word: uint64, by: int) -> uint64:
    return (word << uint64(by)) | (word >> uint64(64 - by))


@inlined
def next_word(rng: Words, lane: uint64) -> uint64:
    b, c, d = lane + uint64(LANES), lane + uint64(2 * LANES), lane + uint64(3 * LANES)
    s0, s1, s2, s3 = rng[lane], rng[b], rng[c], rng[d]
    word = _rotate(s0 + s3, 23) + s0
    s2 ^= s0
    s3 ^= s1
    rng[lane] = s0 ^ s3
    rng[b] = s1 ^ s2
    rng[c] = s2 ^ (s1 << uint64(17))
    rng[d] = _rotate(s3, 45)
    return word


@inlined
def fill(rng: Words, words: Words, lanes: uint64) -> None:
    for lane in range(lanes):
        words[lane] = next_word(rng, uint64(lane))


@inlined
def uniform(word: uint64) -> float:
    """A number in [0, 1), from the word's top 53 bits."""
    return np.int64(word >> uint64(11)) * 2.0**-53
