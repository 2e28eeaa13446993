"""Simulations of a growing marketplace against the exact figures, under a random and a solved strategy."""

import numpy as np

from feedback_games.envs.market.batched import run_episodes, seating
from feedback_games.train import solve
from feedback_games.train.reporting.tables import table
from feedback_games.train.scoring.selection import open_game

PARAMETERS = {"protocol": "ebay_blind", "rounds": 1000}
EPISODES = {3: 3000, 10: 1000, 100: 200, 1000: 40, 10_000: 12}
SHOWN = ("cheating", "trade", "welfare")


def simulated(strategies, seats):
    """Each figure's mean and standard error over episodes."""
    game = open_game("marketplace", PARAMETERS | {"seats": seats})
    seated = seating(game.engine.seats, strategies)
    parts = [
        run_episodes(game.engine.world, seated, max(EPISODES[seats] // 20, 1), n)
        for n in range(min(EPISODES[seats], 20))
    ]
    values = np.array([[game.rules.behaviour(part.events)[name] for name in SHOWN] for part in parts])
    errors = values.std(axis=0, ddof=1) / np.sqrt(len(values))
    return [f"{mean:.4f} ± {error:.4f}" for mean, error in zip(values.mean(axis=0), errors, strict=True)]


def lines(title, exact):
    strategies = {role: strategy.chances for role, strategy in exact.strategies.items()}
    yield from ([title, f"{seats:,}", *simulated(strategies, seats)] for seats in EPISODES)
    yield [title, "exact", *(f"{exact.behaviour[name]:.4f}" for name in SHOWN)]


if __name__ == "__main__":
    game = open_game("marketplace", PARAMETERS)
    random = game.check(game.analysis.softmax(np.random.default_rng(0).normal(0, 1, game.analysis.shape)))
    random = game.score(random.strategies)  # cells that share a situation now agree
    found = [*lines("random", random), *lines("solved", solve("marketplace", parameters=PARAMETERS))]
    print(table(found, ["strategy", "seats", *SHOWN], "pipe"))
