import pytest

from feedback_games.equilibria.solvers import search
from feedback_games.equilibria.solvers.budget import Budget


@pytest.fixture
def short_searches(monkeypatch):
    """A search stops sooner once its news has ended. It makes the same tries up to then, so it can only find less."""
    monkeypatch.setattr(search, "MIN_TRIES", 150)


@pytest.fixture
def passes_a_second(monkeypatch):
    """Sets a clock that counts passes, so that a budget in seconds finds the same on any machine."""
    return lambda rate: monkeypatch.setattr(Budget, "elapsed", property(lambda budget: budget.passes / rate))
