"""Passes over a graph of states: how often each is reached, and what each is worth.

Let P[s, t] add up chance times discount factor over the moves from s to t, and let r[s] be the expected reward of
the next move. Then:

    reach  = inflow + P^T reach    (the discounted reach probability, or occupancy measure)
    values = r + P values          (the Bellman equation of a fixed profile)

Without cycles, one pass forward or backward solves each. With cycles, a sparse LU factorisation of I - P does.
"""

from dataclasses import dataclass

import numpy as np

from feedback_games.envs.batch.compiled import Floats, Ints, compiled


@dataclass(frozen=True, eq=False)
class Graph:
    """States with moves `first[s]:first[s + 1]`. State `len(first) - 1` is the end, and is worth nothing."""

    first: Ints
    target: Ints
    cyclic: bool

    def reach(self, chances: Floats, factors: Floats, inflow: Floats) -> Floats:
        """The discounted number of visits to each state, when `inflow` enters from outside."""
        if self.cyclic:
            return self._solve(chances * factors, inflow, "T")
        return _forward(self.first, self.target, chances, factors, inflow)

    def values(self, chances: Floats, factors: Floats, rewards: Floats) -> Floats:
        """The expected discounted rewards from each state on."""
        if self.cyclic:
            immediate = np.append(np.add.reduceat(chances * rewards, self.first[:-1]), 0)
            return self._solve(chances * factors, immediate, "N")
        return _backward(self.first, self.target, chances, factors, rewards)

    def _solve(self, weights: Floats, right: Floats, transpose: str) -> Floats:
        # SciPy takes a while to import, and only endless games need it.
        from scipy.sparse import csr_array, eye_array
        from scipy.sparse.linalg import splu

        size = len(self.first)
        moves = csr_array((weights, self.target, np.append(self.first, self.first[-1])), shape=(size, size))
        # Without pivoting, elimination on this M-matrix never cancels, so even tiny reach keeps its digits.
        factors = splu((eye_array(size, format="csr") - moves).tocsc(), "NATURAL", diag_pivot_thresh=0)
        return np.asarray(factors.solve(right, transpose))


@compiled
def _forward(first: Ints, target: Ints, chances: Floats, factors: Floats, inflow: Floats) -> Floats:
    reach = inflow.copy()
    for state in range(len(first) - 1):
        here = reach[state]
        for move in range(first[state], first[state + 1]):
            reach[target[move]] += here * chances[move] * factors[move]
    return reach


@compiled
def _backward(first: Ints, target: Ints, chances: Floats, factors: Floats, rewards: Floats) -> Floats:
    values = np.zeros(len(first))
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
