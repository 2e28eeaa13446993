"""A sweep's main statistics, as one table."""

from pathlib import Path

from feedback_games.train.reporting.tables import number, table, with_warnings
from feedback_games.train.results.base import text_of
from feedback_games.train.sweeps.result import BOARD, RESULTS, SUMMARY, Line, Sweep


@text_of.register
def sweep_report(swept: Sweep) -> str:
    shown, last = [], None
    for line in (line for line in swept.summary if line["telling"]):
        seeds = f" ({line['seeds']} of {line['of_seeds']})" * bool(line["seeds"])
        group = [line["setting"], line["equilibrium"] + seeds, line.get("nearest") or ""]
        shown.append([*(group if group != last else [""] * len(group)), line["statistic"], _estimate(line)])
        last = group
    failed = [f"FAILED {line['setting']}, seed {line['seed']}: {line['error']}" for line in swept.failures]
    where = f"{RESULTS} and {SUMMARY} are in {swept.folder}."
    if any("folder" in line for line in swept.runs):
        where += f" See the runs with: tensorboard --logdir {Path(swept.folder, BOARD)}"
    headers = ["setting", "equilibrium", "nearest", "statistic", "mean (95%)"]
    return with_warnings(swept.warnings, table(shown, headers, text_columns=4), *failed, where)


def _estimate(line: Line) -> str:
    if line["statistic"] in ("decisions", "seconds"):
        return f"{line['mean']:,.{int(line['statistic'] == 'seconds')}f}"
    if line["mean"] is None:
        return f"{number(line['low'], 4)} to {number(line['high'], 4)}"
    span = "" if line["low"] is None else f" ({number(line['low'], 4)} to {number(line['high'], 4)})"
    return number(line["mean"], 4) + span
