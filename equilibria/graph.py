"""Passes over a graph of states: how often each is reached, and what each is worth.

Let P[s, t] add up chance times discount factor over the moves from s to t, and let r[s] be the expected reward of
the next move. Then:

    reach  = inflow + P^T reach    (the discounted reach probability, or occupancy measure)
    values = r + P values          (the Bellman equation of a fixed profile)

States are numbered so that moves lead forward, so one pass forward or backward solves each. Only the moves that begin
another round of an endless game go back, to a few states that we call the *returns*. Let L[j, k] be the discounted
chance that play from return j next goes back to return k. Then only the returns need algebra:

    reach of the returns  = what first comes back to them + L^T (reach of the returns)
    values of the returns = what they earn before going back + L (values of the returns)

Moves back to the k-th return lead to a *stand-in* for it, which is the k-th state after the end.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from feedback_games.envs.batch.compiled import Floats, Ints, compiled

MAX_ELIMINATED = 300  # with more returns, a dense matrix is slower than a sparse one
CONVERGED = 1e-14  # the relative change at which iteration stops, a little above rounding
Indices = NDArray[np.uint32]  # unsigned, which spares Numba's test for negative indices
Masks = NDArray[np.bool_]


class Loops(NamedTuple):
    """Play from `returns[origins[i]]` can meet the state `members[i]` before it goes back. The pairs are in order."""

    returns: Indices
    origins: Indices
    members: Indices
    exits: int  # at least the moves that go back, counted once for each return that leads to them


class Graph:
    """States with moves `first[s]:first[s + 1]`. State `len(first) - 1` is the end, and is worth nothing."""

    def __init__(self, first: Ints, target: Ints) -> None:
        self.first, self.target = first.astype(np.uint32), target.astype(np.uint32)
        back = target <= np.repeat(np.arange(len(first) - 1), np.diff(first))
        returns, stand_ins = np.unique(self.target[back], return_inverse=True)
        self.target[back] = len(first) + stand_ins
        self.loops = self._loops(returns, back) if len(returns) else Loops(returns, returns, returns, 0)

    def reach(self, weights: Floats, inflow: Floats) -> Floats:
        """The discounted visits to each state but the end. `weights` are the moves' chances times their discounts."""
        returns, size = self.loops.returns, len(self.first)
        if len(returns):
            inflow = np.append(inflow, np.zeros(len(returns)))
            first_back = _forward(self.first, self.target, weights, inflow)[size:]
            rows, columns, entries = loop_matrix(self.first, self.target, weights, self.loops)
            inflow[returns] += _exact_fixed_point(columns, rows, entries, first_back)
        return _forward(self.first, self.target, weights, inflow)[:size]

    def values(self, chances: Floats, factors: Floats, rewards: Floats) -> Floats:
        """The expected discounted rewards from each state on."""
        returns, size = self.loops.returns, len(self.first)
        values = np.zeros(size + len(returns))
        if len(returns):
            _backward(self.first, self.target, chances, factors, rewards, values)
            matrix = loop_matrix(self.first, self.target, chances * factors, self.loops)
            values[size:] = _exact_fixed_point(*matrix, values[returns])
        _backward(self.first, self.target, chances, factors, rewards, values)
        return values[:size]

    def _loops(self, returns: Indices, back: Masks) -> Loops:
        """By a breadth-first search from all the returns at once."""
        states = len(self.first) - 1
        moves = sparse.csr_array((np.ones(len(back), bool), self.target, self.first), copy=True)
        onward, met = moves[:, :states], sparse.eye_array(states, dtype=bool, format="csr")[returns]
        newly_met = met
        while newly_met.nnz:
            newly_met = (newly_met @ onward) > met
            met = met + newly_met
        origins, members = (part.astype(np.uint32) for part in met.sorted_indices().nonzero())
        return Loops(returns, origins, members, int(np.add.reduceat(back, self.first[:-1])[members].sum()))


def sum_by_row(row: Ints, amounts: Floats, rows: int) -> Floats:
    """Add up the states' amounts by information set. A state whose `row` is -1 is in none."""
    return np.bincount(row + 1, amounts[: len(row)], rows + 1)[1:].astype(float)


@compiled
def _forward(first: Indices, target: Indices, weights: Floats, inflow: Floats) -> Floats:
    reach = inflow.copy()
    for state in range(len(first) - 1):
        here = reach[state]
        for move in range(first[state], first[state + 1]):
            if target[move] != len(first) - 1:  # most moves end the game, and their sums would wait on each other
                reach[target[move]] += here * weights[move]
    return reach


@compiled
def _backward(first: Indices, target: Indices, chances: Floats, factors: Floats, paid: Floats, values: Floats) -> None:
    for state in range(len(first) - 2, -1, -1):
        total = 0.0
        for move in range(first[state], first[state + 1]):
            total += chances[move] * (paid[move] + factors[move] * values[target[move]])
        values[state] = total


@compiled
def loop_matrix(first: Indices, target: Indices, weights: Floats, loops: Loops) -> tuple[Indices, Indices, Floats]:
    """The rows, columns and entries of L. Entries in the same place add up."""
    rows, columns, entries = np.empty(loops.exits, np.uint32), np.empty(loops.exits, np.uint32), np.empty(loops.exits)
    reach, count = np.zeros(len(first)), 0
    for pair in range(len(loops.members)):
        origin, state = loops.origins[pair], loops.members[pair]
        here = 1.0 if state == loops.returns[origin] else reach[state]
        reach[state] = 0.0  # ready for the next origin
        for move in range(first[state], first[state + 1]):
            if target[move] < len(first):
                reach[target[move]] += here * weights[move]
            else:
                rows[count], columns[count], entries[count] = origin, target[move] - len(first), here * weights[move]
                count += 1
    return rows[:count], columns[:count], entries[:count]


@compiled
def fixed_point(rows: Indices, columns: Indices, entries: Floats, right: Floats) -> Floats:
    """Solve x = right + matrix @ x. With many returns it iterates, which may lose the digits of a tiny entry."""
    if len(right) <= MAX_ELIMINATED:
        return _eliminate(rows, columns, entries, right)
    x, change = right.copy(), right
    while np.abs(change).max() > CONVERGED * np.abs(x).max():
        change, last = np.zeros(len(right)), change
        for i in range(len(entries)):
            change[rows[i]] += entries[i] * last[columns[i]]
        x += change
    return x


def _exact_fixed_point(rows: Indices, columns: Indices, entries: Floats, right: Floats) -> Floats:
    """The same, with all digits however many returns there are."""
    if (size := len(right)) <= MAX_ELIMINATED:
        return _eliminate(rows, columns, entries, right)
    system = sparse.eye_array(size, format="csc") - sparse.csc_array((entries, (rows, columns)), (size, size))
    return np.asarray(sparse.linalg.splu(system, "NATURAL", diag_pivot_thresh=0).solve(right))


@compiled
def _eliminate(rows: Indices, columns: Indices, entries: Floats, right: Floats) -> Floats:
    """Gaussian elimination. Without pivoting nothing cancels, so even a tiny reach keeps its digits."""
    size, x = len(right), right.copy()
    matrix = np.zeros((size, size))
    for i in range(len(entries)):
        matrix[rows[i], columns[i]] += entries[i]
    for k in range(size):
        for j in range(k + 1, size):
            if matrix[j, k] != 0:
                share = matrix[j, k] / (1 - matrix[k, k])
                x[j] += share * x[k]
                for i in range(k + 1, size):
                    matrix[j, i] += share * matrix[k, i]
    for k in range(size - 1, -1, -1):
        for i in range(k + 1, size):
            x[k] += matrix[k, i] * x[i]
        x[k] /= 1 - matrix[k, k]
    return x
