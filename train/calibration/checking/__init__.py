"""`calibrate --check`: what was read from the logs, as a result, a report and a picture."""

from feedback_games.train.calibration.checking import report  # noqa: F401  # so that its result prints as that
