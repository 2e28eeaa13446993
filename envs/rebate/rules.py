"""Li's (2006) two games, which differ in where quality comes from, and her rebates as a market's feedback."""

from collections.abc import Mapping, Sequence
from typing import Any

from feedback_games.envs.core.fields import Strategy
from feedback_games.envs.core.market_stage import Feedback, Stage, Verdict, one_trade, rewards_without
from feedback_games.envs.core.rules import BUYER, Behaviour, Step, percent, ratio
from feedback_games.envs.core.tactics import Tactic
from feedback_games.envs.core.words import Words, share
from feedback_games.envs.rebate import paper, words
from feedback_games.envs.rebate.base import SELLER_AGENT, Listing, SellerAndBuyers
from feedback_games.envs.rebate.paper import EffortParameters, RebateParameters

REPORTED = ("rebate_rate", "reporting", "reporting_without_rebate")  # its other statistics need its own prices


class RebateStage(Stage):
    def __init__(self, game: Any) -> None:
        super().__init__(game)
        self.actions = ("list", "list_with_rebate", "report", "stay_silent")
        self.offers = self.actions[: 1 + game.params.rebates]
        self.fields = [field for field in game.fields if field.name in ("stage", "rebate_offered", "high_quality")]
        self.statistics = {name: game.statistics[name] for name in REPORTED}

    @classmethod
    def game_parameters(cls, given: Mapping[str, Any]) -> dict[str, Any]:
        return one_trade(given, "rebate", "periods")

    def in_words(self, role: str) -> Words:
        return words.reports_in_words(self.game.params, role)

    def named_tactics(self) -> dict[str, Tactic]:
        own = super().named_tactics()
        return {name: own[name] for name in own if name not in ("new_name", "shirking")}

    def terms(self) -> dict[str, float]:
        return dict.fromkeys(self.offers, 1 / len(self.offers))

    def size(self) -> int:
        return 10

    def deal(self, terms: str, satisfied: tuple[bool, bool]) -> dict[Any, float]:
        return {Listing("reporting", offered=terms == "list_with_rebate", high_quality=satisfied[BUYER]): 1.0}

    def legal(self, state: Feedback) -> Sequence[str]:
        return ("report",) if state.phase == "feedback" and self.game.must_report else super().legal(state)

    def motives(self, step: Step) -> dict[str, float]:
        kept, buyer = rewards_without(step, ["rebate paid"]), self.agents[BUYER]
        return kept | {buyer: kept[buyer] - step.events["rebates paid"]} if step.events else {}

    def efforts(self, step: Step) -> dict[str, float]:
        return {self.agents[BUYER]: _cost_of_report(step)} if step.events else {}

    def verdict(self, step: Step) -> Verdict:
        rebate, mark = step.events["rebates paid"], step.state.good_reports - step.state.bad_reports
        return Verdict(mark, 0, -rebate, rebate, for_effort=min(rebate, _cost_of_report(step)))


def _cost_of_report(step: Step) -> float:
    return step.events["rebates paid"] - step.events["gained by reports"]


class Rebate(SellerAndBuyers):
    """Sections 4 to 6.1. Nature draws the quality after the bid, so a surprised buyer can doubt only his type."""

    Parameters = RebateParameters
    params: RebateParameters
    market_stage = RebateStage

    def chances(self, state: Listing) -> Mapping[Any, float]:
        if state.stage == "type":
            return super().chances(state)
        quality = self.params.good_quality if state.good else self.params.bad_quality
        return {True: quality, False: 1 - quality}

    def produce(self, state: Listing) -> Listing:
        return state._replace(stage="bidding")

    def step(self, state: Listing, move: Any) -> Step:
        if state.stage == "bidding":
            return Step(state._replace(stage="quality", bid=self.prices[move]))
        if state.stage == "quality":
            return self.pay(state._replace(high_quality=move, bid=None), state.bid or 0.0)
        return super().step(state, move)

    def size(self) -> int:
        return super().size() * 3 // 2

    def in_words(self, role: str) -> Words:
        good, bad = share(self.params.good_quality), share(self.params.bad_quality)
        quality = f"Quality is high in {good} of a good seller's sales, and in {bad} of a bad one's."
        return words.in_words(self.params, role, quality)

    def named_profiles(self) -> dict[str, Strategy]:
        return paper.rebate_profiles(self.params)

    def closed_forms(self) -> dict[str, float | None]:
        return paper.rebate_theory(self.params)


class Effort(SellerAndBuyers):
    """Section 6.2. Quality is high exactly when the seller works."""

    Parameters = EffortParameters
    params: EffortParameters
    statistics: Mapping[str, str] = {
        "first_period_effort": "Chance that a bad seller works in the first period.",
        "last_period_effort": "Chance that a bad seller works in the last period.",
        "effort": "Share of a bad seller's sales on which he works.",
        **SellerAndBuyers.statistics,
    }

    def produce(self, state: Listing) -> Listing:
        return state._replace(stage="bidding", high_quality=True) if state.good else state._replace(stage="working")

    def step(self, state: Listing, move: Any) -> Step:
        if state.stage != "working":
            return super().step(state, move)
        works = move == "work"
        first, last = state.period == 0, state.period == self.params.periods - 1
        events = {"first": first, "works first": first and works, "last": last, "works last": last and works}
        cost = {SELLER_AGENT: {"effort": -self.params.effort_cost * works}}
        return Step(state._replace(stage="bidding", high_quality=works), cost, events | {"works": works})

    def behaviour(self, events: Mapping[Any, float]) -> Behaviour:
        return {
            "first_period_effort": ratio(events["works first"], events["first"]),
            "last_period_effort": ratio(events["works last"], events["last"]),
            "effort": ratio(events["works"], events["sales by bad"]),
            **super().behaviour(events),
        }

    def summary(self, found: Behaviour) -> dict[str, str]:
        first, last = percent(found["first_period_effort"]), percent(found["last_period_effort"])
        works = f"A bad seller works {first} of the time in the first period, and {last} in the last."
        shared = super().summary(found)
        return shared | {"seller": f"{works} {shared['seller']}" if self.params.rebates else works}

    def in_words(self, role: str) -> Words:
        quality = "Quality is high if the seller works, which buyers don't see before they bid. A good one always does."
        return words.in_words(self.params, role, quality, self.params.effort_cost)

    def named_profiles(self) -> dict[str, Strategy]:
        return paper.effort_profiles(self.params)

    def named_tactics(self) -> dict[str, Tactic]:
        return {"shirking": Tactic("seller", ("shirk",), meaning="He doesn't work."), **super().named_tactics()}

    def closed_forms(self) -> dict[str, float | None]:
        return paper.effort_theory(self.params)
