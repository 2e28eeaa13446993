"""Whether two inputs are the same. They are known by what they hold, since a name may come to mean something else."""

import ast
import hashlib
import inspect
from collections.abc import Iterable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from feedback_games.envs.core.user_files import is_file_spec, own_files, without_code
from feedback_games.envs.rating.named_motives import fit_file

PACKAGES = ("agents", "envs", "equilibria", "train")
ABOVE_RESULTS = ("train/claims", "train/cli")  # nothing that computes a result imports these


def digest_of(parts: Iterable[bytes]) -> str:
    return hashlib.sha256(b"".join(hashlib.sha256(part).digest() for part in parts)).hexdigest()[:16]


@cache
def code_digest() -> str:
    """Of this library, so that another release or an edited checkout never passes old figures off as its own."""
    root = Path(__file__).parents[2]
    names = sorted(file.relative_to(root).as_posix() for name in PACKAGES for file in (root / name).rglob("*.py"))
    return digest_of(_content(root / name, parsed=False) for name in names if not name.startswith(ABOVE_RESULTS))


def files_of(spec: str) -> list[Path]:
    """The files behind a name: code with the neighbours that it imports, a fit, a strategy, a model or a run."""
    if is_file_spec(spec):
        files = own_files(Path(spec.rpartition(":")[0]))
    elif saved := fit_file(spec):
        files = [saved[0]]
    else:
        files = [Path(spec) if spec.endswith(".zip") else Path(spec, "policies.safetensors")]
    return [file for file in files if _is_file(file)]


def source_digest(source: Any) -> str | None:
    """Of the code and data behind a name or an object. None for our own names, and for what can't be read."""
    if isinstance(source, str | Path):
        files = files_of(str(source))
        return digest_of(_content(file, parsed=True) for file in files) if files else None
    parts = _parts(source)
    return digest_of(parts) if parts else None


def code_behind(named: Any) -> str | None:
    """The same for a class or function that may be given as itself or as `file.py:name`, with one answer for both."""
    return source_digest(spec if is_file_spec(spec := str(without_code(named))) else named)


def changed_inputs(stored: Any, today: Any) -> list[str]:
    """Between two configurations of a run.

    `fingerprints` digest what an input does, where it can be tabulated. Otherwise its `sources` must be unedited.
    """
    tabulated = stored.fingerprints.keys() & today.fingerprints.keys()
    written = (stored.sources.keys() & today.sources.keys()) - tabulated
    return sorted(
        [name for name in tabulated if stored.fingerprints[name] != today.fingerprints[name]]
        + [name for name in written if stored.sources[name] != today.sources[name]]
    )


def _is_file(path: Path) -> bool:
    try:
        return path.is_file()
    except OSError:  # any text may be asked about, and some is too long for a name
        return False


def _content(file: Path, parsed: bool) -> bytes:
    """Line endings are no edit of code. Nor, once it is parsed, are comments and layout."""
    content = file.read_bytes()
    if file.suffix != ".py":
        return content
    with suppress(SyntaxError, ValueError):
        if parsed:
            return ast.unparse(ast.parse(content)).encode()
    return content.replace(b"\r\n", b"\n")


def _parts(source: Any) -> list[bytes]:
    """An object's code, and its weights or probabilities. A function's numbers and texts count too."""
    parts: list[bytes] = []
    with suppress(OSError, TypeError):
        code = source if inspect.isroutine(source) or inspect.isclass(source) else type(source)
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
