"""Pictures of strategies and results."""

from feedback_games.train.figures.comparison import comparison_figure
from feedback_games.train.figures.style import save

__all__ = ["comparison_figure", "save"]
