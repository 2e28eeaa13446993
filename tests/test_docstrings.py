"""Every public function and class explains each of its arguments."""

import importlib
import inspect
import re

import pytest

PACKAGES = ("envs", "agents", "equilibria", "train", "train.figures")
MODULES = [importlib.import_module(f"feedback_games.{name}") for name in PACKAGES]
PUBLIC = {name: getattr(module, name) for module in MODULES for name in getattr(module, "__all__", ())}
CALLABLES = [name for name, found in PUBLIC.items() if inspect.isfunction(found) or inspect.isclass(found)]
CALLABLES.remove("Result")  # its attributes are the keys of its JSON, which the reference explains


@pytest.mark.parametrize("name", CALLABLES)
def test_each_argument_has_a_line(name):
    found = PUBLIC[name]
    assert inspect.getdoc(found)
    if not (inspect.isclass(found) and issubclass(found, Exception)):
        explained = re.findall(r"^ +\**(\w+): ", inspect.getdoc(found), re.MULTILINE)
        assert set(inspect.signature(found).parameters) <= set(explained)
