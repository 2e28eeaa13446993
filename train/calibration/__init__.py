"""`calibrate`: from ratings to fitted motives."""

from feedback_games.train.calibration import report  # noqa: F401  # so that its result prints as that
