"""`calibrate --check`: what was read from the logs, as a result, a report and a picture."""
