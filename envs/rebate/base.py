"""What `rebate` and `effort` share: one long-lived seller, and a new buyer each period who may report on him."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from itertools import product
from math import comb
from typing import Any, NamedTuple

from feedback_games.envs.core.bidding import bid_score
from feedback_games.envs.core.fields import Category, Number, View, flag
from feedback_games.envs.core.rules import CHANCE, END, Behaviour, Rules, Step, percent, ratio
from feedback_games.envs.core.tactics import Tactic
from feedback_games.envs.rebate.paper import ListingParameters

SELLER_AGENT = "seller_0"
SELLER_STAGES = ("naming", "listing", "working")


class Listing(NamedTuple):
    """The price is forgotten once it is paid, so that the states grow with the records alone."""

    stage: str
    period: int = 0
    good: bool = False
    good_reports: int = 0
    bad_reports: int = 0
    offered: bool | None = None
    high_quality: bool | None = None
    bid: float | None = None  # only while it waits for the quality to be drawn


def report_transfers(offered: bool, rebate: float, cost: float) -> tuple[float, float]:
    """The protocol itself: what a report gives the buyer and the seller, whatever the report says."""
    return offered * rebate - cost, -offered * rebate


class SellerAndBuyers(Rules[Listing]):
    """Subclasses say where quality comes from."""

    params: ListingParameters
    signature = ("trade", "rebate_rate", "reporting", "high_quality")
    statistics: Mapping[str, str] = {
        "trade": "Share of periods with a sale.",
        "good_seller_lists": "Share of periods in which a good seller lists.",
        "rebate_rate": "Share of sales with a rebate on offer.",
        "good_seller_rebates": "The same, for a good seller.",
        "bad_seller_rebates": "The same, for a bad seller.",
        "first_period_rebates": "The same, in the first period.",
        "reporting": "Share of sales that are reported.",
        "reporting_without_rebate": "The same, where no rebate is on offer.",
        "high_quality": "Share of sales of high quality.",
        "good_seller_price": "Mean price that a good seller gets.",
        "bad_seller_price": "Mean price that a bad seller gets.",
        "revenue": "Sales per period, net of the rebates paid.",
        "buyer_surplus": "A buyer's real surplus per sale: quality and rebate, less price and cost of reporting.",
        "new_names": "Names changed, per period.",
    }

    def __init__(self, **parameters: Any) -> None:
        super().__init__(**parameters)
        params = self.params
        self.prices, self.must_report = params.prices, params.must_report
        self.worths = {case: params.worth(*case) for case in product((True, False), repeat=2)}
        self.agents = (*(f"buyer_{period}" for period in range(params.periods)), SELLER_AGENT)
        self.discounts = {"seller": params.discount}
        self.actions = (
            *("keep_name", "new_name", "list", "list_with_rebate", "abstain", "work", "shirk", "report", "stay_silent"),
            *self.prices,
        )
        self.fields = (
            Category("stage", (*SELLER_STAGES, "bidding", "reporting"), "What is being decided."),
            Number("period", params.periods, "The period, from 0."),
            Number("good_reports", params.periods, "Good reports under the seller's current name."),
            Number("bad_reports", params.periods, "Bad reports under the seller's current name."),
            flag("rebate_offered", "Whether this listing comes with a rebate."),
            flag("good", "For the seller: his type."),
            flag("high_quality", "For a buyer who has bid: the quality that she got."),
        )

    def start(self) -> Listing:
        return Listing("type")

    def mover(self, state: Listing) -> str:
        stage = state.stage
        if stage in ("bidding", "reporting"):
            return self.agents[state.period]
        return SELLER_AGENT if stage in SELLER_STAGES else END if stage == "over" else CHANCE

    def legal(self, state: Listing) -> Sequence[str]:
        if state.stage == "bidding":
            return tuple(self.prices)
        if state.stage == "listing":
            may_abstain = state.good and self.params.reservation_price > 0
            return ("list", *["list_with_rebate"] * self.params.rebates, *["abstain"] * may_abstain)
        choices = {"naming": ("keep_name", "new_name"), "working": ("work", "shirk")}
        return choices.get(state.stage, ("report", "stay_silent"))

    def chances(self, state: Listing) -> Mapping[Any, float]:
        return {True: self.params.prior, False: 1 - self.params.prior}

    @abstractmethod
    def produce(self, state: Listing) -> Listing:
        """The state that follows a listing. Its quality must not depend on the price."""

    def step(self, state: Listing, move: Any) -> Step:
        if state.stage == "bidding":
            return self.pay(state, self.prices[move])
        if state.stage == "reporting":
            return self._close(state, move == "report", 0.0, 0.0, {})
        if state.stage == "type":
            return Step(self._open(state._replace(good=move)), events={"good sellers": move})
        if move == "new_name":
            blank = state._replace(good_reports=0, bad_reports=0)
            fee = self.params.identity_fee or 0.0
            return Step(self._open(blank), {SELLER_AGENT: {"fee for a new name": -fee}}, {"new names": 1})
        if move == "keep_name":
            return Step(self._offer(state))
        if move == "abstain":
            kept = {SELLER_AGENT: {"kept the item": self.params.reservation_price}}
            return Step(self._next_period(state), kept, ends_round=True)
        return Step(self.produce(state._replace(offered=move == "list_with_rebate")))

    def _open(self, state: Listing) -> Listing:
        if self.params.identity_fee is not None and state.good_reports + state.bad_reports:
            return state._replace(stage="naming")
        return self._offer(state)

    def _offer(self, state: Listing) -> Listing:
        listing = state._replace(stage="listing")
        return listing if len(self.legal(listing)) > 1 else self.produce(state._replace(offered=False))

    def pay(self, state: Listing, price: float) -> Step:
        """Both the bid and the quality are known."""
        score = bid_score(price, self.worths[bool(state.high_quality), bool(state.offered)])
        events = {"paid to good" if state.good else "paid to bad": price}
        if self.must_report:
            return self._close(state, True, score, price, events)
        rewards = {self.agents[state.period]: {"bid off the worth": score}, SELLER_AGENT: {"price": price}}
        return Step(Listing("reporting", *state[1:-1]), rewards, events)  # `_replace` is much slower

    def _close(self, state: Listing, reports: bool, score: float, price: float, events: dict[str, float]) -> Step:
        high, offered, kind = bool(state.high_quality), bool(state.offered), "good" if state.good else "bad"
        cost = self.params.cost_of_report(high)
        to_buyer, to_seller = report_transfers(offered, self.params.rebate_paid, cost) if reports else (0.0, 0.0)
        rewards = {
            self.agents[state.period]: {"bid off the worth": score, "report, net of rebate": to_buyer},
            SELLER_AGENT: {"price": price, "rebate paid": to_seller},
        }
        events = events | {
            f"sales by {kind}": 1,
            f"rebates by {kind}": offered,
            "first sales": state.period == 0,
            "first rebates": state.period == 0 and offered,
            "reports": reports,
            "unpaid reports": reports and not offered,
            "high quality": high,
            "rebates paid": -to_seller,
            "gained by reports": to_buyer,
        }
        good_reports, bad_reports = state.good_reports + (reports and high), state.bad_reports + (reports and not high)
        after = state._replace(good_reports=good_reports, bad_reports=bad_reports)
        return Step(self._next_period(after), rewards, events, ends_round=True)

    def _next_period(self, state: Listing) -> Listing:
        following = state._replace(stage="over", period=state.period + 1, offered=None, high_quality=None)
        return following if following.period == self.params.periods else self._open(following)

    def view(self, state: Listing, agent: str) -> View:
        on_turn = self.mover(state) == agent
        return {
            "stage": state.stage if on_turn else None,
            "period": state.period,
            "good_reports": state.good_reports,
            "bad_reports": state.bad_reports,
            "rebate_offered": state.offered if on_turn else None,
            "good": state.good if agent == SELLER_AGENT else None,
            "high_quality": state.high_quality if on_turn and state.stage == "reporting" else None,
        }

    def behaviour(self, events: Mapping[Any, float]) -> Behaviour:
        periods = self.params.periods
        sales, rebates, paid = (events[f"{x} good"] + events[f"{x} bad"] for x in ("sales by", "rebates by", "paid to"))
        return {
            "trade": sales / periods,
            "good_seller_lists": ratio(events["sales by good"], events["good sellers"] * periods),
            "rebate_rate": ratio(rebates, sales),
            "good_seller_rebates": ratio(events["rebates by good"], events["sales by good"]),
            "bad_seller_rebates": ratio(events["rebates by bad"], events["sales by bad"]),
            "first_period_rebates": ratio(events["first rebates"], events["first sales"]),
            "reporting": ratio(events["reports"], sales),
            "reporting_without_rebate": ratio(events["unpaid reports"], sales - rebates),
            "high_quality": ratio(events["high quality"], sales),
            "good_seller_price": ratio(events["paid to good"], events["sales by good"]),
            "bad_seller_price": ratio(events["paid to bad"], events["sales by bad"]),
            "revenue": (paid - events["rebates paid"]) / periods,
            "buyer_surplus": ratio(events["high quality"] + events["gained by reports"] - paid, sales),
            "new_names": events["new names"] / periods,
        }

    def summary(self, found: Behaviour) -> dict[str, str]:
        good, bad = (
            "n/a" if p is None else f"{p:.2f}" for p in (found["good_seller_price"], found["bad_seller_price"])
        )
        rebates = percent(found["good_seller_rebates"]), percent(found["bad_seller_rebates"])
        return {
            "buyer": f"Buyers report {percent(found['reporting'])} of sales. They pay a good seller {good} on "
            f"average, and a bad one {bad}.",
            "seller": "A good seller offers a rebate on {} of his sales, and a bad one on {}.".format(*rebates),
        }

    def named_tactics(self) -> dict[str, Tactic]:
        return {
            "rebate": Tactic("seller", ("list_with_rebate",), meaning="He offers to pay for a report."),
            "new_name": Tactic("seller", ("new_name",), meaning="He pays to leave his reports behind."),
            "silence": Tactic(
                "buyer",
                ("stay_silent",),
                lambda seen: seen.stage == "reporting" and not seen.high_quality,
                "She got low quality, and doesn't report it.",
            ),
        }

    def size(self) -> int:
        params = self.params
        gaps = not params.must_report or params.identity_fee is not None or params.reservation_price > 0
        records = comb(params.periods + 2, 3) if gaps else comb(params.periods + 1, 2)
        return records * 4 * (1 + params.rebates) * (len(self.prices) + 4)
