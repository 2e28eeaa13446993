"""A sweep's main statistics, as one table."""

from pathlib import Path

from feedback_games.train.reporting.tables import number, table, with_warnings
from feedback_games.train.results.base import text_of
from feedback_games.train.results.sweep import BOARD, RESULTS, SUMMARY, Line, Sweep


@text_of.register
def sweep_report(swept: Sweep) -> str:
    shown = (
        [
            line["setting"],
            line["equilibrium"] + f" ({line['seeds']} of {line['of_seeds']})" * bool(line["seeds"]),
            line["statistic"],
            _estimate(line),
        ]
        for line in swept.summary
        if line["telling"]
    )
    failed = [f"FAILED {line['setting']}, seed {line['seed']}: {line['error']}" for line in swept.failures]
    where = f"{RESULTS} and {SUMMARY} are in {swept.folder}."
    if any("folder" in line for line in swept.runs):
        where += f" See the runs with: tensorboard --logdir {Path(swept.folder, BOARD)}"
    headers = ["setting", "equilibrium", "statistic", "mean (95%)"]
    return with_warnings(swept.warnings, table(shown, headers, text_columns=3), *failed, where)


def _estimate(line: Line) -> str:
    if line["mean"] is None:
        return f"{number(line['low'], 4)} to {number(line['high'], 4)}"
    span = "" if line["low"] is None else f" ({number(line['low'], 4)} to {number(line['high'], 4)})"
    return number(line["mean"], 4) + span
