"""One meeting in the marketplace in sequence form (von Stengel, 1996), for any pair of records and types.

A *sequence* is an action at one of a side's decisions, or 0 for none so far. An outcome's probability is its own
chance, times how likely each side is to play up to its sequence.
"""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping
from functools import partial
from itertools import product
from math import isclose
from typing import Any, NamedTuple

import numpy as np

from feedback_games.envs.batch.compiled import Floats, Ints
from feedback_games.envs.batch.tables import Tables
from feedback_games.envs.core.market_stage import SALES, Counted, Sale
from feedback_games.envs.core.rules import totals_of
from feedback_games.envs.market.constants import ACTIONS, VALUES
from feedback_games.envs.market.payoffs import OfFeedback, of_feedback, of_trade

SIDES = ("seller", "buyer")  # in the order of the seats. A stage, like any game, has its buyer first.
Ways = dict[tuple[int, int], float]  # chances by the seller's sequence and the buyer's


class Delivery(NamedTuple):
    """What the stage's state leaves out of a sale."""

    wrong: int
    troubled: int
    sellers_news: int  # whether it went wrong, or whether he cheated if the stage doesn't tell him that


class Decision(NamedTuple):
    phase: str
    digits: dict[str, int]  # of its row, besides the type and the records
    actions: tuple[int, ...]
    first: int  # its first sequence
    parents: Mapping[int, float]  # the own sequences that lead to it, in their proportions


class Side:
    def __init__(self) -> None:
        self.decisions: list[Decision] = []
        self.feedback: dict[tuple[int, int], Decision] = {}  # by what it knows of the sale, and the stage's row
        self.sequences = 1

    def add(self, phase: str, actions: Iterable[int], parents: Mapping[int, float], **digits: int) -> Decision:
        decision = Decision(phase, digits, tuple(actions), self.sequences, parents)
        self.decisions.append(decision)
        self.sequences += len(decision.actions)
        return decision


class Meeting:
    """`outcomes` has a line for each thing that can happen: both sequences, its chance, `troubled`, and amounts."""

    def __init__(self, stage: Tables, params: Any) -> None:
        self._stage, self._params, self._effects = stage, params, of_feedback(stage)
        self.sides = {side: Side() for side in SIDES}
        self.forgetful = False
        """Whether a trader forgets something that still matters. The sequence form is then wrong."""
        self.outcomes: list[tuple[int, int, float, int, Mapping[str, float]]] = []
        self.counted: list[tuple[int, int, float, int, int]] = []
        """The same for the moves that the protocol counts, with the stage's effect in place of the amounts."""
        self._counts = [any(isinstance(event, Counted) for event, _ in events) for events in stage.events]
        self._ways: dict[int, dict[Delivery, Ways]] = defaultdict(partial(defaultdict, Counter))
        self.sides["seller"].add("entering", _numbers("enter", "stay_out"), {})
        self.sides["seller"].add("naming", _numbers("keep_name", "new_name", "leave"), {})
        self._offer()
        for state in range(len(stage.mover)):
            for delivery, ways in self._ways.pop(state, {}).items():
                self._go_on(state, delivery, ways)

    def _offer(self) -> None:
        stage = self._stage
        moves, seller = range(stage.first[0], stage.first[1]), self.sides["seller"]
        chosen = seller.add("offering", len(ACTIONS) + stage.action[moves], {0: 1}) if stage.mover[0] >= 0 else None
        self.terms = sale_terms(stage)[stage.target[moves]].tolist()
        """Those that can occur, in the order of the decisions."""
        self.offers = [(chosen.first + m - moves.start, 1.0) if chosen else (0, stage.chance[m]) for m in moves]
        """For each, the seller's sequence that leads to it, and its chance."""
        for move, terms, offer in zip(moves, self.terms, self.offers, strict=True):
            self._sell(stage.target[move], terms, *offer)

    def _sell(self, sale: int, terms: int, offered: int, chance: float) -> None:
        seller, buyer = self.sides.values()
        serving = seller.add("serving", _numbers("deliver", "cheat", "decline"), {offered: 1}, terms=terms).first
        chance /= len(VALUES)
        for place, value in enumerate(VALUES):
            buys = buyer.add("shopping", _numbers("buy", "pass"), {0: 1}, terms=terms, value=place).first
            for troubled in (0, 1):
                self.outcomes.append((offered, buys + 1, chance, troubled, {"ends": 1}))
                self.outcomes.append((serving + 2, buys, chance, troubled, {"ends": 1, "purchases": 1}))
            accidents = self._params.accidents
            deliveries = ((0, 0, 1 - accidents), (0, 1, accidents), (1, 1, 1))
            for (cheats, wrong, share), troubled in product(deliveries, (0, 1)):
                if share > 0:
                    way = (serving + cheats, buys)
                    self.outcomes.append((*way, chance * share, troubled, self._trade(value, cheats, wrong, troubled)))
                    move = self._stage.first[sale] + SALES.index((not wrong, not troubled))
                    news = wrong if self._stage.rules.tells_seller else cheats  # type: ignore[attr-defined]
                    self._follow(move, Delivery(wrong, troubled, news), {way: chance * share})

    def _trade(self, value: float, cheats: int, wrong: int, troubled: int) -> dict[str, float]:
        good, bad = (of_trade(self._params, value, bad_apple, cheats, wrong, troubled) for bad_apple in (0, 1))
        return {
            **{"purchases": 1, "trades": 1, "cheats": cheats, "bad_trades": wrong},
            "buyer_surplus": good.goods + good.to_buyer,
            "seller_surplus": good.to_seller - good.costs,
            "bad_apple_surplus": (bad.to_seller - good.to_seller) - (bad.costs - good.costs),  # on top of that
            "platform_revenue": good.to_platform,
        }

    def _go_on(self, state: int, delivery: Delivery, ways: Ways) -> None:
        stage = self._stage
        moves = range(stage.first[state], stage.first[state + 1])
        if stage.mover[state] < 0:
            for move in moves:
                self._follow(move, delivery, {way: p * stage.chance[move] for way, p in ways.items()})
            return
        own = int(stage.mover[state] == 0)  # the stage has the buyer first
        parents, partners = _margin(ways, own), _margin(ways, 1 - own)
        total, side = sum(parents.values()), self.sides[SIDES[own]]
        parents = {sequence: chance / total for sequence, chance in parents.items()}
        key = (delivery.wrong if own else delivery.sellers_news, int(stage.row[state]) - stage.rows[SIDES[own]].start)
        if key not in side.feedback:
            actions = len(ACTIONS) + stage.action[moves]
            side.feedback[key] = side.add("feedback", actions, parents, feedback=len(side.feedback))
        # Her earlier moves may be forgotten only if they tell her nothing of the state, or of the partner's moves.
        decision = side.feedback[key]
        alike = (isclose(p, decision.parents.get(way[own], 0) * partners[way[1 - own]]) for way, p in ways.items())
        self.forgetful |= not all(alike)
        for sequence, move in enumerate(moves, decision.first):
            onward = {((other, sequence) if own else (sequence, other)): p for other, p in partners.items()}
            self._follow(move, delivery, onward)

    def _follow(self, move: int, delivery: Delivery, ways: Ways) -> None:
        stage, (wrong, troubled, _) = self._stage, delivery
        effect, target = stage.effect[move], stage.target[move]
        ends = target == len(stage.mover)
        if ends or any(self._effects[effect]):
            amounts = _amounts(self._effects[effect], wrong, ends)
            self.outcomes += [(*way, chance, troubled, amounts) for way, chance in ways.items()]
        if self._counts[effect]:
            self.counted += [(*way, chance, troubled, effect) for way, chance in ways.items()]
        if not ends:
            self._ways[target][delivery].update(ways)  # a Counter, so the chances add up


def counted_events(stage: Tables, occurrences: Floats) -> dict[Any, float]:
    """The totals of the protocol's own events, given how often each of the stage's effects occurs."""
    return {event: total for event, total in stage.event_totals(occurrences).items() if isinstance(event, Counted)}


def sale_terms(stage: Tables) -> Ints:
    """By state: which of the terms it sells on, or -1 if it is no sale."""
    terms = [Sale(name) for name in stage.rules.terms()]  # type: ignore[attr-defined]
    sells = [next((terms.index(e) for e, _ in events if isinstance(e, Sale)), -1) for events in stage.events]
    return np.array(sells, np.int32).take(stage.effect[stage.first[:-1]])


def _amounts(paid: OfFeedback, wrong: int, ends: bool) -> dict[str, float]:
    """A mark below 1 in size is the chance of a rating."""
    found = {"buyer_motives": paid.buyers_motives, "seller_motives": paid.sellers_motives, "ends": ends}
    for side, mark in zip(SIDES, (paid.sellers_mark, paid.buyers_mark), strict=True):
        found |= {f"{side}_positive": min(max(mark, 0), 1), f"{side}_negative": min(max(-mark, 0), 1)}
    return found | {
        "buyer_effort": paid.buyers_effort,
        "seller_effort": paid.sellers_effort,
        "buyer_surplus": paid.to_buyer,
        "seller_surplus": paid.to_seller,
        "platform_revenue": paid.to_platform,
        "bad_trades_on_record": wrong * found["seller_negative"],
        "unreported": ends * wrong * (1 - found["seller_negative"]),
    }


def _margin(ways: Ways, side: int) -> dict[int, float]:
    return totals_of((way[side], chance) for way, chance in ways.items())


def _numbers(*actions: str) -> list[int]:
    return [ACTIONS.index(action) for action in actions]
