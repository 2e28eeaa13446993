"""Which paper's closed forms and strategies go with which game."""

from collections.abc import Callable
from typing import Any

from feedback_games.envs.confess import Confess
from feedback_games.envs.effort import Effort
from feedback_games.envs.expectation import Expectation
from feedback_games.envs.rebate import Rebate
from feedback_games.envs.rules import Rules
from feedback_games.equilibria import jurca, li, yang

_PAPERS: dict[type, tuple[Callable[[Any], Any], Callable[[Any], Any]]] = {
    Confess: (jurca.theory, jurca.strategies),
    Rebate: (li.rebate_theory, li.rebate_strategies),
    Effort: (li.effort_theory, li.effort_strategies),
    Expectation: (yang.theory, yang.strategies),
}


def theory(rules: Rules[Any]) -> dict[str, float | None] | None:
    """The paper's closed forms at the game's parameters, if it has any. They don't carry over to a subclass."""
    return _PAPERS[type(rules)][0](rules) if type(rules) in _PAPERS else None


def paper_strategies(rules: Rules[Any]) -> dict[str, Callable[[Any], dict[str, float]]]:
    """The profiles that the paper's propositions are about. Each function plays either role."""
    return next((dict(made(rules)) for game, (_, made) in _PAPERS.items() if isinstance(rules, game)), {})
