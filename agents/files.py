"""Stored files: versioned, checked on reading, and never left half written. Loading one runs no code."""

import errno
import hashlib
import json
import os
from collections.abc import Container, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np
import safetensors.numpy
from numpy.typing import NDArray
from safetensors import SafetensorError, safe_open

from feedback_games.envs.core.errors import InputError

FORMAT = 1  # unless a file needs a later one
NEWEST_FORMAT = 3
DISK_FAULTS = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EROFS)  # full, or read-only
MAKE_ROOM = "Make room, or choose another folder."


@contextmanager
def writing(path: Path, only: Container[int | None] | None = None, fix: str = MAKE_ROOM) -> Iterator[None]:
    """Explain a failure to write there. Around code that does more than write, give the error numbers that count."""
    try:
        yield
    except OSError as error:
        if only is not None and error.errno not in only:
            raise
        raise InputError(f"Can't write {path}: {error.strerror}. Earlier files are intact. {fix}") from error


def write_whole(path: Path, content: bytes) -> None:
    """Write beside the file and then rename, so that a crash or a full disk leaves the old one intact."""
    partial = path.with_name(f".{path.name}.partial")
    with writing(path):
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            with partial.open("wb") as file:
                file.write(content)
                file.flush()
                os.fsync(file.fileno())
            partial.replace(path)
        finally:
            with suppress(OSError):
                partial.unlink()


def write_json(path: Path, content: Mapping[str, Any]) -> None:
    write_whole(path, (json.dumps({"format": FORMAT, **content}, indent=2, allow_nan=False) + "\n").encode())


def read_json(path: Path) -> dict[str, Any]:
    try:
        return _versioned(path, json.loads(path.read_bytes()))
    except (json.JSONDecodeError, UnicodeDecodeError) as error:
        raise damaged(path, str(error)) from error


def write_arrays(path: Path, arrays: Mapping[str, NDArray[Any]], header: Mapping[str, Any]) -> None:
    contiguous = {name: np.array(array, order="C") for name, array in arrays.items()}
    text = json.dumps({"format": FORMAT, **header})
    write_whole(path, safetensors.numpy.save(contiguous, {"header": text, "sha256": _digest(text, contiguous)}))


def read_arrays(path: Path) -> tuple[dict[str, NDArray[Any]], dict[str, Any]]:
    try:
        with safe_open(path, "numpy") as file:
            metadata = file.metadata() or {}
            arrays = {name: file.get_tensor(name) for name in file.keys()}  # noqa: SIM118
        header = _versioned(path, json.loads(metadata.get("header", "{}")))
    except (SafetensorError, json.JSONDecodeError) as error:
        raise damaged(path, str(error)) from error
    if metadata.get("sha256") != _digest(metadata["header"], arrays):
        raise damaged(path, "its checksum is wrong")
    return arrays, header


class DamagedError(InputError):
    """A stored file can't be read."""


def damaged(path: Path, reason: str) -> DamagedError:
    return DamagedError(f"{path} is damaged ({reason}). Restore it from a copy, or train again into a new folder.")


def _versioned(path: Path, content: Any) -> dict[str, Any]:
    if not isinstance(content, dict) or not isinstance(content.get("format"), int):
        raise damaged(path, "it has no format version")
    if content["format"] > NEWEST_FORMAT:
        raise InputError(f"{path} has format {content['format']}, from a later release. Upgrade feedback-games.")
    return {key: value for key, value in content.items() if key != "format"}


def _digest(header: str, arrays: Mapping[str, NDArray[Any]]) -> str:
    digest = hashlib.sha256(header.encode())
    for name in sorted(arrays):
        digest.update(f"{name}{arrays[name].shape}{arrays[name].dtype}".encode() + arrays[name].tobytes())
    return digest.hexdigest()


def check_new_file(path: Path) -> None:
    if path.exists():
        raise InputError(f"{path} exists, and is never overwritten. Remove it, or choose another name.")
    if not path.parent.is_dir():
        raise InputError(f"There is no folder {path.parent}. Make it, or choose another place for {path.name}.")


def check_json_file(path: Path) -> None:
    check_new_file(path)
    if path.suffix != ".json":
        raise InputError(f"It is saved as JSON, so name the file {path.with_suffix('.json')}.")
