"""Results as text and tables."""

from feedback_games.train.reporting.results_text import behaviour_table, conclusion, sources

__all__ = ["behaviour_table", "conclusion", "sources"]
