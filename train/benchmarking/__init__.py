"""`benchmark`: a fixed suite of tasks, stored baselines, and tables and figures for a paper."""

from feedback_games.train.benchmarking import report  # noqa: F401  # so that its result prints as that
