"""Results as text. It words what the results hold, and decides nothing. Importing it gives `Result` its report."""

from feedback_games.train.reporting.results_text import behaviour_table, conclusion, report, tactics_table
from feedback_games.train.results.result import sources

__all__ = ["behaviour_table", "conclusion", "report", "sources", "tactics_table"]
