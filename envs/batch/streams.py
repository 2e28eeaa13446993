"""Random numbers for compiled code."""

import numpy as np
from numpy.typing import NDArray

from feedback_games.envs.batch.compiled import Seed, inlined

Stream = NDArray[np.uint64]


def stream(seed: Seed) -> Stream:
    """The state of a random stream for `random_bits`."""
    sequence = seed if isinstance(seed, np.random.SeedSequence) else np.random.SeedSequence(seed)
    return np.asarray(sequence.generate_state(1, np.uint64), np.uint64)


@inlined
def random_bits(state: Stream) -> np.uint64:
    """SplitMix64 (Steele, Lea and Flood, 2014), which is several times cheaper than a call into NumPy."""
    state[0] += np.uint64(0x9E3779B97F4A7C15)
    bits = (state[0] ^ (state[0] >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return np.uint64(bits ^ (bits >> np.uint64(31)))


@inlined
def random_share(state: Stream) -> float:
    return float((random_bits(state) >> np.uint64(11)) * 2.0**-53)
