"""The compiled passes that every solver is built on: from a profile to each action's value.

A forward pass gives each state's reach probability, and a backward pass its value V to an agent. The value of action
a at an information set I is its expected payoff given that I is reached, with beliefs by Bayes' rule:

    Q(I, a) = sum over s in I of reach(s) * (reward(s, a) + discount(s, a) * V(next state)) / reach(I)

Here reach(I) is the sum of reach(s) over I. It includes the agent's own moves, unlike a counterfactual value's.

A profile is *flat*: one number for each legal action, row after row. Each such number is an *entry*.
"""

from typing import NamedTuple

import numpy as np

from feedback_games.envs.batch.compiled import Floats, Ints, compiled, inlined
from feedback_games.equilibria.graph import Indices, Loops, Masks, fixed_point, loop_matrix

MIN_LOGIT = -100.0  # relative to the row's highest, so that no action's chance underflows to 0
FAINT = 1e-200  # a step multiplies reach by more than 1e-100, so none underflows without passing below this
SETTLED = 1e-13  # the change in the logarithm of a reach at which an endless game's passes stop


class Arrays(NamedTuple):
    """A game's tables. Moves that go back lead to stand-ins, as in `graph.py`."""

    first: Indices
    mover: Ints
    row: Ints
    target: Indices
    source: Indices  # by move: its place in the *odds*, which are a flat profile followed by `chances`
    effect: Indices
    rewards: Floats  # [agent, effect]
    factors: Floats  # [agent, effect]
    lasting: Floats  # [clock, effect]: the discounting under which beliefs are formed
    chances: Floats
    starts: Indices  # by row: where its actions begin
    loops: Loops
    # [agent]: its clock, the states from its first decision or reward to its last, and whether it outlasts a loop
    spans: Ints


@compiled
def action_values(game: Arrays, flat: Floats) -> tuple[Floats, Floats]:
    """Each action's value under Bayesian beliefs, or 0 where it is never open, and each row's reach."""
    odds, returns = np.concatenate((flat, game.chances)), game.loops.returns
    sums, totals = np.zeros(len(odds)), np.zeros(len(game.starts) - 1)
    for clock in range(len(game.lasting)):
        weights = reach(game, odds, game.lasting[clock], odds)
        _raise_faint_rows(game, odds, game.lasting[clock], weights)
        for agent in range(len(game.spans)):
            if game.spans[agent, 0] != clock:
                continue
            values = np.zeros(len(weights))
            if game.spans[agent, 3]:  # first the values of the stand-ins, by a pass that adds to no sum
                _back(game, odds, agent, values, weights[:0], sums, totals)
                matrix = loop_matrix(game.first, game.target, _weights(game, odds, game.factors[agent]), game.loops)
                add_scaled(values[len(game.first) :], 1.0, fixed_point(*matrix, values[returns]))
            _back(game, odds, agent, values, weights, sums, totals)
    for row in range(len(totals)):
        for entry in range(game.starts[row], game.starts[row + 1]):
            sums[entry] /= max(totals[row], 1e-290)
    return sums[: len(flat)], totals


@compiled
def reach(game: Arrays, odds: Floats, factors: Floats, in_loops: Floats) -> Floats:
    """The discounted visits to each state. The odds `in_loops` decide how often an endless game begins a round."""
    returns, weights = game.loops.returns, np.zeros(len(game.first) + len(game.loops.returns))
    weights[0] = 1
    if len(returns):
        once = weights.copy()
        _forward(game, in_loops, factors, once)
        rows, columns, entries = loop_matrix(game.first, game.target, _weights(game, in_loops, factors), game.loops)
        for k, visits in enumerate(fixed_point(columns, rows, entries, once[len(game.first) :])):
            weights[returns[k]] += visits
    _forward(game, odds, factors, weights)
    return weights


@inlined
def _forward(game: Arrays, odds: Floats, factors: Floats, weights: Floats) -> None:
    first, target, source, effect = game.first, game.target, game.source, game.effect
    for state in range(len(first) - 1):
        here = weights[state]
        for move in range(first[state], first[state + 1]):
            if target[move] != len(first) - 1:  # most moves end the game, and their sums would wait on each other
                weights[target[move]] += here * odds[source[move]] * factors[effect[move]]


@inlined
def _back(game: Arrays, odds: Floats, agent: int, values: Floats, reach: Floats, sums: Floats, totals: Floats) -> None:
    """Fill in the agent's values. Given a `reach`, add up its actions' values in `sums`, and its rows' reach."""
    first, target, source, effect = game.first, game.target, game.source, game.effect
    rewards, factors = game.rewards[agent], game.factors[agent]
    for state in range(game.spans[agent, 2] - 1, game.spans[agent, 1] - 1, -1):
        total, adding = 0.0, game.mover[state] == agent and len(reach) > 0
        for move in range(first[state], first[state + 1]):
            worth = rewards[effect[move]] + factors[effect[move]] * values[target[move]]
            total += odds[source[move]] * worth
            if adding:
                sums[source[move]] += reach[state] * worth
        if adding:
            totals[game.row[state]] += reach[state]
        values[state] = total


@compiled
def _weights(game: Arrays, odds: Floats, factors: Floats) -> Floats:
    weights = np.zeros(len(game.source))
    for move in range(len(weights)):
        weights[move] = odds[game.source[move]] * factors[game.effect[move]]
    return weights


@compiled
def _raise_faint_rows(game: Arrays, odds: Floats, factors: Floats, weights: Floats) -> None:
    """Raise the states of each faint row together, until the likeliest has the weight `FAINT`.

    Behind many unlikely moves reach underflows. Beliefs are still ratios of it, and logit play needs them everywhere.
    """
    underflows = False
    for state in range(len(game.row)):
        underflows |= 0 < weights[state] < FAINT
    if not underflows:
        return
    totals, highest = np.zeros(len(game.starts)), np.full(len(game.starts), -np.inf)  # the last is for chance's row, -1
    for state, row in enumerate(game.row):
        totals[row] += weights[state]
    if totals[:-1].min() >= FAINT:
        return
    logs = _log_reach(game, np.log(_weights(game, odds, factors)))
    for state, row in enumerate(game.row):
        highest[row] = max(highest[row], logs[state])
    for state, row in enumerate(game.row):
        if row >= 0 and totals[row] < FAINT and logs[state] > -np.inf:
            weights[state] = FAINT * np.exp(logs[state] - highest[row])


@compiled
def _log_reach(game: Arrays, log_weights: Floats) -> Floats:
    """Each pass adds one more return of an endless game."""
    size, inflow = len(game.first), np.full(len(game.loops.returns), -np.inf)
    while True:
        logs = np.full(size + len(inflow), -np.inf)
        logs[0] = 0.0
        for k, state in enumerate(game.loops.returns):
            logs[state] = np.logaddexp(logs[state], inflow[k])
        for state in range(size - 1):
            for move in range(game.first[state], game.first[state + 1]):
                logs[game.target[move]] = np.logaddexp(logs[game.target[move]], logs[state] + log_weights[move])
        if (logs[size:] <= inflow + SETTLED).all():
            return logs
        inflow = logs[size:]


@inlined
def add_scaled(total: Floats, weight: float, part: Floats) -> None:
    """As `total += weight * part`, which would make an array and be slow to compile."""
    for place in range(len(total)):
        total[place] += weight * part[place]


@compiled
def softmax(starts: Indices, logits: Floats) -> Floats:
    flat = np.zeros(len(logits))
    for row in range(len(starts) - 1):
        softmax_row(logits, flat, starts[row], starts[row + 1])
    return flat


@inlined
def softmax_row(logits: Floats, flat: Floats, first: int, end: int) -> None:
    top, total = -np.inf, 0.0
    for entry in range(first, end):
        top = max(top, logits[entry])
    for entry in range(first, end):
        flat[entry] = np.exp(max(logits[entry] - top, MIN_LOGIT))
        total += flat[entry]
    for entry in range(first, end):
        flat[entry] /= total


def restricted(game: Arrays, odds: Floats) -> Arrays:
    """The game without the moves that these odds never make, and the states behind them. It is often far smaller."""
    returns, origins, members, exits = game.loops
    kept, made = np.zeros(len(game.first) + len(returns), bool), np.zeros(len(game.target), bool)
    kept[0] = kept[returns] = kept[len(game.row) :] = True
    _keep_reached(game, odds, kept, made)
    states, moves, pairs = np.flatnonzero(kept[: len(game.row)]), np.flatnonzero(made), kept[members]
    number, spans = kept.cumsum(dtype=np.uint32) - kept, game.spans.copy()  # a kept state's number is of those before
    spans[:, 1:3] = number[spans[:, 1:3]]
    return game._replace(
        first=np.append(moves.searchsorted(game.first[states]), len(moves)).astype(np.uint32),
        target=number[game.target[moves]],
        source=game.source[moves],
        effect=game.effect[moves],
        mover=game.mover[states],
        row=game.row[states],
        loops=Loops(number[returns], origins[pairs], number[members[pairs]], exits),
        spans=spans,
    )


@compiled
def _keep_reached(game: Arrays, odds: Floats, states: Masks, moves: Masks) -> None:
    for state in range(len(game.row)):
        if states[state]:
            for move in range(game.first[state], game.first[state + 1]):
                if odds[game.source[move]] > 0:
                    states[game.target[move]] = moves[move] = True
