"""Results as text. It words what the results hold, and decides nothing. Importing it gives each kind its report."""

from feedback_games.train.reporting import crossplay_text  # noqa: F401
from feedback_games.train.reporting.results_text import behaviour_table, conclusion, report
from feedback_games.train.reporting.tactics_text import tactics_table
from feedback_games.train.results.result import sources

__all__ = ["behaviour_table", "conclusion", "report", "sources", "tactics_table"]
