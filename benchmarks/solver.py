"""Our solver beside LiteEFG on Leduc poker, in one run on one core.

It is no dependency. Install it first: pip install liteefg
"""

import io
import os
import runpy
import time
from contextlib import redirect_stdout
from importlib import import_module
from pathlib import Path
from statistics import median

import LiteEFG
import pyspiel

from feedback_games.equilibria.exact import Analysis
from feedback_games.equilibria.solvers.flat import FlatGame
from feedback_games.equilibria.solvers.one import one_equilibrium
from feedback_games.train.reporting.tables import table
from feedback_games.train.scoring.selection import open_game

TARGET, ROUNDS = 1e-4, 3
MERGED = "leduc_poker(suit_isomorphism=True)"  # a third of the information sets
os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])
tables = open_game(runpy.run_path(str(Path(__file__).parents[1] / "tests/equilibria/leduc.py"))["Leduc"](), {}).tables


def ours():
    """Our exact checks along the way are on the clock."""
    started, analysis = time.perf_counter(), Analysis(tables)
    gap = one_equilibrium(FlatGame(analysis), TARGET / analysis.uniform_nash_conv)[1]
    assert gap * analysis.uniform_nash_conv <= TARGET
    return time.perf_counter() - started


def theirs(game, method, average, *own_average):
    """Its checks are off the clock."""
    with redirect_stdout(io.StringIO()):
        graph = import_module(f"LiteEFG.baselines.{method}").graph()
        env = LiteEFG.OpenSpielEnv(pyspiel.load_game(game), traverse_type="Enumerate")
    env.set_graph(graph)
    seconds = 0.0
    while seconds < 10:
        started = time.perf_counter()
        for _ in range(25):
            graph.update_graph(env)
            env.update_strategy(graph.current_strategy(*own_average))
        seconds += time.perf_counter() - started
        if sum(env.exploitability(graph.current_strategy(*own_average), average)) <= TARGET:
            return seconds
    return float("inf")


def medians(contenders):
    """Over alternating rounds, after one to warm up."""
    rounds = [[run() for run in contenders.values()] for _ in range(ROUNDS + 1)][1:]
    return dict(zip(contenders, map(median, zip(*rounds, strict=True)), strict=True))


seconds = medians(
    {
        "ours": ours,
        "LiteEFG's CFR+": lambda: theirs("leduc_poker", "CFRplus", "linear-avg-iterate"),
        "its CFR+, suits merged": lambda: theirs(MERGED, "CFRplus", "linear-avg-iterate"),
        "its discounted CFR, suits merged": lambda: theirs(MERGED, "DCFR", "last-iterate", "average-iterate"),
    }
)
lines = ([name, f"{time:.3f}", f"{time / seconds['ours']:.1f}"] for name, time in seconds.items())
print(table(lines, ["to NashConv 1e-4", "seconds", "times ours"], "pipe"))
