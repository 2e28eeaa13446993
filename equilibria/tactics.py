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

from feedback_games.envs.batch.compiled import Floats
from feedback_games.envs.batch.tables import Tables
from feedback_games.envs.core.fields import Situations
from feedback_games.envs.core.rules import NOTHING, role_of
from feedback_games.envs.core.tactics import declared_tactics, moves_by_row
from feedback_games.equilibria.best_response import Response
from feedback_games.equilibria.exact import Analysis
from feedback_games.equilibria.graph import Graph, Masks

SLIP = 1e-14  # the chance of each action in finding what a policy would do on occasions that never arise
DIGITS = 10  # of a use, which hides those slips and rounding


class Use(NamedTuple):
    share: float | None  # None if the rules give no occasion
    occasions: float  # per round


class _Marked(NamedTuple):
    role: str
    actions: Masks | None  # by [row, action], if the role can tell
    occasions: Masks  # by move: whether it is made in one of the tactic's situations
    moves: Masks  # by move: whether it plays the tactic


class Tactics:
    def __init__(self, analysis: Analysis) -> None:
        self.analysis, self.tables = analysis, analysis.tables
        self.marked = _mark(self.tables)
        ends_round = self.tables.ends_round[self.tables.effect]
        self._round_ends = np.flatnonzero(ends_round)
        self._round = Graph(self.tables.first, np.where(ends_round, len(self.tables.mover), self.tables.target))

    def uses(self, profile: Floats) -> dict[str, Use]:
        found = self._uses(profile, self.marked)
        unmet = {name: tactic for name, tactic in self.marked.items() if not found[name].occasions}
        if any(tactic.occasions.any() for tactic in unmet.values()):
            slipping = self._uses(profile + SLIP * self.tables.masks, unmet)
            found |= {name: Use(use.share, 0.0) for name, use in slipping.items()}
        return found

    def worths(self, profile: Floats, responses: Mapping[str, Response]) -> dict[str, float]:
        """Summed over a role's agents, who each deviate alone. A tactic that its role can't tell has none."""
        analysis, chances = self.analysis, self.analysis.chances(profile)
        found = {name: 0.0 for name, marked in self.marked.items() if marked.actions is not None}
        for index, problem in analysis.problems.items():
            agent = analysis.agents[index]
            for name, marked in self.marked.items():
                if marked.role == role_of(agent) and marked.actions is not None:
                    found[name] += problem.loss_without(marked.actions[problem.rows], responses[agent], chances)
        return {name: worth if worth > analysis.scale.rounding else 0.0 for name, worth in found.items()}

    def _uses(self, profile: Floats, tactics: Mapping[str, _Marked]) -> dict[str, Use]:
        play, found = self.analysis.episode(profile), dict.fromkeys(tactics, Use(None, 0.0))
        beginnings = play.flow(self._round_ends)  # how often a round begins in each state
        beginnings[0], beginnings[-1] = 1, 0

        def rounds_with(moves: Masks) -> float:
            """The expected number of rounds in which any of these moves is made."""
            reach = self._round.reach(play.chances * ~moves, beginnings)
            return float(reach[self.tables.source[moves]] @ play.chances[moves])

        for name, tactic in tactics.items():
            if occasions := rounds_with(tactic.occasions):
                share = round(rounds_with(tactic.moves) / occasions, DIGITS)
                found[name] = Use(share, occasions / float(beginnings.sum()))
        return found


def _mark(tables: Tables) -> dict[str, _Marked]:
    """A *case* is a row, with what the tactics may know there beyond it. Chance's row of -1 is one, and no occasion."""
    kinds = 1 + len(tables.unseen_views)
    cases, case_of = np.unique(tables.row.astype(np.int64) * kinds + tables.unseen, return_inverse=True)
    rows, unseen = np.divmod(cases, kinds)
    layout, case, marked = tables.rules.layout, case_of[tables.source], {}
    cells = case * len(layout.actions) + np.maximum(tables.action, 0)
    for name, tactic in declared_tactics(tables.rules).items():
        actions, occasions = np.zeros((len(cases), len(layout.actions)), bool), np.zeros(len(cases), bool)
        own = tables.rows[tactic.role]
        places = np.flatnonzero((own.start <= rows) & (rows < own.stop))
        situations = tables.situations[tactic.role]
        if tables.unseen_views:
            seen, more = rows[places] - own.start, [NOTHING, *tables.unseen_views]
            views = [{**situations.view(row), **more[kind]} for row, kind in zip(seen, unseen[places], strict=True)]
            situations = Situations(layout, situations.observations[seen], situations.masks[seen], views)
        for place, moves in zip(places.tolist(), moves_by_row(name, tactic, situations), strict=True):
            if moves is not None:
                occasions[place], actions[place, [layout.action_index[move] for move in moves]] = True, True
        by_row = np.zeros((len(tables.masks) + 1, len(layout.actions)), bool)
        by_row[rows] = actions
        can_tell = np.array_equal(by_row[rows], actions)  # unless the cases of a row differ
        marked[name] = _Marked(tactic.role, by_row[:-1] if can_tell else None, occasions[case], actions.take(cells))
    return marked
