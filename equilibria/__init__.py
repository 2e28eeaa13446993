"""Exact checks and solvers. The papers' closed forms are in `jurca`, `li`, `yang` and `resnick`."""

from feedback_games.equilibria.papers import paper_strategies, theory

__all__ = ["paper_strategies", "theory"]
