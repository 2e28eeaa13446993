"""The rules of `career`, which are ours. Its prices are Li's (2006), and its bad apples Resnick and Zeckhauser's."""

from collections.abc import Mapping, Sequence
from math import comb
from statistics import fmean
from typing import Any

from feedback_games.envs.career import statistics, strategies, words
from feedback_games.envs.career.feedback import feedback_step, possible_worths, steady_step, turn, worth_of
from feedback_games.envs.career.protocol import CareerParameters, Record, Sale, records_after
from feedback_games.envs.core.bidding import bid_score, price_grid
from feedback_games.envs.core.fields import Category, Field, Number, Strategy, View, flag
from feedback_games.envs.core.market_stage import Feedback, Verdict
from feedback_games.envs.core.rules import CHANCE, NOTHING, Behaviour, Rewards, Rules, Step
from feedback_games.envs.core.tactics import Tactic, declared_tactics
from feedback_games.envs.core.words import Words
from feedback_games.envs.stages import check_names, named_apart, parse_with_stage, stage_behaviour

BUYER_AGENT, SELLER_AGENT = Rules.agents
PHASES = ("preparing", "terms", "bidding", "delivering", "feedback")  # in which a trader may be asked
ACTIONS = ("carry_on", "false_trade", "new_name", "deliver", "cheat")
MOVERS = {"preparing": SELLER_AGENT, "bidding": BUYER_AGENT, "delivering": SELLER_AGENT}


class Career(Rules[Sale]):
    """A round goes through preparing, terms, bidding, costing, delivering, transit, feedback and filing.

    Where feedback decides what money the buyer gets, bidding comes after feedback instead, and the seat's next trader
    makes the bid. She sees only the record and the terms, and the seller never sees a bid before he delivers, so it is
    the same sealed bid. But it can now be scored against the whole worth, and that score can't bend the feedback.
    """

    Parameters = CareerParameters
    params: CareerParameters
    endless = stationary = True

    def __init__(self, **parameters: Any) -> None:
        super().__init__()
        self.params, self.stage = parse_with_stage(self.Parameters, {**self.default_parameters, **parameters}, True)
        params, stage = self.params, self.stage
        stage.compact = True
        self.discounts = dict.fromkeys(("buyer", "seller"), params.patience)
        self.costs, self.terms = params.costs, tuple(stage.terms())
        self.worths = possible_worths(stage)
        self.bids_last = any(len(worths) > 1 for worths in self.worths.values())
        self.pays_buyers = any(worths != {sound} for (_, sound), worths in self.worths.items())
        self.prices = price_grid(set().union(*self.worths.values()), params.price_step)
        check_names(stage, "career", (*ACTIONS, *self.prices), [field.name for field in self._fields()])
        self.actions = (*ACTIONS, *stage.actions, *self.prices)
        self.fields = (*self._fields(), *stage.fields)
        self.warnings = (*stage.warnings, *filter(None, [stage.caveat]))
        self.statistics = statistics.STATISTICS | named_apart(stage.statistics, statistics.STATISTICS)
        telling = [name for name in getattr(stage.game, "signature", ()) if name in stage.statistics]
        self.signature = tuple(dict.fromkeys(["cheating", "price", *(telling or ["bad_trades_on_record"])]))
        shown = (name for name in getattr(stage.game, "pictured", ()) if name in stage.layout.slots)
        self.pictured = ("phase", *shown)

    def _fields(self) -> tuple[Field, ...]:
        return (
            Category("phase", PHASES, "What is being decided. In `feedback`, the protocol's fields say more."),
            Number("positives", self.params.memory, "The positives on the seller's record."),
            Number("negatives", self.params.memory, "The negatives on it."),
            flag("retaliated", "With `answers`: whether he answered his last negative with a negative."),
            Category("terms", self.terms, "What the listing says about feedback."),
            flag("bad_apple", "For the seller: whether he can cheat."),
            Number("delivery_cost", max(self.costs), "For a bad apple who is to deliver: what that would cost."),
            flag("cheated", "For the seller, in feedback: whether he cheated."),
            flag("went_wrong", "For the buyer, in feedback: whether she was let down."),
        )

    def start(self) -> Sale:
        return Sale("entering")

    def mover(self, state: Sale) -> str:
        if state.feedback:  # the stage also settles the terms
            return turn(self.stage, state.feedback)[0]
        return MOVERS.get(state.phase, CHANCE)

    def legal(self, state: Sale) -> Sequence[str]:
        if state.feedback:
            return turn(self.stage, state.feedback)[1]
        if state.phase == "preparing":
            return self._preparations(state.record)
        return tuple(self.prices) if state.phase == "bidding" else ("deliver", "cheat")

    def chances(self, state: Sale) -> Mapping[Any, float]:
        params = self.params
        if state.feedback:
            return self.stage.chances(state.feedback)
        if state.phase == "entering":
            return {True: params.bad_apples, False: 1 - params.bad_apples}
        if state.phase == "costing":
            return dict.fromkeys(self.costs, 1 / len(self.costs)) if state.bad_apple else {fmean(self.costs): 1.0}
        if state.phase == "transit":
            return {True: 1 - params.accidents, False: params.accidents}
        retaliated = state.answered if params.answers and state.mark < 0 else None
        return records_after(state.record, state.mark, params.memory, retaliated)

    def step(self, state: Sale, move: Any) -> Step:
        phase = state.phase
        if phase == "feedback":
            return self._give_feedback(state, move)
        if phase == "entering":
            return Step(self._opening(move, Record()))
        if phase == "preparing":
            return self._prepare(state, move)
        if phase == "faking":
            return Step(self._listing(state.bad_apple, move))
        if phase == "terms":
            return Step(self._on_sale(state.bad_apple, state.record, move))
        if phase == "filing":
            return Step(self._opening(state.bad_apple, move), ends_round=True, replaced=BUYER_AGENT)
        return self._trade(state, move)

    def _preparations(self, record: Record) -> tuple[str, ...]:
        """Only those that could change the record."""
        fakes = self.params.fake_cost is not None and record.positives < self.params.memory
        renames = self.params.name_fee is not None and record != Record()
        return ("carry_on", *["false_trade"] * fakes, *["new_name"] * renames)

    def _opening(self, bad_apple: bool, record: Record) -> Sale:
        prepares = len(self._preparations(record)) > 1
        return Sale("preparing", bad_apple, record) if prepares else self._listing(bad_apple, record)

    def _listing(self, bad_apple: bool, record: Record) -> Sale:
        if len(self.terms) > 1:
            return Sale("terms", bad_apple, record, feedback=self.stage.start())
        return self._on_sale(bad_apple, record, self.terms[0])

    def _on_sale(self, bad_apple: bool, record: Record, terms: str) -> Sale:
        return Sale("costing" if self.bids_last else "bidding", bad_apple, record, terms)

    def _prepare(self, state: Sale, move: str) -> Step:
        if move == "false_trade":
            cost = self.params.fake_cost or 0.0
            events = {"false_trades": 1, "seller_surplus": -cost}
            return Step(state._replace(phase="faking", mark=1), {SELLER_AGENT: {"false trade": -cost}}, events)
        if move == "new_name":
            fee = self.params.name_fee or 0.0
            events = {"new_names": 1, "seller_surplus": -fee, "platform_revenue": fee}
            return Step(self._listing(state.bad_apple, Record()), {SELLER_AGENT: {"new name": -fee}}, events)
        return Step(self._listing(state.bad_apple, state.record))

    def _trade(self, state: Sale, move: Any) -> Step:
        """From the bid to the goods' arrival. A good apple has no choice to make, so he pays the mean cost."""
        if state.phase == "bidding" and state.worth is not None:
            filing = state._replace(phase="filing", terms=None, worth=None)
            return Step(filing, *self._payment(state, self.prices[move], state.worth))
        if state.phase == "bidding":
            state = Sale("costing", state.bad_apple, state.record, state.terms, self.prices[move])
            return Step(state) if state.bad_apple else self._deliver(state, fmean(self.costs))
        if state.phase == "costing":
            choosing = Sale("delivering", state.bad_apple, state.record, state.terms, state.bid, move)
            return Step(choosing) if state.bad_apple else self._deliver(state, move)
        if state.phase == "transit":
            return self._settle(state, sound=move, cheated=False)
        return self._deliver(state, state.cost or 0.0) if move == "deliver" else self._settle(state, False, True)

    def _deliver(self, state: Sale, cost: float) -> Step:
        sent = Sale("transit", state.bad_apple, state.record, state.terms, state.bid)
        return Step(sent, {SELLER_AGENT: {"delivering": -cost}}, {"seller_surplus": -cost})

    def _settle(self, state: Sale, sound: bool, cheated: bool) -> Step:
        """He is paid no sooner. The price says nothing of what cheating costs him, and would multiply his rows."""
        terms = state.terms or ""
        dealing = Feedback("deal", terms, (sound, True))  # the buyer is sure to pay, so the seller is always satisfied
        after = Sale("feedback", state.bad_apple, state.record, terms, None, None, cheated, not sound, dealing)
        arrival = {"cheating": cheated, "bad trades": not sound, "goods": sound}
        if state.bid is None:
            return Step(after, NOTHING, arrival)
        (worth,) = self.worths[terms, sound]
        rewards, events = self._payment(state, state.bid, worth)
        return Step(after, rewards, events | arrival)

    def _payment(self, state: Sale, price: float, worth: float) -> tuple[Rewards, dict[str, float]]:
        seller = "bad apple" if state.bad_apple else "good apple"
        rewards = {BUYER_AGENT: {"bid off the worth": bid_score(price, worth)}, SELLER_AGENT: {"price": price}}
        events = {"sales": 1, f"{seller}'s sales": 1, "price": price, f"{seller}'s price": price}
        for kind in statistics.record_kinds(state.record, state.bad_apple, self.params.memory):
            events |= {f"{kind} sales": 1, f"{kind} price": price}
        return rewards, events | {"seller_surplus": price, "buyer_surplus": -price}

    def _give_feedback(self, state: Sale, move: Any) -> Step:
        assert state.feedback
        asked = (self.stage, state.feedback, move, bool(state.went_wrong))
        after, rewards, events, *_ = steady_step(*asked) or feedback_step(*asked)
        if not isinstance(after, Verdict):
            dealt = (state.terms, None, None, state.cheated, state.went_wrong)  # `_replace` is much slower
            return Step(Sale("feedback", state.bad_apple, state.record, *dealt, after), rewards, events)
        if self.params.stoning and state.went_wrong and state.record.negatives:
            unreported = 1 - min(max(-after.sellers_mark, 0), 1)
            own = rewards[BUYER_AGENT] | {"cast no stone": -self.params.stoning * unreported}  # type: ignore[operator]
            rewards = {**rewards, BUYER_AGENT: own}
        answered = self.params.answers and after.sellers_mark < 0 and after.buyers_mark < 0
        filing = Sale("filing", state.bad_apple, state.record, mark=after.sellers_mark, answered=answered)
        if not self.bids_last:
            return Step(filing, rewards, events)
        bidding = filing._replace(phase="bidding", terms=state.terms, worth=worth_of(not state.went_wrong, after))
        return Step(bidding, rewards, events, replaced=BUYER_AGENT)

    def view(self, state: Sale, agent: str) -> View:
        mover, _, shown = turn(self.stage, state.feedback) if state.feedback else (self.mover(state), (), {})
        if state.feedback and mover != agent:
            shown = self.stage.view(state.feedback, agent)
        positives, negatives, retaliated = state.record
        seen = {
            "phase": state.phase if mover == agent else None,
            "positives": positives,
            "negatives": negatives,
            "retaliated": retaliated,
            "terms": state.terms,
            **shown,
        }
        if agent == BUYER_AGENT:
            seen["went_wrong"] = state.went_wrong
        else:
            seen.update(bad_apple=state.bad_apple, delivery_cost=state.cost, cheated=state.cheated)
        return seen

    def unseen(self, state: Sale, agent: str) -> View:
        return self.stage.unseen(state.feedback, agent) if state.feedback else NOTHING

    def behaviour(self, events: Mapping[Any, float]) -> Behaviour:
        of_protocol = stage_behaviour(self.stage, events, events.get("sales", 0.0))
        return statistics.behaviour(events) | named_apart(of_protocol, statistics.STATISTICS)

    def summary(self, behaviour: Behaviour) -> dict[str, str]:
        return statistics.summary(behaviour)

    def in_words(self, role: str) -> Words:
        return words.in_words(self.params, role, self.stage.in_words(role), self.pays_buyers)

    def named_strategies(self, role: str) -> dict[str, Strategy]:
        return strategies.named(role, self.prices, self.stage.named_strategies(role))

    def named_tactics(self) -> dict[str, Tactic]:
        return strategies.tactics(declared_tactics(self.stage))

    def size(self) -> int | None:
        feedback = self.stage.size() if self.stage.game else 0
        if feedback is None:
            return None
        records = comb(self.params.memory + 2, 2) * (3 if self.params.answers else 1)
        each_bid = 6 * max(map(len, self.worths.values())) if self.bids_last else 3 * len(self.costs) + 6
        return records * (len(self.terms) * len(self.prices) * each_bid + feedback // 2)
