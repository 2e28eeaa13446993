"""The tables of `ppo` in docs/methods/learning.md, from results/ppo.json."""

import json
from pathlib import Path
from statistics import median

from feedback_games.train.reporting.tables import table
from feedback_games.train.scoring.across_seeds import grouped

CLOSE = 0.02


def by_case(ablated):
    runs = json.loads((Path(__file__).parents[1] / "results/ppo.json").read_text("utf-8"))["runs"]
    return grouped((run for run in runs if bool(run["without"]) == ablated), lambda run: run["case"])


def gaps(runs):
    found = [100 * run["gap"] for run in runs]
    return f"{median(found):.1f} ({min(found):.1f} to {max(found):.1f})" if runs else "-"


def reliability():
    def line(case, runs):
        close, welfare = sum(run["gap"] <= CLOSE for run in runs), median(run["welfare"] for run in runs)
        return [case, gaps(runs), f"{close} of {len(runs)}", f"{welfare:.{2 * (welfare < 100)}f}"]

    return table((line(*case) for case in by_case(False).items()), ["game", "gap in %", "within 2%", "welfare"], "pipe")


def ablation():
    cases = {case: grouped(runs, lambda run: run["without"]) for case, runs in by_case(True).items()}
    parts = dict.fromkeys(part for own in cases.values() for part in own)
    lines = ([part, *(gaps(own.get(part) or []) for own in cases.values())] for part in parts)
    return table(lines, ["gap in %, without", *cases], "pipe")


TABLES = {make.__name__: make for make in (reliability, ablation)}
