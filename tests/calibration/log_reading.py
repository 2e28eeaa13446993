"""Read a small log as `calibrate` does."""

from pathlib import Path

from feedback_games.train.calibration.data import Data


def read(log, total=None, arms=None, **options):
    """The counts, and the facts with the warnings."""
    if isinstance(log, str | bytes):
        Path("log.csv").write_bytes(log if isinstance(log, bytes) else log.encode())
        log = Path("log.csv")
    data = Data(None, log, None, total, arms or {}, {}, options)
    sets, logs = data.counted()
    return sets[0].tables[0], logs[0] | {"warnings": " ".join(data.warnings)}


def lines(*rows, header="rater,ratee,rating,time"):
    return "\n".join([header, *rows]) + "\n"


def trades_in(log, **options):
    """Each as its first sign and its answer's."""
    answers = read(log, **options)[1]["answers"]
    signs = {"positive": "+", "negative": "-", "none": ""}
    return {signs[first] + signs[then]: n for first, own in answers.items() for then, n in own.items() if n}
