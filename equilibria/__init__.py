"""Exact checks and solvers, for any game that has tables."""

from feedback_games.envs.core.rules import paper_strategies, theory

__all__ = ["paper_strategies", "theory"]
