"""What happens in a round under the stationary distribution, and what ratings are worth there."""

from itertools import product
from typing import Any

import numpy as np

from feedback_games.envs.batch.compiled import Floats
from feedback_games.envs.core.rules import Behaviour, ratio
from feedback_games.envs.market.engine import World
from feedback_games.envs.market.meeting import SIDES, counted_events
from feedback_games.envs.market.payoffs import of_feedback
from feedback_games.envs.market.statistics import SURPLUSES
from feedback_games.equilibria.mean_field.decision_process import ENTER_SEQUENCE, NEW_NAME_SEQUENCE, Population, Seller

EVENTS = ("purchases", "trades", "cheats", "bad_trades", "bad_trades_on_record")
COUNTED = (*EVENTS, *SURPLUSES, "bad_apple_surplus", "buyer_effort", "seller_effort")
MARKS = ("seller_positive", "seller_negative")
TYPES = {"seller": "bad_apple", "buyer": "deadbeat"}


class Statistics:
    def __init__(self, world: World, seller: Seller) -> None:
        self._world, self._seller = world, seller
        self._outcomes = seller.outcomes([{name: 1} for name in (*COUNTED, *MARKS)])
        self._trades = seller.outcomes([{"trades": 1}])
        self._counted = [np.array(column) for column in zip(*seller.meeting.counted, strict=True)]
        marks = np.array([(paid.sellers_mark, paid.buyers_mark) for paid in of_feedback(world.stage)])
        # By side: whether the protocol can give it a positive, and a negative.
        self._possible = {side: ((marks[:, n] > 0).any(), (marks[:, n] < 0).any()) for n, side in enumerate(SIDES)}

    def behaviour(self, seller: Population, buyer: Population) -> Behaviour:
        found = self._world.market.behaviour(self._events(seller, buyer))
        expected = self._seller.amounts(buyer.weighted, self._trades)[0]
        by_seller = (seller.weighted * expected).sum(axis=(0, 3))
        by_buyer = self.buyers_trades(seller, buyer)
        for population, trades in ((seller, by_seller), (buyer, by_buyer)):
            gain, loss = (population.trader.worth(population.onward) * trades).sum(axis=(1, 2)).tolist()
            side = population.trader.side
            total, (praised, blamed) = float(trades.sum()) * (found["cheating"] is not None), self._possible[side]
            found |= {f"{side}_gain": ratio(gain, total * praised), f"{side}_loss": ratio(-loss, total * blamed)}
        return found

    def worth_by_record(self, population: Population) -> list[dict[str, Any]]:
        """For each type and record: its share of the side's seats, and what one more rating adds to a stay.

        That is None if the protocol can't give the rating, or can't lead to the record.
        """
        trader, (gain, loss) = population.trader, population.trader.worth(population.onward)
        (praised, blamed), lines = self._possible[trader.side], []
        for bad, (place, (positives, negatives)) in product((0, 1), enumerate(trader.records)):
            occurs = (praised or not positives) and (blamed or not negatives)
            share = float(population.distribution[bad, place])
            line = {TYPES[trader.side]: bool(bad), "positives": positives, "negatives": negatives, "share": share}
            positive = float(gain[bad, place]) if occurs and praised else None
            negative = float(loss[bad, place]) if occurs and blamed else None
            lines.append(line | {"positive": positive, "negative": negative})
        return lines

    def buyers_trades(self, seller: Population, buyer: Population) -> Floats:
        """By her [type, record]."""
        sellers = seller.weighted.sum(axis=1)
        by_trouble = (self._trades.T @ sellers.reshape(len(sellers), -1)).reshape(-1, 2, *sellers.shape[1:])
        return np.asarray(np.einsum("qtsb,tk,qksb->tb", buyer.weighted, buyer.trader.troubles, by_trouble))

    def _events(self, seller: Population, buyer: Population) -> dict[Any, float]:
        """The engine's tallies, for one seat and round."""
        trader, listed = self._seller, seller.distribution
        amounts = trader.per_round(seller.plan, trader.amounts(buyer.weighted, self._outcomes)) * listed
        by_record = dict(zip((*COUNTED, *MARKS), amounts, strict=True))
        found: dict[Any, Any] = {name: by_record[name].sum() for name in COUNTED}
        found |= {"shoppers": 1, "meetings": listed.sum(), "bad_apple_trades": by_record["trades"][1].sum()}
        found |= {"seller_rounds": listed.sum(), "bad_apple_rounds": listed[1].sum()}
        found |= {"praised": by_record["seller_positive"].sum(), "rated": amounts[-2:].sum()}

        arrivals = trader.prior * seller.arrivals
        entries = arrivals * seller.strategy[ENTER_SEQUENCE, :, 0, 0]
        renamed = arrivals * (seller.returns * seller.strategy[NEW_NAME_SEQUENCE, :, :, 0]).sum(axis=1)
        named = entries + renamed
        found |= {"bad_apple_arrivals": arrivals[1], "bad_apple_entries": entries[1], "bad_apple_names": named[1]}
        found["new_names"] = renamed.sum()
        fees = (listed.sum() - named.sum()) * trader.old_name_fee + named.sum() * trader.new_name_fee
        found["seller_surplus"] += by_record["bad_apple_surplus"][1].sum() - fees
        found["platform_revenue"] += fees

        ratings = np.sum(trader.records, axis=1)
        for name, among in (("newcomer", ratings == 0), ("veteran", ratings == ratings[-1])):
            found[f"{name}_meetings"] = listed[0] @ among
            found[f"{name}_purchases"] = by_record["purchases"][0] @ among
        trades, wrong = by_record["trades"].sum(axis=0), by_record["bad_trades"].sum(axis=0)
        for record, fine, bad in zip(trader.records, trades - wrong, wrong, strict=True):
            found |= {(*record, 0): fine, (*record, 1): bad}
        return {name: float(x) for name, x in found.items()} | self._protocol_events(seller, buyer)

    def _protocol_events(self, seller: Population, buyer: Population) -> dict[Any, float]:
        if not self._counted:
            return {}
        sellers, buyers, chances, troubled, effects = self._counted
        selling = (seller.plan * seller.trader.spread(seller.distribution)).sum(axis=1)
        buying = np.einsum("qtsb,tk->qksb", buyer.weighted, buyer.trader.troubles)
        # How often each of his sequences meets each of hers, with and without trouble.
        meets = selling.reshape(len(selling), -1) @ buying.reshape(2 * len(buying), -1).T
        stage = self._world.stage
        occurrences = np.bincount(effects, chances * meets[sellers, 2 * buyers + troubled], len(stage.events))
        return counted_events(stage, occurrences.astype(float))
