"""Which files a user's code has read in this process, as Python's audit events (PEP 578) report them.

They include modules from any folder, and the folders that it has listed.
They miss what compiled libraries open by themselves, so callers that can also check what the code does.
"""

import ast
import hashlib
import os
import sys
import sysconfig
import traceback
from collections import defaultdict
from collections.abc import Iterable, Mapping
from contextlib import suppress
from functools import cache, lru_cache
from pathlib import Path
from typing import Any

Digests = dict[str, str | None]  # by path; None for a file that was sought and not found

PACKAGES = [Path(__file__).parents[2] / name for name in ("agents", "envs", "equilibria", "train")]
_SYSTEM = tuple(f"{folder}{os.sep}" for folder in (*PACKAGES, sysconfig.get_path("stdlib"), "/dev", "/proc", "/sys"))
_INSTALLED = {"site-packages", "dist-packages", "__pycache__"}
_OUR_OUTPUT = ("runs", "__pycache__")
_IMPORTING = "<frozen importlib"  # which lists every folder on the path
_LARGE = 2**20  # bytes, from which a file is hashed again only if its times have changed

_read = defaultdict[Path, Digests](dict)  # by the file of the code that was running
_written: set[str] = set()  # the code's own logs and caches, which are no input
_read_two_versions: set[Path] = set()


@cache
def watch_reads() -> None:
    sys.addaudithook(_on_event)


@cache
def is_users(path: str) -> bool:
    return not path.startswith(("<", *_SYSTEM)) and _INSTALLED.isdisjoint(Path(path).parts)


def files_read(code: list[Path]) -> Digests:
    """For a file of code followed by those that it imports: the latter and all that any has read, as they were then."""
    first, *imported = code
    for file in imported:
        _read[first] = {str(file): file_digest(file)} | _read[file] | _read[first]
    _read[first].pop(str(first), None)
    own = _written | set(map(os.path.dirname, _written))
    return {path: digest for path, digest in _read[first].items() if path not in own}


def changed_files(read: Mapping[str, str | None]) -> list[str]:
    return [path for path, digest in read.items() if file_digest(Path(path)) != digest]


def is_outdated(code: list[Path]) -> bool:
    """Whether the modules of this code may hold what a file said before an edit."""
    return bool(changed_files(files_read(code)) or _read_two_versions.intersection(code))


def forget_reads(code: Iterable[Path]) -> None:
    for file in code:
        _read.pop(file, None)
        _read_two_versions.discard(file)


def content_of(file: Path) -> bytes:
    """Comments, layout and line endings are no edit of code."""
    return _parsed(file.read_bytes()) if file.suffix == ".py" else file.read_bytes()


def file_digest(file: Path) -> str | None:
    """A folder is known by the names in it."""
    with suppress(OSError, ValueError):
        if file.is_dir():
            names = sorted(name for name in os.listdir(file) if not name.startswith(".") and name not in _OUR_OUTPUT)
            return _short(hashlib.sha256(repr(names).encode()))
        if file.is_file():
            about = file.stat()
            stamp = (about.st_size, about.st_mtime_ns, about.st_ctime_ns)
            return _large_digest(file, stamp) if about.st_size > _LARGE else _short(hashlib.sha256(content_of(file)))
    return None


@cache
def _large_digest(file: Path, stamp: tuple[int, ...]) -> str:
    with file.open("rb") as content:
        return _short(hashlib.file_digest(content, "sha256"))


def _short(digest: Any) -> str:
    return str(digest.hexdigest()[:16])


@lru_cache(maxsize=256)
def _parsed(source: bytes) -> bytes:
    with suppress(SyntaxError, ValueError):
        return ast.unparse(ast.parse(source)).encode()
    return source.replace(b"\r\n", b"\n")


def _on_event(event: str, arguments: tuple[Any, ...]) -> None:
    if event == "open":
        _note(arguments[0], writes=bool(arguments[2] & (os.O_WRONLY | os.O_RDWR)))
    elif event == "os.rename":
        _note(arguments[1], writes=True)
    elif event in ("os.scandir", "os.listdir") and not sys._getframe(1).f_code.co_filename.startswith(_IMPORTING):
        _note(arguments[0] or ".")
    elif event == "sqlite3.connect":
        _note(arguments[0])
    elif event == "exec" and (file := getattr(arguments[0], "co_filename", "")).endswith(".py"):
        _note(file)  # an import, which may have opened only the byte code


def _note(name: Any, writes: bool = False) -> None:
    if not isinstance(name, str | bytes | os.PathLike) or not (readers := _readers()):
        return
    path = os.path.abspath(os.fsdecode(name))
    if writes:
        _written.add(path)
    elif is_users(path) and path not in _written:
        digest = file_digest(Path(path))
        for reader in readers - {Path(path)}:
            if _read[reader].setdefault(path, digest) != digest:
                _read[reader][path] = digest
                _read_two_versions.add(reader)


def _readers() -> set[Path]:
    """The user's files whose code is running because we called it. That leaves out the script which called us."""
    found, inner = set[str](), set[str]()
    for frame, _ in traceback.walk_stack(sys._getframe(3)):
        module, file = frame.f_globals.get("__name__") or "", frame.f_code.co_filename
        if is_users(file):
            inner.add(file)
        elif module == __name__ or frame.f_code.co_name == "<module>":  # our own hashing, or a library's import
            break
        elif module.startswith("feedback_games."):
            found |= inner
    return {Path(file).resolve() for file in found}
