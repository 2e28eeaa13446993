"""How much a profile uses each of a game's tactics, and what each is worth, exactly.

An *occasion* is a round in which a trader meets at least one of the tactic's situations. She *plays* it in that round
if she takes one of its actions at least once. Counting rounds, and not decisions, keeps a trader who waits a period
before she retaliates from counting as half a retaliator.

    use   = expected rounds in which it is played / expected occasions
    worth = payoff of a best response - payoff of the best response that never takes the tactic's actions

The others' play stays fixed, so the worth leaves out how they would change if they knew that it was forbidden.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from feedback_games.envs.batch.compiled import Floats
from feedback_games.envs.batch.tables import Tables
from feedback_games.envs.core.rules import role_of
from feedback_games.envs.core.tactics import declared_tactics, moves_by_row
from feedback_games.equilibria.best_response import Response
from feedback_games.equilibria.exact import Analysis
from feedback_games.equilibria.graph import Graph

SLIP = 1e-14  # the chance of each action in finding what a policy would do on occasions that never arise
DIGITS = 10  # of a use, which hides those slips and rounding


class Use(NamedTuple):
    share: float | None  # None if the rules give no occasion
    occasions: float  # per round


class _Marked(NamedTuple):
    role: str
    actions: NDArray[np.bool_]  # by [row, action]
    occasions: NDArray[np.bool_]  # by move: whether it is made in one of the tactic's situations
    moves: NDArray[np.bool_]  # by move: whether it plays the tactic


class Tactics:
    def __init__(self, analysis: Analysis) -> None:
        self.analysis, self.tables = analysis, analysis.tables
        self.marked = _mark(self.tables)
        end = len(self.tables.mover)
        self._ends_round = self.tables.ends_round[self.tables.effect]
        self._round = Graph(self.tables.first, np.where(self._ends_round, end, self.tables.target), False)

    def uses(self, profile: Floats) -> dict[str, Use]:
        played, slipping = self._rounds(profile), None
        found = {}
        for name, marked in self.marked.items():
            found[name] = self._use(marked, *played)
            if found[name].share is None and marked.occasions.any():
                slipping = slipping or self._rounds(profile + SLIP * self.tables.masks)
                found[name] = Use(self._use(marked, *slipping).share, 0.0)
        return found

    def worths(self, profile: Floats, responses: Mapping[str, Response]) -> dict[str, float]:
        """Summed over a role's agents, who each deviate alone."""
        analysis, chances = self.analysis, self.analysis.chances(profile)
        found = dict.fromkeys(self.marked, 0.0)
        for index, problem in analysis.problems.items():
            agent = analysis.agents[index]
            for name, marked in self.marked.items():
                if marked.role == role_of(agent):
                    found[name] += problem.loss_without(marked.actions[problem.rows], responses[agent], chances)
        return {name: worth if worth > analysis.scale.rounding else 0.0 for name, worth in found.items()}

    def _rounds(self, profile: Floats) -> tuple[Floats, Floats]:
        """The moves' chances, and how often a round begins in each state."""
        tables, (chances, reach) = self.tables, self.analysis.undiscounted(profile)
        flows = reach[tables.source] * chances * self._ends_round * tables.rules.survival
        beginnings = np.bincount(tables.target, flows, len(reach)).astype(float)
        beginnings[0], beginnings[-1] = 1, 0
        return chances, beginnings

    def _use(self, marked: _Marked, chances: Floats, beginnings: Floats) -> Use:
        occasions = self._firsts(marked.occasions, chances, beginnings)
        if not occasions:
            return Use(None, 0.0)
        plays = self._firsts(marked.moves, chances, beginnings)
        return Use(round(plays / occasions, DIGITS), occasions / float(beginnings.sum()))

    def _firsts(self, moves: NDArray[np.bool_], chances: Floats, beginnings: Floats) -> float:
        """The expected number of rounds in which any of these moves is made."""
        reach = self._round.reach(chances, np.where(moves, 0.0, 1.0), beginnings)
        return float(reach[self.tables.source[moves]] @ chances[moves])


def _mark(tables: Tables) -> dict[str, _Marked]:
    layout, row, marked = tables.rules.layout, tables.row[tables.source], {}
    cells = row.astype(np.int64) * len(layout.actions) + np.maximum(tables.action, 0)
    for name, tactic in declared_tactics(tables.rules).items():
        # One more row, which chance's row of -1 finds.
        actions = np.zeros((len(tables.masks) + 1, len(layout.actions)), bool)
        occasions = np.zeros(len(actions), bool)
        found = moves_by_row(name, tactic, tables.situations[tactic.role])
        for place, moves in enumerate(found, tables.rows[tactic.role].start):
            if moves is not None:
                occasions[place], actions[place, [layout.action_index[move] for move in moves]] = True, True
        marked[name] = _Marked(tactic.role, actions[:-1], occasions.take(row), actions.take(cells))
    return marked
