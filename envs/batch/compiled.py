"""The one way that this project compiles a function, and the types that such functions take."""

import hashlib
import re
from collections.abc import Callable, Iterable
from contextlib import ExitStack, suppress
from functools import cache, partial
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from filelock import FileLock
from numba.core.caching import FunctionCache
from numba.core.compiler_lock import global_compiler_lock
from numba.extending import register_jitable
from numpy.typing import NDArray

F = TypeVar("F", bound=Callable[..., Any])
Floats = NDArray[np.float64]
Ints = NDArray[np.int32]
Records = NDArray[Any]  # a structured array, whose fields compiled code reads as attributes
Seed = int | np.random.SeedSequence | None

MAX_WAIT = 30  # seconds, for another process that compiles the same function. It may have been suspended.
_IMPORT = re.compile(rb"^from feedback_games\.([\w.]+) import (\([^)]*|.*)", re.MULTILINE)


def compiled(function: F, **options: Any) -> F:
    """For a function that Python calls. Its machine code is kept on disk."""
    # Numba watches only the function's own file, but builds in helpers and constants from others. It names
    # its cache after the function, so a digest in that name retires the cache when any of them changes.
    function.__qualname__ += f"_{_digest(function.__code__.co_filename, function.__module__)}"
    dispatcher: Any = numba.njit(nogil=True, error_model="numpy", **options)(function)
    with suppress(RuntimeError):  # no folder for the cache can be written
        dispatcher._cache = _ForgivingCache(function)  # type: ignore[no-untyped-call]
        dispatcher.compile = partial(_in_turn, Path(dispatcher._cache._cache_file._index_path), dispatcher.compile)
    return cast(F, dispatcher)


def allocation_free(function: F) -> F:
    """The same, for one that passes many arrays around and makes none: it spares counting references to them."""
    return compiled(function, _nrt=False, forceinline=True)


def inlined(function: F) -> F:
    """For a helper that makes no array. It is built into its compiled callers, and stays plain Python for others."""
    return register_jitable(_nrt=False, forceinline=True, error_model="numpy")(function)


def _in_turn(index: Path, load_or_compile: Callable[[Any], Any], signature: Any) -> Any:
    """Of two processes that need the same function, the second waits, and then finds it in the cache.

    Numba's lock comes first, and a caller's before its callee's, so no wait goes in a circle. Only the system's own
    locks will do, since they end with their process.
    """
    with global_compiler_lock, ExitStack() as held:
        with suppress(OSError):  # going without the lock costs a compilation at most
            if not index.exists():  # or else workers would queue up just to load it
                held.enter_context(FileLock(index.with_suffix(".lock"), MAX_WAIT, fallback_to_soft=False))
        return load_or_compile(signature)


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


def record_type(integers: Iterable[str], reals: Iterable[str] = (), integer: type = np.int64) -> np.dtype[Any]:
    """The dtype of `Records` with these fields."""
    return np.dtype([(name, integer) for name in integers] + [(name, np.float64) for name in reals], align=True)
