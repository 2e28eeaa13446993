"""The tables of the benchmark's pages, in Markdown, from the suite, the catalogues and the stored baselines."""

from collections import Counter

from feedback_games.agents.learners.registry import LEARNERS
from feedback_games.train.benchmarking.result import Benchmark, equilibria_table, gap_cell, welfare_range
from feedback_games.train.benchmarking.suite import SEEDS, TASKS, VERSION, task_figures
from feedback_games.train.reporting.tables import table

SMALL = [task for task in TASKS if task.catalogue]


def figures(task, budget=None):
    return task_figures(task, budget or task.decisions, SEEDS)


def tasks():
    def game(task):
        return ", ".join([f"`{task.environment}`", *(f"`{key}={value}`" for key, value in task.parameters.items())])

    lines = ([t.tier, f"`{t.name}`", game(t), t.tests, f"{t.information_sets:,}", f"{t.decisions:,}"] for t in TASKS)
    return table(lines, ["tier", "task", "game", "what it tests", "information sets", "decisions"], "pipe", 4)


def catalogues():
    lines = (
        [
            f"`{task.name}`" * (place == 0),
            f"`{name}`",
            found["meaning"],
            "yes" if found["credible"] else "no",
            welfare_range(found),
        ]
        for task in SMALL
        for place, (name, found) in enumerate(figures(task)["catalogue"].items())
    )
    return table(lines, ["task", "equilibrium", "what happens", "credible", "welfare"], "pipe", 4)


def gaps():
    lines = (
        [f"`{task.name}`", *(gap_cell(figures(task)["learners"].get(name)) for name in LEARNERS)] for task in TASKS
    )
    return table(lines, ["gap in %", *(f"`{name}`" for name in LEARNERS)], "pipe")


def seconds():
    def cell(found):
        return "-" if not found or found["seconds"] is None else f"{found['seconds']:.{int(found['seconds'] < 10)}f}"

    lines = ([f"`{task.name}`", *(cell(figures(task)["learners"].get(name)) for name in LEARNERS)] for task in TASKS)
    return table(lines, ["seconds", *(f"`{name}`" for name in LEARNERS)], "pipe")


def equilibria():
    return equilibria_table(Benchmark(VERSION, list(map(figures, SMALL)), [], "")).text("pipe")


def budgets():
    """A run at no equilibrium is given with its nearest, which shows where it was heading."""

    def cell(found):
        places = Counter(f"({r['nearest']})" if r["equilibrium"] == "none" else r["equilibrium"] for r in found["runs"])
        return (
            ", ".join(f"{count} {name}" for name, count in places.most_common())
            + f"; {100 * found['relative_gap']:.1f}%"
        )

    lines = []
    for task in SMALL:
        columns = [figures(task, n)["learners"] for n in (task.decisions // 10, task.decisions, 10**7, 10**8)]
        for place, name in enumerate(columns[0]):
            lines.append(
                [f"`{task.name}`" * (place == 0), f"`{name}`", *(cell(c[name]) if name in c else "-" for c in columns)]
            )
    return table(
        lines, ["task", "learner", "a tenth of the budget", "the budget", "10 million", "100 million"], "pipe", 6
    )


TABLES = {make.__name__: make for make in (tasks, catalogues, gaps, seconds, equilibria, budgets)}
