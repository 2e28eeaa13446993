"""`compare`: rank rules across the traders who fit the data."""

from feedback_games.train.calibration.comparison import report  # noqa: F401  # so that its result prints as that
