"""A game as the solvers see it: flat profiles, their action values, and the exact check as the judge.

With p(a | I) the chance of action a at the information set I, and Q its value as in `passes.py`:

    advantage(I, a) = Q(I, a) - sum over b of p(b | I) * Q(I, b)
    flow(I, a)      = expected visits to I in an episode * p(a | I)

A role's *stakes* are the root mean square of its advantages under reference play (see `gap_scale.py`), and serve as
its unit of payoff. A *tremble* gives every action a small chance, so that Bayes' rule defines beliefs off the path.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np

from feedback_games.envs.batch.compiled import Floats
from feedback_games.equilibria.exact import Analysis
from feedback_games.equilibria.gap_scale import GREEDY_ROUNDS, uniform_over
from feedback_games.equilibria.graph import Indices, sum_by_row
from feedback_games.equilibria.solvers import passes
from feedback_games.equilibria.solvers.budget import Budget
from feedback_games.equilibria.solvers.passes import Arrays

CHANCE_TIE = 0.1  # stakes below this share of those under other play come from a tie that uniform play happens on
TRACE = 1e-13  # of every action, so that Bayes' rule gives beliefs at each observation
CHECK_PASSES = 20  # the nominal cost of an exact check, in a budget's passes
MIN_STAKES = 1e-3  # as a share of the largest role's, so that an indifferent role's advantages aren't blown up
NO_STAKES = 1e-9  # if all stakes are below this share of the largest reward, half that reward stands in


class FlatGame:
    def __init__(self, analysis: Analysis, budget: Budget | None = None) -> None:
        self.analysis, self.tables, self.budget = analysis, analysis.tables, budget or Budget()
        self.masks = self.tables.masks
        self.widths = self.masks.sum(axis=1)
        self.starts = np.append(0, self.widths.cumsum()).astype(np.uint32)
        self.row = np.repeat(np.arange(len(self.widths)), self.widths)  # of each entry
        self.uniform: Floats = 1 / self.widths[self.row]
        self.arrays = _arrays(analysis, self.starts)

    def profile(self, flat: Floats) -> Floats:
        profile = np.zeros(self.masks.shape)
        profile[self.masks] = flat
        return profile

    def values(self, flat: Floats) -> tuple[Floats, Floats]:
        """Each action's value, and each row's reach."""
        self.budget.charge(1)
        return passes.action_values(self.arrays, flat)

    def softmax(self, logits: Floats) -> Floats:
        return passes.softmax(self.starts, logits)

    def row_sums(self, flat: Floats) -> Floats:
        """Each entry replaced by the sum of its row."""
        return np.bincount(self.row, flat).astype(float)[self.row]

    def row_best(self, flat: Floats) -> Floats:
        return np.asarray(np.maximum.reduceat(flat, self.starts[:-1])[self.row])

    def normalised(self, weights: Floats) -> Floats:
        return weights / self.row_sums(weights)

    def greedy(self, scores: Floats) -> Floats:
        """The profile that shares each row among its highest scores."""
        return self.normalised(1.0 * (scores == self.row_best(scores)))

    def trembling(self, flat: Floats, share: float = TRACE) -> Floats:
        return (1 - share) * flat + share * self.trembles

    def odds(self, flat: Floats) -> Floats:
        return np.concatenate([flat, self.arrays.chances])

    def gap(self, flat: Floats) -> float:
        """By the exact check, on a scale that no ruinous move inflates."""
        self.budget.charge(CHECK_PASSES)
        return self.analysis.scale.gap(self.analysis.gains(self.profile(flat)))

    def without_ruinous_moves(self) -> "FlatGame":
        """The rest of the game, on the same budget. `extended` brings its profiles back."""
        tables = self.tables.restricted(self.analysis.affordable)
        paid = self.analysis.occurrences(self.profile(self.reference)) > 0
        return FlatGame(Analysis(replace(tables, rewards=tables.rewards * paid[:, None])), self.budget)

    def extended(self, part: Floats) -> Floats:
        """A profile of the game without ruinous moves, with best replies wherever only such a move leads."""
        flat, beyond = np.zeros(len(self.row)), self.row_sums(self.flows(self.reference)) == 0
        flat[self.reference > 0] = part
        for _ in range(GREEDY_ROUNDS):
            values = self.values(self.trembling(flat))[0]
            flat = np.where(beyond, self.greedy(values), flat)
        return flat

    def flows(self, flat: Floats) -> Floats:
        """How often each action is played in an episode."""
        odds = self.odds(flat)
        weights = passes.reach(self.arrays, odds, self.tables.survival, odds)
        return sum_by_row(self.tables.row, weights, len(self.widths))[self.row] * flat

    def distance(self, one: Floats, other: Floats) -> float:
        """The share of decisions that two profiles make differently, in the situations that either leads to."""
        visits = self.row_sums(self.flows(one) + self.flows(other))
        return float(visits @ np.abs(one - other) / 2 / (visits @ self.uniform + 1e-300))

    @cached_property
    def reference(self) -> Floats:
        """Uniform play over the moves that are not ruinous."""
        return np.asarray(uniform_over(self.analysis.affordable)[self.masks])

    @cached_property
    def trembles(self) -> Floats:
        """How a slip is spread over a row. Ruinous slips are so rare that nobody plays to avoid them."""
        return np.maximum(self.reference, TRACE)

    @cached_property
    def stakes(self) -> Floats:
        """By entry: its role's typical advantage under reference play, so that one step size suits every role."""
        self.budget.charge(1)
        reference = self.reference
        tilted = self.normalised(reference * np.exp(np.random.default_rng(0).normal(size=len(reference))))
        stakes, elsewhere = self._advantages(reference), self._advantages(tilted)
        stakes = np.where(stakes < CHANCE_TIE * elsewhere, elsewhere, stakes)
        scale = np.abs(self.tables.rewards[self.analysis.occurrences(self.profile(reference)) > 0]).max() or 1.0
        if stakes.max(initial=0) > NO_STAKES * scale:
            return np.asarray(np.maximum(stakes, MIN_STAKES * stakes.max())[self.row])
        return np.asarray(stakes[self.row] + scale / 2)

    def _advantages(self, flat: Floats) -> Floats:
        """By row: its role's root mean square advantage under this play."""
        values, visits = passes.action_values(self.arrays, flat)
        deviations = (values - self.row_sums(values * flat)) ** 2
        variance, typical = np.bincount(self.row, deviations * flat, len(visits)), np.zeros(len(visits))
        for rows in self.tables.rows.values():
            typical[rows] = np.sqrt(variance[rows] @ visits[rows] / max(visits[rows].sum(), 1e-300))
        return typical


def _arrays(analysis: Analysis, starts: Indices) -> Arrays:
    tables, first, target = analysis.tables, analysis.graph.first, analysis.graph.target
    by_chance = tables.action < 0
    cells = np.maximum(tables.row[tables.source] * tables.masks.shape[1] + tables.action, 0)
    source = np.where(by_chance, starts[-1] + by_chance.cumsum(), tables.masks.cumsum()[cells]).astype(np.uint32) - 1
    # Successors need beliefs too, so for those a discount of 0 gives way to one that keeps them in sight.
    # In a stationary game all beliefs come from the chance that the game has lasted.
    lasting, clock = np.where(analysis.clocks > 0, analysis.clocks, tables.survival), analysis.clock
    if tables.rules.stationary:
        lasting, clock = tables.survival[None], 0 * clock
    going_back = tables.effect[target >= len(first)]
    spans = np.full((len(analysis.agents), 4), -1, np.int32)
    for agent, problem in analysis.problems.items():
        outlasts = tables.factors[going_back, agent].any()
        spans[agent] = clock[agent], problem.states.start, problem.states.stop, outlasts
    by_state, by_move = (first, tables.mover, tables.row), (target, source, tables.effect.astype(np.uint32))
    by_effect = (tables.rewards.T.copy(), tables.factors.T.copy(), lasting.copy())
    return Arrays(*by_state, *by_move, *by_effect, tables.chance[by_chance], starts, analysis.graph.loops, spans)
