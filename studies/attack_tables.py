"""The tables of results/attacks.md, from results/attacks.json. `docs/generate.py` writes them into the page."""

import json
from functools import cache
from pathlib import Path
from statistics import median

from feedback_games.train.reporting.tables import table

RESULTS = Path(__file__).parents[1] / "results"


@cache
def cases(part, learned):
    """Each case's runs, by its names."""
    stored = json.loads((RESULTS / "attacks.json").read_text("utf-8"))["cases"]
    return {tuple(c["names"]): c["runs"] for c in stored if c["part"] == part and bool(c["seeds"]) == learned}


def names(found, place):
    return list(dict.fromkeys(key[place] for key in found))


def spread(values, form="{:.0%}"):
    return f"{form} ({form} to {form})".format(median(values), min(values), max(values))


def mark(run):
    return "" if run["status"] == "equilibrium" else f" (gap {max(run['gap'], 0.001):.1%})"


def outcome(runs):
    (run,) = runs
    return f"{run['cheating']:.0%}, {run['welfare']:.3f}{mark(run)}"


def learned(runs):
    figures = {"cheating": "{:.0%}", "welfare": "{:.3f}", "gap": "{:.1%}"}
    return [spread([run[name] for run in runs], form) for name, form in figures.items()]


def defences():
    found = cases("table", False)
    lines = ([own, *(outcome(found[own, attack, "default"]) for attack in names(found, 1))] for own in names(found, 0))
    return table(lines, ["defence", *names(found, 1)], "pipe")


def motives():
    found = cases("table", False)
    varied = dict.fromkeys((defence, own) for defence, _, own in found if own != "default")
    lines = ([own, buyers, *(outcome(found[own, x, buyers]) for x in names(found, 1))] for own, buyers in varied)
    return table(lines, ["defence", "buyers", *names(found, 1)], "pipe", 2)


def moves():
    def line(key, runs, damped=False):
        (solved,), given = cases("moves", False)[key], ("with", "against")[key[1]] + ", `magnet` 0.1" * damped
        uses, gaps = [run["tactics"][key[0]][0] for run in runs], [run["gap"] for run in runs]
        solvers = f"{solved['tactics'][key[0]][0]:.0%}{mark(solved)}"
        return [f"`{key[0]}`", given, spread(uses), spread(gaps, "{:.1%}"), solvers]

    lines, damped = [], cases("damped", True)
    for key, runs in cases("moves", True).items():
        lines += [line(key, runs), *([line(key, damped[key], True)] if key in damped else [])]
    return table(lines, ["tactic", "market", "ppo's use", "ppo's gap", "solver's use"], "pipe", 2)


def revision():
    solved, runs = cases("revision", False), cases("revision", True)
    lines = [
        [rule, *(outcome(solved[rule, buyers]) for buyers in names(solved, 1)), *learned(runs[rule, "default"])]
        for rule in names(solved, 0)
    ]
    lines.append(
        ["the same, `magnet` 0.1", *[""] * len(names(solved, 1)), *learned(cases("damped", True)["revision", 0])]
    )
    return table(lines, ["who may withdraw", *names(solved, 1), "ppo's cheating", "welfare", "gap"], "pipe")


def advice():
    lines = (
        [name * (not after), ("before", "after")[after], *learned(runs)]
        for (name, after), runs in cases("advice", True).items()
    )
    return table(lines, ["advice", "", "cheating", "welfare", "gap"], "pipe", 2)


TABLES = {make.__name__: make for make in (defences, motives, moves, revision, advice)}
