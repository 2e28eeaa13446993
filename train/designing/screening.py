"""A quick estimate of what a ladder does, for the search. No figure from here is reported.

The tables are built once, for a record in which every move between tiers can happen. A ladder then only changes their
chances and fees. Play is a logit equilibrium with some noise left. That smooths the steps of bids and costs, on whose
edges a search would otherwise settle, where the next equilibrium is much worse.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from feedback_games.envs.batch.compiled import Floats
from feedback_games.envs.batch.enumeration import build_tables
from feedback_games.envs.career.records import Tiers
from feedback_games.envs.career.tier_tables import OUTCOMES
from feedback_games.envs.core.rules import Behaviour
from feedback_games.envs.factory import make_rules
from feedback_games.equilibria.exact import Analysis
from feedback_games.equilibria.solvers.flat import FlatGame
from feedback_games.equilibria.solvers.logit import Logit
from feedback_games.train.designing.ladders import Ladder, name
from feedback_games.train.designing.states import moves_of, states_of

STEPS, WARMEST, COLDEST = 120, 3, 60  # of annealing, chosen by trial
SHARP, PINNED, DOUBT = 1000, 1e6, 1e-3  # for the best case: the precision, a logit that never yields, and a slip
UNSETTLED = 2 / SHARP  # more regret than noise explains
TOKEN = 1e-12  # of a fee, which gives each tier's sales effects of their own


class Screen:
    """For ladders with the same start and number of tiers as the given one."""

    def __init__(self, parameters: Mapping[str, Any], ladder: Ladder, best_case: bool = False) -> None:
        names = list(map(name, range(len(ladder.genes))))
        anywhere = dict.fromkeys(OUTCOMES.values(), dict.fromkeys(names, 1 / len(names)))
        tiers = {tier: anywhere | {"fee": TOKEN * place} for place, tier in enumerate(names)}
        rules = make_rules("career", **{**parameters, "record": {"start": name(ladder.start), "tiers": tiers}})
        tables = self.tables = build_tables(rules)
        self._game = FlatGame(Analysis(tables))
        self._game.reference = self._game.uniform  # where no rating matters, delivering could pass for a ruinous move
        self._logit = Logit(self._game)
        states = ((number, state) for number, state in states_of(tables).items() if state.phase in ("filing", "faking"))
        self._filings = [(state, list(moves_of(tables, number, state))) for number, state in states]
        self._sales = [effect for effect, events in enumerate(tables.events) if "sales" in dict(events)]
        self._sellers = [tables.examples[effect - 1][0].standing.record for effect in self._sales]
        self._best_case = best_case
        self._path = (SHARP, SHARP, _trust(self._game)) if best_case else (WARMEST, COLDEST, None)

    def behaviour(self, ladder: Ladder) -> Behaviour | None:
        """None where trust, in the best case, neither holds nor ends."""
        game, tables, tiers = self._game, self.tables, Tiers(ladder.whole())
        for state, moves in self._filings:
            chances = tiers.after(state.standing.record, state.mark)
            for place, record in moves:
                tables.chance[place] = chances.get(record, 0)
        game.arrays.chances[:] = tables.chance[tables.action < 0]
        fees = np.array([tiers.fee(record) for record in self._sellers])
        game.arrays.rewards[-1, self._sales] = tables.rewards[self._sales, -1] - fees  # the seller is the last agent
        *_, point = self._logit.anneal(STEPS, *self._path)
        flat = self._logit.played(point)
        if self._best_case and self._regret(flat) > UNSETTLED:
            return None
        occurrences = game.analysis.occurrences(game.profile(flat))
        events, paid = tables.event_totals(occurrences), float(occurrences[self._sales] @ fees)
        events["platform_revenue"] += paid
        events["seller_surplus"] -= paid
        return tables.rules.behaviour(events)

    def _regret(self, flat: Floats) -> float:
        """Of an average decision, in stakes."""
        game, (values, visits) = self._game, self._game.values(flat)
        return float(np.average((game.row_best(values) - values) / game.stakes, weights=flat * visits[game.row]))


def trusting_play(game: FlatGame) -> Floats:
    """What trust comes to under a record of tiers. Where every seller can cheat, few other starts lead there."""
    logit = Logit(game)
    *_, point = logit.anneal(STEPS, SHARP, SHARP, _trust(game))
    return logit.played(point)


def _trust(game: FlatGame) -> Floats:
    """The logits of play in which bad apples deliver in all but the lowest tier, and buyers bid accordingly."""
    tables = game.tables
    shown = [seen.view(row)["tier"] for seen in tables.situations.values() for row in range(len(seen))]
    delivers = tables.masks.nonzero()[1] == tables.rules.actions.index("deliver")
    held = Logit(game, PINNED * delivers * np.where(np.array(shown)[game.row] == name(0), -1, 1))
    *_, point = held.anneal(STEPS, SHARP, SHARP)
    return np.log(held.played(point) + DOUBT)
