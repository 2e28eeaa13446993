"""Fixtures that let tests share work which is the same for all of them. conftest.py gives them to every test."""

import pytest

from feedback_games.envs.batch.enumeration import build_tables
from feedback_games.train.scoring import selection
from feedback_games.train.solving import table_methods
from feedback_games.train.solving.table_methods import TableMethods

BRIEF_RUN, MOST_MOVES_KEPT = 50_000, 1_000_000
_TABLES, _REFERENCES = {}, {}


def _identity(rules):
    """None for a user's rules, whose file a test may edit."""
    parameters = rules.params.model_dump_json()
    if type(rules).__module__.startswith("feedback_games.") and ".py" not in parameters:
        return type(rules), rules.name, parameters, tuple(rules.warnings), frozenset(vars(rules))
    return None


@pytest.fixture(autouse=True)
def shared_tables(monkeypatch):
    def kept(rules):
        identity = _identity(rules)
        tables = _TABLES.get(identity) or build_tables(rules)
        if identity and len(tables.target) < MOST_MOVES_KEPT:
            _TABLES[identity] = tables
        return tables

    monkeypatch.setattr(selection, "build_tables", kept)


@pytest.fixture(autouse=True)
def shared_references(monkeypatch):
    """A run's equilibria are solved once. The one nearest to a run that has hardly begun gets only a short search."""
    for_run, nearest = TableMethods.for_run, TableMethods.nearest_to_learners

    def solved_once(methods, noise, decisions):
        key = (id(methods.game.tables), noise, decisions)
        if not any(methods.game.tables is tables for tables in _TABLES.values()):
            return for_run(methods, noise, decisions)
        _REFERENCES[key] = _REFERENCES.get(key) or for_run(methods, noise, decisions)
        return _REFERENCES[key]

    def sought_briefly(methods, learned, noise, known):
        with monkeypatch.context() as patch:
            if learned.run["decisions"] < BRIEF_RUN:
                patch.setattr(table_methods, "MAX_RUN_PASSES", 50)
            return nearest(methods, learned, noise, known)

    monkeypatch.setattr(TableMethods, "for_run", solved_once)
    monkeypatch.setattr(TableMethods, "nearest_to_learners", sought_briefly)
