"""The one way that this project compiles a function, and the random numbers that such functions use."""

import hashlib
import re
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core.caching import FunctionCache
from numpy.typing import NDArray

F = TypeVar("F", bound=Callable[..., Any])
Floats = NDArray[np.float64]
Ints = NDArray[np.int32]
Seed = int | np.random.SeedSequence | None

_IMPORT = re.compile(rb"^from feedback_games\.([\w.]+) import (\([^)]*|.*)", re.MULTILINE)


def compiled(function: F) -> F:
    return _cached(function)


def allocation_free(function: F) -> F:
    """For functions that pass many arrays around and make none: it spares counting references to them."""
    return _cached(function, _nrt=False, forceinline=True)


def _cached(function: F, **options: Any) -> F:
    # Numba watches only the function's own file, but builds in helpers and constants from others. It names
    # its cache after the function, so a digest in that name retires the cache when any of them changes.
    function.__qualname__ += f"_{_digest(function.__code__.co_filename, function.__module__)}"
    dispatcher = numba.njit(nogil=True, error_model="numpy", **options)(function)
    with suppress(RuntimeError):  # no folder for the cache can be written
        dispatcher._cache = _ForgivingCache(function)  # type: ignore[no-untyped-call]
    return cast(F, dispatcher)


class _ForgivingCache(FunctionCache):
    """Numba's own raises on a damaged file or a full disk. Those should cost a compilation, and nothing more."""

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            return super().load_overload(signature, context)  # type: ignore[no-untyped-call]
        except Exception:  # unpickling a damaged file can raise anything
            with suppress(OSError):
                # Empty the index, so that the next compilation is kept.
                self.flush()  # type: ignore[no-untyped-call]
            return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with suppress(Exception):
            super().save_overload(signature, compiled)  # type: ignore[no-untyped-call]


@cache
def _digest(file: str, module: str) -> str:
    """Of a module's source and that of all our modules that it imports, directly or not."""
    root, files = Path(file).parents[module.count(".") - 1], [Path(file)]
    for path in files:  # grows as we go
        files += [found for found in _imported(path, root) if found not in files]
    return hashlib.sha256(b"".join(path.read_bytes() for path in files)).hexdigest()[:8]


@cache
def _imported(path: Path, root: Path) -> list[Path]:
    found = []
    for package, names in _IMPORT.findall(path.read_bytes()):
        place = root.joinpath(*package.decode().split("."))
        found += [place, *(place / name for name in re.findall(r"\w+", names.decode()) if place.is_dir())]
    return [file for file in dict.fromkeys(place.with_suffix(".py") for place in found) if file.is_file()]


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
    return scrambled(state[0])


@inlined
def scrambled(bits: np.uint64) -> np.uint64:
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


@inlined
def random_share(state: NDArray[np.uint64]) -> float:
    return float((random_bits(state) >> np.uint64(11)) * 2.0**-53)
