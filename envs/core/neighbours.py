"""Make a user's file import its neighbours, the files of its own folder, as they are now.

Python knows a module by its name alone. Left to itself, it would give a/rules.py the helper.py of b/, or an old
version of its own. Libraries still come first, so a neighbour called `random.py` replaces nothing.
"""

import importlib
import site
import sys
from importlib.abc import MetaPathFinder
from importlib.machinery import ModuleSpec, PathFinder
from pathlib import Path


class _Finder(MetaPathFinder):
    """Comes before the import path, whose order a script's own folder or a parent process may have set."""

    def __init__(self) -> None:
        self.folders: dict[str, Path] = {}  # by the name of a top-level module

    def find_spec(self, name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        return PathFinder.find_spec(name, [str(self.folders[name])]) if name in self.folders else None


_finder = _Finder()
_contents: dict[Path, bytes] = {}  # as they were last seen


def prefer_neighbours(folder: Path, files: list[Path]) -> None:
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
