"""Models' answers on disk, so that none is paid for twice. A file holds one model's, by a digest of the question."""

import hashlib
import json
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any

from filelock import FileLock

from feedback_games.envs.core.errors import InputError

FOLDER_VARIABLE = "FEEDBACK_GAMES_CACHE"
FORMAT = 1


def digest(*parts: object) -> str:
    return hashlib.sha256(json.dumps(parts).encode()).hexdigest()[:32]


def cache_folder() -> Path:
    usual = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "feedback-games")
    return Path(os.environ.get(FOLDER_VARIABLE) or usual)


class Cache:
    """Lines of JSON, which are only ever appended. Without an `identity` it keeps them in memory alone."""

    def __init__(self, identity: str | None) -> None:
        self.known: dict[str, Any] = {}
        self._path = cache_folder() / f"answers-{FORMAT}-{digest(identity)}.jsonl" if identity else None
        self._file: IO[bytes] | None = None
        self._read_to = 0

    @contextmanager
    def held(self) -> Iterator[None]:
        """Another process with the same model waits here, and then finds these answers."""
        if self._path is None:
            yield
            return
        try:
            self._path.parent.mkdir(parents=True, exist_ok=True)
            self._file = self._path.open("a+b")
        except OSError as error:
            raise InputError(
                f"Can't keep answers in {self._path.parent}: {error.strerror}. Set {FOLDER_VARIABLE} to another folder."
            ) from error
        with FileLock(self._path.with_suffix(".lock")), self._file as file:
            file.seek(self._read_to)
            for line in file:
                with suppress(ValueError, TypeError):  # a line that was cut off is asked again
                    key, value = json.loads(line)
                    self.known[key] = value
            self._read_to = file.tell()
            yield

    def add(self, key: str, value: Any) -> None:
        self.known[key] = value
        if self._file:
            self._file.write(b"\n" + json.dumps([key, value]).encode())
            self._file.flush()
