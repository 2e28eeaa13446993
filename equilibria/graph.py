"""Passes over a graph of states: how often each is reached, and what each is worth.

Let P[s, t] add up chance times discount factor over the moves from s to t, and let r[s] be the expected reward of
the next move. Then:

    reach  = inflow + P^T reach    (the discounted reach probability, or occupancy measure)
    values = r + P values          (the Bellman equation of a fixed profile)

Without cycles, one pass forward or backward solves each. With cycles, `loops.py` does the rest.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from feedback_games.envs.batch.compiled import Floats, Ints, compiled

MAX_ELIMINATED = 300  # with more returns, a dense matrix is slower than a sparse one
CONVERGED = 1e-14  # the relative change at which iteration stops, a little above rounding
Indices = NDArray[np.uint32]  # unsigned, which spares Numba's test for negative indices


class Loops(NamedTuple):
    """The states that play from `returns[k]` can meet before it goes back are `members[starts[k]:starts[k + 1]]`."""

    returns: Indices
    starts: Indices
    members: Indices
    exits: int  # moves that go back, counted once for each return that leads to them


class Sparse(NamedTuple):
    """The matrix L. Entries in the same place add up."""

    rows: Indices
    columns: Indices
    entries: Floats


def with_stand_ins(first: np.ndarray, target: np.ndarray) -> tuple[Indices, Loops]:
    """The moves' targets with stand-ins for the returns, and the loops."""
    back = target <= np.repeat(np.arange(len(first) - 1), np.diff(first))
    returns, stand_ins = np.unique(target[back], return_inverse=True)
    ahead = target.astype(np.uint32)
    ahead[back] = len(first) + stand_ins
    return ahead, find_loops(first.astype(np.uint32), ahead, returns.astype(np.uint32))


@compiled
def find_loops(first: Indices, target: Indices, returns: Indices) -> Loops:
    end, exits = len(first) - 1, 0
    starts, members = np.zeros(len(returns) + 1, np.uint32), np.empty(0, np.uint32)
    met_from = np.full(end, -1)
    for k in range(len(returns)):
        done = found = np.int64(starts[k])
        if found + end > len(members):
            members = np.concatenate((members, np.empty(max(end, len(members)), np.uint32)))
        members[found], found = returns[k], found + 1
        while done < found:
            for move in range(first[members[done]], first[members[done] + 1]):
                exits += target[move] > end
                if target[move] < end and met_from[target[move]] != k:
                    met_from[target[move]], members[found], found = k, target[move], found + 1
            done += 1
        members[starts[k] : found].sort()
        starts[k + 1] = found
    return Loops(returns, starts, members[: starts[-1]].copy(), exits)


@compiled
def loop_matrix(first: Indices, target: Indices, weights: Floats, loops: Loops) -> Sparse:
    """`weights` are the moves' chances times their discount factors."""
    rows, columns, entries = np.empty(loops.exits, np.uint32), np.empty(loops.exits, np.uint32), np.empty(loops.exits)
    reach, count = np.zeros(len(first)), 0
    for k in range(len(loops.returns)):
        reach[loops.returns[k]] = 1
        for state in loops.members[loops.starts[k] : loops.starts[k + 1]]:
            here, reach[state] = reach[state], 0.0
            for move in range(first[state], first[state + 1]):
                if target[move] < len(first):
                    reach[target[move]] += here * weights[move]
                else:
                    rows[count], columns[count], entries[count] = k, target[move] - len(first), here * weights[move]
                    count += 1
    return Sparse(rows, columns, entries)


@compiled
def transposed(matrix: Sparse) -> Sparse:
    return Sparse(matrix.columns, matrix.rows, matrix.entries)


@compiled
def fixed_point(matrix: Sparse, right: Floats) -> Floats:
    """Solve x = right + matrix @ x. With many returns it iterates, which may lose the digits of a tiny entry."""
    rows, columns, entries = matrix
    if len(right) <= MAX_ELIMINATED:
        dense = np.zeros((len(right), len(right)))
        for i in range(len(entries)):
            dense[rows[i], columns[i]] += entries[i]
        return _eliminate(dense, right)
    x, change = right.copy(), right
    while np.abs(change).max() > CONVERGED * np.abs(x).max():
        change, last = np.zeros(len(right)), change
        for i in range(len(entries)):
            change[rows[i]] += entries[i] * last[columns[i]]
        x += change
    return x


def exact_fixed_point(matrix: Sparse, right: Floats) -> Floats:
    """The same, with all digits however many returns there are."""
    if len(right) <= MAX_ELIMINATED:
        return fixed_point(matrix, right)
    from scipy.sparse import csc_array, eye_array  # SciPy takes a while to import
    from scipy.sparse.linalg import splu

    size = len(right)
    system = eye_array(size, format="csc") - csc_array((matrix.entries, (matrix.rows, matrix.columns)), (size, size))
    return np.asarray(splu(system, "NATURAL", diag_pivot_thresh=0).solve(right))


@compiled
def _eliminate(loops: Floats, right: Floats) -> Floats:
    """Gaussian elimination. Without pivoting nothing cancels, so even a tiny reach keeps its digits."""
    size, x = len(right), right.copy()
    for k in range(size):
        for j in range(k + 1, size):
            if loops[j, k] != 0:
                share = loops[j, k] / (1 - loops[k, k])
                x[j] += share * x[k]
                for i in range(k + 1, size):
                    loops[j, i] += share * loops[k, i]
    for k in range(size - 1, -1, -1):
        for i in range(k + 1, size):
            x[k] += loops[k, i] * x[i]
        x[k] /= 1 - loops[k, k]
    return x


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
