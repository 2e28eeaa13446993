"""The compiled passes that every solver is built on: from a profile to each action's value.

A forward pass gives each state's reach probability, and a backward pass its value V to an agent. The value of action
a at an information set I is its expected payoff given that I is reached, with beliefs by Bayes' rule:

    Q(I, a) = sum over s in I of reach(s) * (reward(s, a) + discount(s, a) * V(next state)) / reach(I)

Here reach(I) is the sum of reach(s) over I. It includes the agent's own moves, unlike that of a counterfactual
value.

A profile is *flat*: one number for each legal action, row after row. Each such number is an *entry*.
"""

from typing import NamedTuple

import numpy as np

from feedback_games.envs.batch.compiled import Floats, Ints, compiled
from feedback_games.equilibria.graph import Indices, Loops, Sparse, find_loops, fixed_point, loop_matrix, transposed
from feedback_games.equilibria.solvers.log_reach import rescued

MIN_LOGIT = -100.0  # relative to the row's highest, so that no action's chance underflows to 0


class Arrays(NamedTuple):
    """A game's tables. Moves that go back lead to stand-ins, as in `loops.py`."""

    first: Indices
    target: Indices
    source: Indices  # by move: its place in the flat profile, or beyond that in `chances`
    chances: Floats
    effect: Indices
    mover: Ints
    row: Ints
    starts: Indices  # by row: where its actions begin
    loops: Loops
    rewards: Floats  # [agent, effect]
    factors: Floats  # [agent, effect]
    lasting: Floats  # [clock, effect]: the discounting under which beliefs are formed
    # [agent]: its clock, the states from its first decision or reward to its last, and whether it outlasts a loop
    spans: Ints


@compiled
def action_values(game: Arrays, flat: Floats) -> tuple[Floats, Floats]:
    """Each action's value under Bayesian beliefs, or 0 where it is never open, and each row's reach."""
    odds = np.concatenate((flat, game.chances))
    sums, totals = np.zeros(len(odds)), np.zeros(len(game.starts) - 1)
    for clock in range(len(game.lasting)):
        weights = rescued(game, odds, game.lasting[clock], reach(game, odds, game.lasting[clock]))
        for agent in range(len(game.spans)):
            if game.spans[agent, 0] == clock:
                _back(game, odds, agent, _ends(game, odds, agent), weights, sums, totals)
    for row in range(len(totals)):
        for entry in range(game.starts[row], game.starts[row + 1]):
            sums[entry] /= max(totals[row], 1e-290)
    return sums[: len(flat)], totals


@compiled
def reach(game: Arrays, odds: Floats, factors: Floats) -> Floats:
    """The discounted visits to each state. `odds` are a flat profile followed by `game.chances`."""
    return _forward(game, odds, factors, _returning(game, odds, factors))


@compiled
def reach_by_deviating(game: Arrays, odds: Floats, own: Floats, agent: int) -> Floats:
    """The same when one agent plays by `own` odds. One who stays a single round can't change how rounds begin."""
    return _forward(
        game, own, game.lasting[0], _returning(game, own if game.spans[agent, 3] else odds, game.lasting[0])
    )


@compiled
def _returning(game: Arrays, odds: Floats, factors: Floats) -> Floats:
    """How often play goes back to each of an endless game's returns."""
    nothing = np.zeros(len(game.loops.returns))
    if not len(nothing):
        return nothing
    first_time = _forward(game, odds, factors, nothing)[len(game.first) :]
    return fixed_point(transposed(_loops(game, odds, factors)), first_time)


@compiled
def state_values(game: Arrays, odds: Floats, agent: int) -> Floats:
    """What each state of its span is worth to an agent."""
    nothing = np.zeros(0)
    return _back(game, odds, agent, _ends(game, odds, agent), nothing, nothing, nothing)


@compiled
def _ends(game: Arrays, odds: Floats, agent: int) -> Floats:
    """The values of the states that an endless game returns to."""
    ends, nothing = np.zeros(len(game.loops.returns)), np.zeros(0)
    if not game.spans[agent, 3]:
        return ends
    earned = _back(game, odds, agent, ends, nothing, nothing, nothing)[game.loops.returns]
    return fixed_point(_loops(game, odds, game.factors[agent]), earned)


@compiled
def _forward(game: Arrays, odds: Floats, factors: Floats, inflow: Floats) -> Floats:
    first, target, source, effect = game.first, game.target, game.source, game.effect
    weights = np.zeros(len(first) + len(inflow))
    weights[0] = 1
    for k in range(len(inflow)):
        weights[game.loops.returns[k]] += inflow[k]
    for state in range(len(first) - 1):
        here = weights[state]
        for move in range(first[state], first[state + 1]):
            if target[move] != len(first) - 1:  # most moves end the game, and their sums would wait on each other
                weights[target[move]] += here * odds[source[move]] * factors[effect[move]]
    return weights


@compiled
def _back(
    game: Arrays, odds: Floats, agent: int, ends: Floats, weights: Floats, sums: Floats, totals: Floats
) -> Floats:
    """The agent's values. Given `weights`, it also adds up its actions' values in `sums`, and its rows' reach."""
    first, target, source, effect = game.first, game.target, game.source, game.effect
    rewards, factors = game.rewards[agent], game.factors[agent]
    values = np.zeros(len(first) + len(ends))
    values[len(first) :] = ends
    for state in range(game.spans[agent, 2] - 1, game.spans[agent, 1] - 1, -1):
        total, adding = 0.0, game.mover[state] == agent and len(weights) > 0
        for move in range(first[state], first[state + 1]):
            worth = rewards[effect[move]] + factors[effect[move]] * values[target[move]]
            total += odds[source[move]] * worth
            if adding:
                sums[source[move]] += weights[state] * worth
        if adding:
            totals[game.row[state]] += weights[state]
        values[state] = total
    return values


@compiled
def _loops(game: Arrays, odds: Floats, factors: Floats) -> Sparse:
    weights = np.empty(len(game.source))
    for move in range(len(weights)):
        weights[move] = odds[game.source[move]] * factors[game.effect[move]]
    return loop_matrix(game.first, game.target, weights, game.loops)


@compiled
def softmax(starts: Indices, logits: Floats) -> Floats:
    flat = np.empty(len(logits))
    for row in range(len(starts) - 1):
        top, total = -np.inf, 0.0
        for entry in range(starts[row], starts[row + 1]):
            top = max(top, logits[entry])
        for entry in range(starts[row], starts[row + 1]):
            flat[entry] = np.exp(max(logits[entry] - top, MIN_LOGIT))
            total += flat[entry]
        for entry in range(starts[row], starts[row + 1]):
            flat[entry] /= total
    return flat


@compiled
def row_sums(starts: Indices, flat: Floats) -> Floats:
    """Each entry replaced by the sum of its row."""
    sums = np.empty(len(flat))
    for row in range(len(starts) - 1):
        total = 0.0
        for entry in range(starts[row], starts[row + 1]):
            total += flat[entry]
        for entry in range(starts[row], starts[row + 1]):
            sums[entry] = total
    return sums


@compiled
def restricted(game: Arrays, flat: Floats) -> Arrays:
    """The game without the actions that a profile never plays, and the states behind them. It is often far smaller."""
    odds, states = np.concatenate((flat, game.chances)), len(game.row)
    kept, number = np.zeros(len(game.first) + len(game.loops.returns), np.bool_), np.zeros(states + 1, np.int64)
    moves, first, count = np.empty(len(game.target), np.int64), np.zeros(states + 1, np.uint32), 0
    kept[0] = True
    for state in game.loops.returns:
        kept[state] = True
    for state in range(states):
        number[state + 1] = number[state] + kept[state]
        if kept[state]:
            for move in range(game.first[state], game.first[state + 1]):
                if odds[game.source[move]] > 0:
                    kept[game.target[move]], moves[count], count = True, move, count + 1
            first[number[state + 1]] = count
    target, source, effect = np.empty(count, np.uint32), np.empty(count, np.uint32), np.empty(count, np.uint32)
    for k in range(count):
        old = np.int64(game.target[moves[k]])
        target[k] = number[old] if old < states else old - states + number[states]
        source[k], effect[k] = game.source[moves[k]], game.effect[moves[k]]
    mover, row = np.empty(number[states], np.int32), np.empty(number[states], np.int32)
    for state in range(states):
        if kept[state]:
            mover[number[state]], row[number[state]] = game.mover[state], game.row[state]
    returns, spans = game.loops.returns.copy(), game.spans.copy()
    for k in range(len(returns)):
        returns[k] = number[returns[k]]
    for agent in range(len(spans)):
        spans[agent, 1], spans[agent, 2] = number[spans[agent, 1]], number[spans[agent, 2]]
    first = first[: len(row) + 1]
    loops, fixed = find_loops(first, target, returns), (game.rewards, game.factors, game.lasting)
    return Arrays(first, target, source, game.chances, effect, mover, row, game.starts, loops, *fixed, spans)
