"""Time and peak memory as games and markets grow. Each line runs in a process of its own."""

import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from tempfile import TemporaryDirectory

from feedback_games.envs.market.batched import run_episodes, seating
from feedback_games.train.reporting.tables import table
from feedback_games.train.scoring.selection import open_game


def peak():
    return f"{resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**20 if sys.platform == 'darwin' else 2**10):,.0f}"


def tables(name, parameters):
    for small in ("effort", "confess", *[name] * (name == "marketplace")):
        open_game(small, {}).score({})  # loads the compiled code
    started = time.perf_counter()
    game = open_game(name, parameters)
    built = time.perf_counter()
    exact = game.score({}).exact
    checked = time.perf_counter()
    game.score({})
    seconds = (f"{built - started:.1f}", f"{checked - built:.2f}", f"{time.perf_counter() - checked:.2f}")
    sets = sum(len(game.situations(role)) for role in game.roles)
    moves = len(game.tables.target) if game.tables else 0  # the marketplace has a mean field instead
    sizes = (f"{number:,.0f}" if number else "-" for number in (sets, moves, moves / (built - started)))
    return [f"`{name}`", _shown(parameters), *sizes, *seconds, "yes" if exact else "no", peak()]


def market(sellers, buyers, rounds):
    game = open_game("market", {"sellers": sellers, "buyers": buyers, "rounds": rounds})
    scripts = game.resolve({"buyer": "truthful", "seller": "cheater"})
    seated = seating(game.engine.seats, game.engine.tabulate(scripts))
    seconds = []
    for _ in range(3):
        started = time.perf_counter()
        trades = 2 * run_episodes(game.engine.world, seated, 1, 0).events["trades"]  # tallied in the second half
        seconds.append(time.perf_counter() - started)
    return [
        f"{sellers:,}",
        f"{buyers:,}",
        f"{rounds:,}",
        f"{min(seconds):.2f}",
        f"{trades / min(seconds):,.0f}",
        peak(),
    ]


def run(name):
    started = time.perf_counter()
    from feedback_games.train import train

    with TemporaryDirectory() as folder:
        train(name, out=folder)
    return [name, f"{time.perf_counter() - started:.0f}", peak()]


def _shown(parameters):
    return ", ".join(f"`{key}={value}`" for key, value in parameters.items())


def apart(function, cases):
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
        return [pool.submit(function, *case).result() for case in cases]


GAMES = [
    ("career", {"memory": 52}),
    ("marketplace", {"seller_memory": 7}),
    ("ebay_classic", {"periods": 30}),
    ("ebay_blind_withdrawal", {"periods": 30}),
    ("ebay_detailed", {"periods": 10}),
    ("confess", {"rounds": 50}),
    ("confess", {"memory": 80, "committed": 0.1}),
    ("effort", {"periods": 20}),
    *(("rebate", {"periods": n}) for n in (25, 50)),
]
TABLE_HEADERS = [
    "game",
    "size",
    "information sets",
    "moves",
    "moves a second",
    "tables, s",
    "first check, s",
    "next, s",
    "exact",
    "MB",
]
MARKETS = [(1000, 10_000, 100), (10_000, 100_000, 100), (1000, 10_000, 1000)]
RUNS = [("ebay_classic",), ("ebay_detailed",), ("confess",), ("rebate",), ("effort",), ("expectation",), ("market",)]

if __name__ == "__main__":
    sections = [
        (tables, GAMES, TABLE_HEADERS, 2),
        (market, MARKETS, ["sellers", "buyers", "rounds", "seconds", "trades a second", "MB"], 0),
        (run, RUNS, ["default run, from import to results", "seconds", "MB"], 1),
    ]
    for function, cases, headers, text_columns in sections:
        print(table(apart(function, cases), headers, "pipe", text_columns), end="\n\n", flush=True)
