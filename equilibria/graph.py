"""Passes over a graph of states: how often each is reached, and what each is worth.

Let P[s, t] add up chance times discount factor over the moves from s to t, and let r[s] be the expected reward of
the next move. Then:

    reach  = inflow + P^T reach    (the discounted reach probability, or occupancy measure)
    values = r + P values          (the Bellman equation of a fixed profile)

Without cycles, one pass forward or backward solves each. With cycles, `loops.py` does the rest.
"""

from typing import NamedTuple

import numpy as np

from feedback_games.envs.batch.compiled import Floats, Ints, compiled
from feedback_games.equilibria.loops import Indices, exact_fixed_point, loop_matrix, transposed, with_stand_ins


class Graph:
    """States with moves `first[s]:first[s + 1]`. State `len(first) - 1` is the end, and is worth nothing."""

    def __init__(self, first: Ints, target: Ints, cyclic: bool) -> None:
        self.first, self.target, self.cyclic = first, target, cyclic
        ahead, self.loops = with_stand_ins(first, target)
        self.moves = (first.astype(np.uint32), ahead)
        self._worthless = np.zeros(len(self.loops.returns))

    def reach(self, chances: Floats, factors: Floats, inflow: Floats) -> Floats:
        """The discounted number of visits to each state, when `inflow` enters from outside."""
        return self.weighted_reach(chances * factors, inflow)

    def weighted_reach(self, weights: Floats, inflow: Floats) -> Floats:
        """The same, from each move's chance times its factor."""
        returns, size, entering = self.loops.returns, len(self.first), inflow
        if len(returns):
            entering = np.append(inflow, np.zeros(len(returns)))
            returning = _forward(*self.moves, weights, entering)[size:]
            entering[returns] += exact_fixed_point(transposed(loop_matrix(*self.moves, weights, self.loops)), returning)
        return _forward(*self.moves, weights, entering)[:size]

    def values(self, chances: Floats, factors: Floats, rewards: Floats) -> Floats:
        """The expected discounted rewards from each state on."""
        returns, ends = self.loops.returns, self._worthless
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
    values = np.empty(len(first) + len(ends))
    values[len(first) - 1], values[len(first) :] = 0, ends
    for state in range(len(first) - 2, -1, -1):
        total = 0.0
        for move in range(first[state], first[state + 1]):
            total += chances[move] * (rewards[move] + factors[move] * values[target[move]])
        values[state] = total
    return values


class Choices(NamedTuple):
    """The moves that a strategy decides. Flat arrays spare the passes a branch for each state."""

    moves: Indices
    cells: Indices  # each one's place in the strategy, counting along its lines
    sources: Indices

    @classmethod
    def of(cls, first: Ints, row: Ints, action: Ints, actions: int) -> "Choices":
        """Those from the states that have a row."""
        sources = np.repeat(np.arange(len(row)), np.diff(first))
        moves = np.flatnonzero(row[sources] >= 0)
        cells = row[sources[moves]].astype(np.int64) * actions + action[moves]
        return cls(*(part.astype(np.uint32) for part in (moves, cells, sources[moves])))

    def chances(self, others: Floats, strategy: Floats) -> Floats:
        """Each move's probability: from `strategy` for these moves, and from `others` elsewhere."""
        return _scatter(others, self.moves, strategy.ravel(), self.cells)


@compiled
def _scatter(others: Floats, moves: Indices, strategy: Floats, cells: Indices) -> Floats:
    result = others.copy()
    for i in range(len(moves)):
        result[moves[i]] = strategy[cells[i]]
    return result
