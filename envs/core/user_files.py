"""Load an object from a user's own file, given as `file.py:name`.

The file imports its *neighbours*, the files of its own folder, as they are now. Python knows a module by its name
alone. Left to itself, it would give a/rules.py the helper.py of b/, or an old version of its own. Libraries still come
first, so a neighbour called `random.py` replaces nothing.
"""

import ast
import hashlib
import importlib.util
import os
import site
import sys
import traceback
from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import lru_cache
from importlib.abc import MetaPathFinder
from importlib.machinery import ModuleSpec, PathFinder
from pathlib import Path
from types import ModuleType
from typing import Any

from feedback_games.envs.core.errors import InputError, unknown
from feedback_games.envs.core.file_reads import Digests, files_read, forget_reads, is_outdated, is_users, watch_reads

_PREFIX = "feedback_games_user_"
# We hold on to these libraries too. Installed from a checkout, they look like the user's own code.
_NEVER_UNLOADED = ("__main__", "gymnasium", "numpy", "pettingzoo", "sb3_contrib", "stable_baselines3", "torch")


def is_file_spec(spec: str) -> bool:
    return spec.endswith(".py") or spec.rpartition(":")[0].endswith(".py")


def absolute_spec(spec: str) -> str:
    """The same object, named so that it is found from any folder."""
    file, _, name = spec.rpartition(":")
    return f"{Path(file).resolve()}:{name}"


def load_object(spec: str) -> Any:
    if spec.endswith(".py"):
        raise InputError(f"Say which object of {spec} to use, as in {spec}:name.")
    file, _, name = spec.rpartition(":")
    module = _load_module(Path(file))
    if not hasattr(module, name):
        raise unknown(f"name in {file}:", name, [key for key in vars(module) if not key.startswith("_")])
    return getattr(module, name)


def read_by_file(path: Path) -> Digests:
    """The modules that a user's file has imported from any folder, and the data that it or they have read."""
    return files_read(_loaded_code(path.resolve()))


def own_files(path: Path) -> list[Path]:
    """A user's file, and then the files of its folder that it imports, directly or not."""
    files = [path]
    for file in files:  # grows as we go
        files += [found for found in dict.fromkeys(_imported(file, path.parent)) if found not in files]
    return files


def _loaded_code(path: Path) -> list[Path]:
    """The same, with the user's modules from other folders too, as far as they are loaded."""
    files = own_files(path)
    neighbours = {file.relative_to(path.parent).parts[0].removesuffix(".py") for file in files}
    for file in files:  # grows as we go
        others = (".".join(parts) for level, parts in _imports(file) if not level and parts[0] not in neighbours)
        named = [getattr(sys.modules.get(name), "__file__", None) or "" for name in others] + [*files_read([file])]
        found = dict.fromkeys(Path(name).resolve() for name in named if name.endswith(".py") and is_users(name))
        files += [other for other in found if other not in files]
    return files


def _imported(file: Path, folder: Path) -> Iterator[Path]:
    for level, parts in _imports(file):
        place = (file.joinpath(*[".."] * level).resolve() if level else folder).joinpath(*parts)
        found = (place.with_suffix(".py"), place / "__init__.py")
        yield from (other for other in found if other.is_file() and other.is_relative_to(folder))


def _imports(file: Path) -> list[tuple[int, list[str]]]:
    """Each name that may be a module: its number of leading dots, and its parts."""
    try:
        return _imports_in(file.read_bytes())
    except (SyntaxError, ValueError, OSError):  # loading it will say why
        return []


@lru_cache(maxsize=256)
def _imports_in(source: bytes) -> list[tuple[int, list[str]]]:
    names: list[tuple[int, str]] = []
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            names += [(0, alias.name) for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            names += [(node.level, f"{node.module or ''}.{alias.name}".strip(".")) for alias in node.names]
    return [(level, name.split(".")[: last + 1]) for level, name in names for last in range(name.count(".") + 1)]


def _unload(code: list[Path]) -> None:
    """All of it goes, since a module that is unchanged may hold on to one that is not."""
    own, *imported = map(str, code)
    for name, module in list(sys.modules.items()):
        found = getattr(module, "__dict__", {})  # some libraries answer an attribute by an import
        files = [own, *imported] if name.startswith(_PREFIX) else imported  # a script's import of the file stays
        if name.partition(".")[0] not in _NEVER_UNLOADED and os.path.realpath(found.get("__file__") or "") in files:
            del sys.modules[name]
            with suppress(OSError):  # byte code goes by size and second, and so misses a quick edit
                Path(found.get("__cached__") or "").unlink()
    forget_reads(code)


def _load_module(path: Path) -> ModuleType:
    if not path.is_file():
        raise InputError(f"There is no file {path}. Give its path from the current folder.")
    path = path.resolve()
    watch_reads()
    if is_outdated(code := _loaded_code(path)):
        _unload(code)
    # A private name, so that a file called `agents.py` or `random.py` replaces no other module.
    files = own_files(path)
    name = _PREFIX + hashlib.sha256(b"".join(bytes(file) + file.read_bytes() for file in files)).hexdigest()[:16]
    _prefer_neighbours(path.parent, files[1:])
    if name in sys.modules:
        return sys.modules[name]
    specification = importlib.util.spec_from_file_location(name, path)
    assert specification is not None
    module = sys.modules[name] = importlib.util.module_from_spec(specification)
    # Python's byte code goes by size and second, and so misses a quick edit.
    writes, sys.dont_write_bytecode = sys.dont_write_bytecode, sys.dont_write_bytecode or len(files) > 1
    try:
        exec(compile(path.read_bytes(), str(path), "exec"), vars(module))
    except Exception as error:
        del sys.modules[name]
        raise InputError(f"{path.name} failed to load: {explain(error)}") from error
    finally:
        sys.dont_write_bytecode = writes
    read_by_file(path)  # it now holds what modules that were already loaded have read
    return module


class _Finder(MetaPathFinder):
    """Comes before the import path, whose order a script's own folder or a parent process may have set."""

    def __init__(self) -> None:
        self.folders: dict[str, Path] = {}  # by the name of a top-level module

    def find_spec(self, name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        return PathFinder.find_spec(name, [str(self.folders[name])]) if name in self.folders else None


_finder = _Finder()
_contents: dict[Path, bytes] = {}  # as they were last seen


def _prefer_neighbours(folder: Path, files: list[Path]) -> None:
    """`files` are the neighbours that the user's file imports, directly or not."""
    if str(folder) not in sys.path:
        sys.path.append(str(folder))  # for imports by a computed name, which `files` can't list
    names = {file.relative_to(folder).parts[0].removesuffix(".py") for file in files}
    names = {name for name in names if not _is_library(name)}
    if not names:
        return
    today = {file: file.read_bytes() for file in files}
    edited = any(_contents.get(file, content) != content for file, content in today.items())
    if edited or any(_comes_from_elsewhere(name, folder) for name in names):
        # All of them go, since one that is unchanged may hold on to one that is not.
        for name in [name for name in sys.modules if name.partition(".")[0] in names]:
            del sys.modules[name]
    _contents.update(today)
    _finder.folders.update(dict.fromkeys(names, folder))
    if _finder not in sys.meta_path:
        sys.meta_path.insert(0, _finder)
    importlib.invalidate_caches()


def _is_library(name: str) -> bool:
    if name in sys.stdlib_module_names or name == "feedback_games":
        return True
    return PathFinder.find_spec(name, [*site.getsitepackages(), site.getusersitepackages()]) is not None


def _comes_from_elsewhere(name: str, folder: Path) -> bool:
    loaded = (module for full, module in list(sys.modules.items()) if full.partition(".")[0] == name)
    files = (Path(file).resolve() for module in loaded if (file := getattr(module, "__file__", None)))
    return any(file != folder / f"{name}.py" and not file.is_relative_to(folder / name) for file in files)


def users_line(error: BaseException) -> str | None:
    """Where in a file that `load_object` loaded an error arose, if it did."""
    for frame, line in reversed(list(traceback.walk_tb(error.__traceback__))):
        if frame.f_globals.get("__name__", "").startswith(_PREFIX):
            return f"{Path(frame.f_code.co_filename).name}, line {line}"
    return None


def explain(error: BaseException) -> str:
    """An error in a user's code, on one line."""
    line = users_line(error)
    return f"{type(error).__name__}: {error}" + (f" ({line})" if line else "")


def spec_of(found: Any) -> str | None:
    """The `file.py:name` of a class or function, if that finds it again. A script's own would rerun the script."""
    file = getattr(sys.modules.get(found.__module__), "__file__", None)
    findable = file and found.__module__ != "__main__" and getattr(found, "__qualname__", "").isidentifier()
    return absolute_spec(f"{file}:{found.__name__}") if findable else None


def without_code(value: Any) -> Any:
    """A setting as plain data. A class or function is given by its `file.py:name`, or failing that its name."""
    if isinstance(value, Mapping):
        return {key: without_code(part) for key, part in value.items()}
    if isinstance(value, list | tuple):
        return [without_code(part) for part in value]
    if isinstance(value, str):
        return absolute_spec(value) if is_file_spec(value) and not value.endswith(".py") else value
    if value is None or isinstance(value, int | float):
        return value
    if not hasattr(value, "__name__"):
        return type(value).__name__
    if value.__module__.startswith("torch."):
        return f"{value.__module__}.{value.__name__}"
    return spec_of(value) or value.__name__


def texts(value: Any) -> list[str]:
    """Every text in nested settings, since any may name a user's file."""
    parts = value.values() if isinstance(value, Mapping) else value if isinstance(value, list | tuple) else ()
    return [value] if isinstance(value, str) else [text for part in parts for text in texts(part)]


def renamed(value: Any, names: Mapping[str, Any]) -> Any:
    """Nested settings with some texts replaced."""
    if isinstance(value, Mapping):
        return {key: renamed(part, names) for key, part in value.items()}
    return names.get(value, value) if isinstance(value, str) else value
