"""Passes over a graph of states: how often each is reached, and what each is worth.

Let P[s, t] add up chance times discount factor over the moves from s to t, and let r[s] be the expected reward of
the next move. Then:

    reach  = inflow + P^T reach    (the discounted reach probability, or occupancy measure)
    values = r + P values          (the Bellman equation of a fixed profile)

Without cycles, one pass forward or backward solves each. With cycles, `loops.py` does the rest.
"""

import numpy as np

from feedback_games.envs.batch.compiled import Floats, Ints, compiled
from feedback_games.equilibria.loops import Indices, exact_fixed_point, loop_matrix, transposed, with_stand_ins


class Graph:
    """States with moves `first[s]:first[s + 1]`. State `len(first) - 1` is the end, and is worth nothing."""

    def __init__(self, first: Ints, target: Ints, cyclic: bool) -> None:
        self.first, self.target, self.cyclic = first, target, cyclic
        ahead, self.loops = with_stand_ins(first, target)
        self.moves = (first.astype(np.uint32), ahead)

    def reach(self, chances: Floats, factors: Floats, inflow: Floats) -> Floats:
        """The discounted number of visits to each state, when `inflow` enters from outside."""
        returns, size, weights = self.loops.returns, len(self.first), chances * factors
        entering = np.append(inflow, np.zeros(len(returns)))
        if len(returns):
            returning = _forward(*self.moves, weights, entering)[size:]
            entering[returns] += exact_fixed_point(transposed(loop_matrix(*self.moves, weights, self.loops)), returning)
        return _forward(*self.moves, weights, entering)[:size]

    def values(self, chances: Floats, factors: Floats, rewards: Floats) -> Floats:
        """The expected discounted rewards from each state on."""
        returns, ends = self.loops.returns, np.zeros(len(self.loops.returns))
        if len(returns):
            earned = _backward(*self.moves, chances, factors, rewards, ends)[returns]
            ends = exact_fixed_point(loop_matrix(*self.moves, chances * factors, self.loops), earned)
        return _backward(*self.moves, chances, factors, rewards, ends)[: len(self.first)]


@compiled
def _forward(first: Indices, target: Indices, weights: Floats, inflow: Floats) -> Floats:
    reach = inflow.copy()
    for state in range(len(first) - 1):
        here = reach[state]
        for move in range(first[state], first[state + 1]):
            reach[target[move]] += here * weights[move]
    return reach


@compiled
def _backward(
    first: Indices, target: Indices, chances: Floats, factors: Floats, rewards: Floats, ends: Floats
) -> Floats:
    values = np.concatenate((np.zeros(len(first)), ends))
    for state in range(len(first) - 2, -1, -1):
        total = 0.0
        for move in range(first[state], first[state + 1]):
            total += chances[move] * (rewards[move] + factors[move] * values[target[move]])
        values[state] = total
    return values


@compiled
def move_chances(first: Ints, row: Ints, action: Ints, chances: Floats, strategy: Floats) -> Floats:
    """Each move's probability: from `strategy` at states that have a row, and from `chances` elsewhere."""
    result = chances.copy()
    for state in range(len(row)):
        if row[state] >= 0:
            for move in range(first[state], first[state + 1]):
                result[move] = strategy[row[state], action[move]]
    return result
