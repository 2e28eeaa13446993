"""Discounted counterfactual regret minimisation (Brown and Sandholm, 2019), for two agents and zero sum.

The counterfactual value v(I, a) adds up the value of action a over the states of the information set I, each weighed
by the reach probability of chance's and the opponent's moves alone. In iteration t the agents update in turn:

    R(I, a) += v(I, a) - sum over b of p(b | I) * v(I, b)
    R(I, a) *= t^1.5 / (t^1.5 + 1) if it is positive, and otherwise 1/2
    p(a | I) is proportional to max(R(I, a), 0)    (regret matching)

The average profile weighs iteration t by t^3 times the agent's own reach. With perfect recall it approaches a Nash
equilibrium. In the paper's terms, alpha = 1.5, beta = 0 and gamma = 3.
"""

from collections.abc import Iterator

import numpy as np

from feedback_games.envs.batch.compiled import Floats, Ints, compiled
from feedback_games.envs.batch.tables import Tables
from feedback_games.equilibria.solvers.flat import FlatGame
from feedback_games.equilibria.solvers.passes import Arrays

MIN_STEPS = 20  # iterations between yields at first, since the exact check of each yield costs about as many passes
SPACING = 4  # later the interval is the iterations so far over this, so that checks take an ever smaller share


def is_zero_sum(tables: Tables) -> bool:
    rules, rounding = tables.rules, 1e-12 * np.abs(tables.rewards).max()
    duel = len(rules.agents) == len(rules.roles) == 2 and not rules.endless and bool((tables.factors == 1).all())
    return duel and bool(np.abs(tables.rewards.sum(axis=1)).max() <= rounding)


def minimise_regret(game: FlatGame, limit: float) -> Iterator[Floats]:
    """The average profile at growing intervals, for up to `limit` iterations."""
    rows, done = np.cumsum([0, *map(len, game.tables.situations.values())]), 0  # the bounds of each agent's
    odds, (regrets, average) = game.odds(game.uniform), np.zeros((2, len(game.row)))
    while done < limit and not game.budget.spent:
        steps = max(MIN_STEPS, done // SPACING)
        _iterate(game.arrays, rows, odds, regrets, average, done, steps)
        done += steps
        game.budget.charge(steps)
        yield game.normalised(average + 1e-200)


@compiled
def _iterate(game: Arrays, rows: Ints, odds: Floats, regrets: Floats, average: Floats, done: int, steps: int) -> None:
    for time in range(done + 1, done + steps + 1):
        kept = 1 - 1 / (time * np.sqrt(time) + 1)  # of a positive regret
        for agent in range(2):
            worth, presence = _counterfactual_values(game, odds, agent)
            for row in range(rows[agent], rows[agent + 1]):
                entries, expected, total = range(game.starts[row], game.starts[row + 1]), 0.0, 0.0
                for entry in entries:
                    expected += odds[entry] * worth[entry]
                    average[entry] += presence[row] * odds[entry] * float(time) ** 3
                for entry in entries:
                    regret = regrets[entry] + worth[entry] - expected
                    regrets[entry] = regret * (kept if regret > 0 else 0.5)
                    total += max(regrets[entry], 0.0)
                for entry in entries:
                    odds[entry] = max(regrets[entry], 0.0) / total if total > 0 else 1 / len(entries)


@compiled
def _counterfactual_values(game: Arrays, odds: Floats, agent: int) -> tuple[Floats, Floats]:
    """The agent's, by entry, and its own reach by row."""
    first, target, source, effect = game.first, game.target, game.source, game.effect
    rewards = game.rewards[0] * (1 - 2 * agent)  # exactly opposite, where the tables' are so only up to rounding
    others, own = np.zeros(len(first)), np.zeros(len(first))  # reach by everyone else's moves alone, and by its own
    values, worth, presence = np.zeros(len(first)), np.zeros(len(odds)), np.zeros(len(game.starts))
    others[0], own[0] = 1.0, 1.0
    for state in range(len(first) - 1):
        theirs, hers, moving = others[state], own[state], game.mover[state] == agent
        for move in range(first[state], first[state + 1]):
            if target[move] != len(first) - 1:
                chance = odds[source[move]]
                others[target[move]] += theirs if moving else theirs * chance
                own[target[move]] += hers * chance if moving else hers
    for state in range(len(first) - 2, -1, -1):  # `passes.py` has such a pass too, but its discounting costs a third
        total, moving = 0.0, game.mover[state] == agent
        for move in range(first[state], first[state + 1]):
            value = rewards[effect[move]] + values[target[move]]
            total += odds[source[move]] * value
            if moving:
                worth[source[move]] += others[state] * value
        if moving:
            presence[game.row[state]] += own[state]
        values[state] = total
    return worth, presence
