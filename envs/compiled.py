"""The one way that this project compiles a function, and the random numbers that such functions use."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

F = TypeVar("F", bound=Callable[..., Any])
Floats = NDArray[np.float64]
Ints = NDArray[np.int32]
Seed = int | np.random.SeedSequence | None


def compiled(function: F) -> F:
    return cast(F, numba.njit(cache=True, error_model="numpy")(function))


def allocation_free(function: F) -> F:
    """For functions that pass many arrays around and make none: it spares counting references to them."""
    return cast(F, numba.njit(cache=True, error_model="numpy", _nrt=False, forceinline=True)(function))  # type: ignore[call-overload]


def inlined(function: F) -> F:
    """For helpers of a hot loop: a real call would count references to each array that it is passed."""
    return cast(F, numba.njit(inline="always", error_model="numpy")(function))


def stream(seed: Seed) -> NDArray[np.uint64]:
    """The state of a random stream for `random_bits`."""
    sequence = seed if isinstance(seed, np.random.SeedSequence) else np.random.SeedSequence(seed)
    return np.asarray(sequence.generate_state(1, np.uint64), np.uint64)


@inlined
def random_bits(state: NDArray[np.uint64]) -> np.uint64:
    """SplitMix64 (Steele, Lea and Flood, 2014), which is several times cheaper than a call into NumPy."""
    state[0] += np.uint64(0x9E3779B97F4A7C15)
    bits: np.uint64 = state[0]
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


@inlined
def random_share(state: NDArray[np.uint64]) -> float:
    return float((random_bits(state) >> np.uint64(11)) * 2.0**-53)
