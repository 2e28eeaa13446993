"""One agent's decision problem when everyone else's play is fixed, and its best response."""

from typing import NamedTuple

import numpy as np

from feedback_games.envs.compiled import Floats, Ints, compiled
from feedback_games.envs.tables import Tables
from feedback_games.equilibria.graph import Graph, move_chances

MAX_IMPROVEMENTS = 1000
MAX_INEXACT_IMPROVEMENTS = 30


class Response(NamedTuple):
    """The best deviation found. `strategy` and `losses` have one line for each of `rows`."""

    rows: slice
    strategy: Floats
    losses: Floats  # what the agent gives up at each observation; they add up to its gain
    exact: bool

    @property
    def gain(self) -> float:
        return max(float(self.losses.sum()), 0.0)


class Problem:
    """The stretch of the tables from an agent's first decision to its last decision or reward.

    A buyer who trades once has a thin stretch, so fifty of them cost no more than one long-lived seller.
    """

    def __init__(self, tables: Tables, agent: int) -> None:
        own = np.flatnonzero(tables.mover == agent)
        start, stop = 0, len(tables.mover)
        if not tables.rules.endless:
            paid = tables.source[(tables.rewards[:, agent] != 0)[tables.effect]]
            start, stop = int(own[0]), int(max(own[-1], paid.max(initial=0))) + 1
        self.states = slice(start, stop)
        self.moves = slice(tables.first[start], tables.first[stop])
        self.rows = slice(int(tables.row[own].min()), int(tables.row[own].max()) + 1)
        target = np.minimum(tables.target[self.moves], stop) - np.int32(start)
        self.graph = Graph(tables.first[start : stop + 1] - tables.first[start], target, tables.rules.endless)
        is_own = tables.mover[self.states] == agent
        self.row = np.where(is_own, tables.row[self.states] - self.rows.start, -1).astype(np.int32)
        self.action = tables.action[self.moves]
        self.rewards = tables.rewards[tables.effect[self.moves], agent]
        self.factors = tables.factors[tables.effect[self.moves], agent]
        self.masks = tables.masks[self.rows]
        self._find_entries(tables, agent)
        # Any weights would do that are unrelated to each other: see `_beliefs`.
        draws = np.random.default_rng(0).uniform(0.5, 1, (2, *self.masks.shape))
        self._probes = draws * self.masks / self.masks.sum(axis=1, keepdims=True)

    def _find_entries(self, tables: Tables, agent: int) -> None:
        earlier = tables.target[: self.moves.start]
        self._entries = np.flatnonzero((earlier >= self.states.start) & (earlier < self.states.stop))
        self._entry_sources = tables.source[self._entries]
        self._entry_targets = earlier[self._entries] - self.states.start
        self._entry_factors = tables.factors[tables.effect[self._entries], agent]

    def action_values(self, chances: Floats, reach: Floats) -> tuple[Floats, Floats]:
        """Each action's value summed over the states of a row, weighted by reach, and each row's reach."""
        values = self.graph.values(chances[self.moves], self.factors, self.rewards)
        return self._sum_by_row(reach[self.states], values)

    def best_response(self, profile: Floats, chances: Floats, reach: Floats) -> Response:
        """Policy iteration over strategies that depend on the current observation."""
        inflow = self._inflow(chances, reach)
        chances, reach, current = chances[self.moves], reach[self.states], profile[self.rows]
        beliefs, exact = self._beliefs(chances, inflow)
        strategy, values = self._iterate(current, chances, beliefs)
        best = Response(self.rows, strategy, self._losses(current, strategy, reach, values), exact)
        if exact:
            return best
        # Beliefs now depend on the agent's own play, so search from two starts and keep the best found.
        found = [self._climb(start, current, chances, reach, inflow) for start in (strategy, current)]
        return max([best, *found], key=lambda response: response.gain)

    def _inflow(self, chances: Floats, reach: Floats) -> Floats:
        flows = reach[self._entry_sources] * chances[self._entries] * self._entry_factors
        inflow = np.bincount(self._entry_targets, flows, len(self.graph.first)).astype(float)
        inflow[0] += self.states.start == 0
        return inflow

    def _playing(self, strategy: Floats, chances: Floats) -> Floats:
        return move_chances(self.graph.first, self.row, self.action, chances, strategy)

    def _beliefs(self, chances: Floats, inflow: Floats) -> tuple[Floats, bool]:
        """Weights of the states behind each observation, and whether the observation holds all that matters.

        It does if the agent's history would add nothing to it: then the weights keep their proportions
        however the agent's own moves are weighted. Two unrelated weightings put that to the test.
        """
        one, other = (self.graph.reach(self._playing(p, chances), self.factors, inflow) for p in self._probes)
        return one, _same_proportions(self.row, one, other, len(self.masks))

    def _iterate(self, strategy: Floats, chances: Floats, beliefs: Floats) -> tuple[Floats, Floats]:
        improved = strategy
        for _ in range(MAX_IMPROVEMENTS):
            strategy = improved
            values = self.graph.values(self._playing(strategy, chances), self.factors, self.rewards)
            improved, changed = _improve(strategy, self._sum_by_row(beliefs, values)[0], self.masks)
            if not changed:
                break
        return strategy, values

    def _climb(self, strategy: Floats, current: Floats, chances: Floats, reach: Floats, inflow: Floats) -> Response:
        best = Response(self.rows, current, np.zeros(len(current)), False)
        for _ in range(MAX_INEXACT_IMPROVEMENTS):
            trembling = self._playing(0.999 * strategy + 0.001 * self._probes[0], chances)
            beliefs = self.graph.reach(trembling, self.factors, inflow)
            improved, values = self._iterate(strategy, chances, beliefs)
            found = Response(self.rows, improved, self._losses(current, improved, reach, values), False)
            if found.gain <= best.gain:
                break
            best, strategy = found, improved
        return best

    def _sum_by_row(self, weights: Floats, values: Floats) -> tuple[Floats, Floats]:
        sums, totals = np.zeros(self.masks.shape), np.zeros(len(self.masks))
        moves = (self.graph.first, self.graph.target, self.action, self.rewards, self.factors)
        _add_action_values(sums, totals, self.row, weights, values, *moves)
        return sums, totals

    def _losses(self, current: Floats, deviation: Floats, reach: Floats, values: Floats) -> Floats:
        """The performance difference lemma: reach under current play, values under the deviation."""
        return np.asarray(np.einsum("ra,ra->r", deviation - current, self._sum_by_row(reach, values)[0]))


@compiled
def _add_action_values(
    sums: Floats,
    totals: Floats,
    row: Ints,
    weights: Floats,
    values: Floats,
    first: Ints,
    target: Ints,
    action: Ints,
    rewards: Floats,
    factors: Floats,
) -> None:
    for state in range(len(row)):
        if row[state] >= 0:
            totals[row[state]] += weights[state]
            for move in range(first[state], first[state + 1]):
                worth = rewards[move] + factors[move] * values[target[move]]
                sums[row[state], action[move]] += weights[state] * worth


@compiled
def _improve(strategy: Floats, worth: Floats, masks: np.ndarray) -> tuple[Floats, bool]:
    """Switch each row to its best action, unless rounding could explain the difference."""
    improved, changed = strategy.copy(), False
    for row in range(len(strategy)):
        best, now, scale = -1, 0.0, 0.0
        for action in range(strategy.shape[1]):
            if masks[row, action]:
                now += strategy[row, action] * worth[row, action]
                scale = max(scale, abs(worth[row, action]))
                if best < 0 or worth[row, action] > worth[row, best]:
                    best = action
        if worth[row, best] > now + 1e-13 * scale + 1e-290:
            improved[row] = 0.0
            improved[row, best] = 1.0
            changed = True
    return improved, changed


@compiled
def _same_proportions(row: Ints, one: Floats, other: Floats, rows: int) -> bool:
    totals = np.zeros((rows, 2))
    for state in range(len(row)):
        if row[state] >= 0:
            totals[row[state], 0] += one[state]
            totals[row[state], 1] += other[state]
    for state in range(len(row)):
        if row[state] >= 0:
            of_one, of_other = totals[row[state], 0], totals[row[state], 1]
            # Below 1e-250 the weights have lost digits, and no payoff can depend on them.
            if min(of_one, of_other) > 1e-250 and abs(one[state] / of_one - other[state] / of_other) > 1e-11:
                return False
    return True
