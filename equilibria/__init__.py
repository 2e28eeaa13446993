"""Exact checks, solvers and estimation, for any game that has tables."""

import sys

from feedback_games.envs.core.rules import paper_strategies, theory
from feedback_games.envs.expectation import paper as yang

__all__ = ["paper_strategies", "theory"]

sys.modules[f"{__name__}.yang"] = yang  # the public name of that paper's tables
