"""Fixtures that let tests share work which is the same for all of them. conftest.py gives them to every test."""

import pkgutil
import zlib
from dataclasses import fields
from functools import cache
from importlib import import_module

import numpy as np
import pytest

from feedback_games.envs.batch.enumeration import build_tables
from feedback_games.envs.factory import make_env
from feedback_games.train.runs import folder
from feedback_games.train.scoring import selection
from feedback_games.train.solving import table_methods
from feedback_games.train.solving.table_methods import TableMethods

BRIEF_RUN, BRIEF_PASSES, MOST_MOVES_KEPT = 50_000, 50, 1_000_000
WATCHED = tuple(f"feedback_games.{name}" for name in ("envs", "equilibria", "train.scoring", "train.solving"))
_TABLES, _REFERENCES = {}, {}


def _modules_and_classes():
    listed = (each for name in WATCHED for each in pkgutil.walk_packages(import_module(name).__path__, f"{name}."))
    modules = [import_module(each.name) for each in listed if not each.ispkg]
    classes = {value for module in modules for value in vars(module).values() if isinstance(value, type)}
    return [*modules, *(kind for kind in classes if kind.__module__.startswith(WATCHED))]


def _code():
    """The functions and constants that tables and equilibria depend on, so that a test's patch of one shows."""
    return {
        (owner, name): value
        for owner in _OWNERS
        for name, value in vars(owner).items()
        if (callable(value) or isinstance(value, int | float)) and not name.startswith("__pydantic")  # set on first use
    }


_OWNERS = _modules_and_classes()


def _checksum(tables):
    values = (getattr(tables, field.name) for field in fields(tables))
    return [zlib.crc32(array.tobytes()) for array in values if isinstance(array, np.ndarray)]


@pytest.fixture(autouse=True, scope="session")
def shared_work():
    """A built-in game that is opened by name gets its tables, and a run's equilibria, from the first test to ask.

    Nothing is shared while a test has patched the code behind them, and tables that a test has written to fail the
    next. A short run that is far from any equilibrium gets only a brief search for the nearest.
    """
    for_run, nearest, named = TableMethods.for_run, TableMethods.nearest_to_learners, []

    def made_by_name(name, **parameters):
        env = make_env(name, **parameters)
        named[:] = [env.rules]
        return env

    def tables_of(rules):
        key = (type(rules), rules.name, rules.params.model_dump_json(), tuple(rules.warnings))
        ours = type(rules).__module__.startswith("feedback_games.") and ".py" not in key[2]
        if not (ours and named and named.pop() is rules and _code() == unpatched):
            return build_tables(rules)
        tables, checksum = _TABLES.get(key) or (build_tables(rules), None)
        assert checksum in (None, _checksum(tables)), "An earlier test wrote to these tables."
        if len(tables.target) < MOST_MOVES_KEPT:
            _TABLES[key] = tables, checksum or _checksum(tables)
        return tables

    def solved_once(methods, noise, decisions):
        if not (any(methods.game.tables is tables for tables, _ in _TABLES.values()) and _code() == unpatched):
            return for_run(methods, noise, decisions)
        key = (id(methods.game.tables), noise, decisions)
        _REFERENCES[key] = _REFERENCES.get(key) or for_run(methods, noise, decisions)
        return _REFERENCES[key]

    def sought_briefly(methods, learned, noise, known):
        with pytest.MonkeyPatch.context() as patch:
            if learned.run["decisions"] < BRIEF_RUN and learned.status == "not_equilibrium":
                patch.setattr(table_methods, "MAX_RUN_PASSES", BRIEF_PASSES)
            return nearest(methods, learned, noise, known)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(selection, "make_env", made_by_name)
        patch.setattr(selection, "build_tables", tables_of)
        patch.setattr(TableMethods, "for_run", solved_once)
        patch.setattr(TableMethods, "nearest_to_learners", sought_briefly)
        patch.setattr(folder, "TypeAdapter", cache(folder.TypeAdapter))
        unpatched = _code()
        yield
