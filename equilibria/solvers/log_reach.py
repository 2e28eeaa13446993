"""Reach as a logarithm, for states that lie behind so many unlikely moves that their reach underflows.

Beliefs there are still ratios of reach, and a logit equilibrium needs them everywhere. `game` is a `passes.Arrays`.
"""

from typing import Any

import numpy as np

from feedback_games.envs.batch.compiled import Floats, compiled

FAINT = 1e-200  # a step multiplies reach by more than 1e-100, so none underflows without passing below this
SETTLED = 1e-13  # the change in a logarithm at which an endless game's passes stop


@compiled
def rescued(game: Any, odds: Floats, factors: Floats, weights: Floats) -> Floats:
    """The `weights`, with the states of each faint row raised together until the likeliest has `FAINT`."""
    totals, underflows = np.zeros(len(game.starts) - 1), False
    for state in range(len(game.row)):
        underflows |= 0 < weights[state] < FAINT
    if not underflows:
        return weights
    for state in range(len(game.row)):
        if game.row[state] >= 0:
            totals[game.row[state]] += weights[state]
    if totals.min() >= FAINT:
        return weights
    logs, highest, raised = _log_reach(game, odds, factors), np.full(len(totals), -np.inf), weights.copy()
    for state in range(len(game.row)):
        if game.row[state] >= 0:
            highest[game.row[state]] = max(highest[game.row[state]], logs[state])
    for state in range(len(game.row)):
        row = game.row[state]
        if row >= 0 and totals[row] < FAINT and logs[state] > -np.inf:
            raised[state] = FAINT * np.exp(logs[state] - highest[row])
    return raised


@compiled
def _log_reach(game: Any, odds: Floats, factors: Floats) -> Floats:
    """Each pass adds one more return of an endless game."""
    steps, after = np.log(odds[game.source] * factors[game.effect]), len(game.first)
    inflow = np.full(len(game.loops.returns), -np.inf)
    while True:
        logs = np.full(after + len(inflow), -np.inf)
        logs[0] = 0.0
        for k in range(len(inflow)):
            logs[game.loops.returns[k]] = np.logaddexp(logs[game.loops.returns[k]], inflow[k])
        for state in range(after - 1):
            for move in range(game.first[state], game.first[state + 1]):
                logs[game.target[move]] = np.logaddexp(logs[game.target[move]], logs[state] + steps[move])
        if (logs[after:] <= inflow + SETTLED).all():
            return logs
        inflow = logs[after:]
