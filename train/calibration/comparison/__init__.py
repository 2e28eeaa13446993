"""`compare`: rank rules across draws from a fit."""

from feedback_games.train.calibration.comparison import report  # noqa: F401  # so that its result prints as that
