"""Whether an input is as it was. It is known by what it holds, since a name may come to mean something else.

A run keeps up to four marks of each of the user's inputs. Its *fingerprint* digests what it does, where that can be
tabulated, and then settles the matter. Otherwise its *source* and the files that it has *read* must be unedited, and
the *opening* of the run must go as it did: see `runs/inputs.py`.
"""

import hashlib
import inspect
import os
from collections.abc import Iterable, Mapping
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from feedback_games.envs.choices import data_file
from feedback_games.envs.core.file_reads import PACKAGES, Digests, changed_files, content_of, is_users
from feedback_games.envs.core.user_files import is_file_spec, own_files, read_by_file, without_code

ABOVE_RESULTS = ("train/claims", "train/cli")  # of these, only what workers do in `tasks.py` computes a result


def digest_of(parts: Iterable[bytes]) -> str:
    return hashlib.sha256(b"".join(hashlib.sha256(part).digest() for part in parts)).hexdigest()[:16]


@cache
def code_digest() -> str:
    """Of this library, so that another release or an edited checkout never passes old figures off as its own."""
    root = PACKAGES[0].parent
    files = [*(file for package in PACKAGES for file in package.rglob("*.py")), *root.glob("train/scoring/*/*.json")]
    names = sorted(file.relative_to(root).as_posix() for file in files)
    kept = (root / name for name in names if not name.startswith(ABOVE_RESULTS) or name.endswith("/tasks.py"))
    return digest_of(file.read_bytes().replace(b"\r\n", b"\n") for file in kept)


def files_of(spec: str) -> list[Path]:
    """The files behind a name: code with the neighbours that it imports, a fit, a strategy, a model or a run."""
    if is_file_spec(spec):
        files = own_files(Path(spec.rpartition(":")[0]))
    elif saved := data_file(spec):
        files = [saved[0]]
    else:
        files = [Path(spec) if spec.endswith(".zip") else Path(spec, "policies.safetensors")]
    return list(filter(os.path.isfile, files))  # unlike `Path.is_file`, it bears text that is too long for a name


def source_digest(source: Any) -> str | None:
    """Of the code and data behind a name or an object. None for our own names, and for what can't be read."""
    parts = list(map(content_of, files_of(str(source)))) if isinstance(source, str | Path) else _parts(source)
    return digest_of(parts) if parts else None


def code_behind(named: Any) -> str | None:
    """The same for a class or function that may be given as itself or as `file.py:name`, with one answer for both."""
    return source_digest(spec if is_file_spec(spec := str(without_code(named))) else named)


def read_by(source: Any) -> Digests:
    """The files that the code behind a name or an object has read in this process."""
    if isinstance(source, str | Path):
        return read_by_file(Path(str(source).rpartition(":")[0])) if is_file_spec(str(source)) else {}
    with suppress(OSError, TypeError):
        if is_users(file := inspect.getfile(_code(source))):
            return read_by_file(Path(file))
    return {}


def changed_inputs(stored: Any, fingerprints: Mapping[str, str], sources: Mapping[str, str | None]) -> list[str]:
    """Of the inputs that have marks both today and in a run's `stored` configuration, those that have changed."""
    tabulated = stored.fingerprints.keys() & fingerprints.keys()
    written = (stored.sources.keys() & sources.keys()) - tabulated
    changed = [name for name in tabulated if stored.fingerprints[name] != fingerprints[name]]
    changed += [name for name in written if stored.sources[name] != sources[name]]
    files = (f"{name}'s file {path}" for name in written for path in changed_files(stored.read.get(name, {})))
    return sorted(changed) or list(files)


def _code(source: Any) -> Any:
    return source if inspect.isroutine(source) or inspect.isclass(source) else type(source)


def _parts(source: Any) -> list[bytes]:
    """An object's code, and its weights or probabilities. A function's numbers and texts count too."""
    parts: list[bytes] = []
    with suppress(OSError, TypeError):
        code = _code(source)
        if not code.__module__.startswith(("feedback_games.", "torch.", "stable_baselines3.", "sb3_contrib.")):
            parts.append(inspect.getsource(code).encode())
    if inspect.isfunction(source):
        held = [*inspect.getclosurevars(source).nonlocals.values(), *(source.__defaults__ or ())]
        parts += [repr(value).encode() for value in held if isinstance(value, int | float | str)]
    network = getattr(source, "policy", source)
    if hasattr(network, "state_dict") and not inspect.isclass(network):
        parts += [tensor.detach().cpu().numpy().tobytes() for tensor in network.state_dict().values()]
    if isinstance(chances := getattr(source, "chances", None), np.ndarray):
        parts.append(chances.tobytes())
    return parts
