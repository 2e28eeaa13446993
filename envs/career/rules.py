"""The rules of `career`, which are ours. Its prices are Li's (2006), and its bad apples Resnick and Zeckhauser's."""

from collections.abc import Callable, Mapping, Sequence
from math import comb
from statistics import fmean
from typing import Any

from feedback_games.envs.career import protocol
from feedback_games.envs.career.protocol import CareerParameters, Record, Sale, turn, worth_of
from feedback_games.envs.core.bidding import BID_PAYOFF, bid_score, price_grid
from feedback_games.envs.core.fields import Category, Choice, Field, Number, Strategy, View, bound, flag, preferring
from feedback_games.envs.core.market_stage import Feedback, Verdict
from feedback_games.envs.core.rules import CHANCE, NOTHING, Behaviour, Rewards, Rules, Step, percent, ratio
from feedback_games.envs.core.tactics import Tactic, ask, declared_tactics
from feedback_games.envs.core.words import Phrases, Words, amounts_in_words, either, share
from feedback_games.envs.stages import check_names, named_apart, parse_with_stage, stage_behaviour

BUYER_AGENT, SELLER_AGENT = Rules.agents
PHASES = ("preparing", "terms", "bidding", "delivering", "feedback")  # in which a trader may be asked
MOVERS = {"preparing": SELLER_AGENT, "bidding": BUYER_AGENT, "delivering": SELLER_AGENT}
ACTIONS = {
    "carry_on": "leave your record as it is",
    "false_trade": "buy a positive rating from a friend",
    "new_name": "take a new name, with a blank record",
    "deliver": "deliver the goods",
    "cheat": "keep the money, and deliver nothing",
}
PHRASES: Phrases = {
    "phase": {"preparing": "", "terms": "", "bidding": "", "delivering": "The buyer has paid.", "feedback": ""},
    "positives": "Positives on the seller's record: {}.",
    "negatives": "Negatives: {}.",
    "retaliated": either("The seller answered the last negative in kind.", "The seller let the last negative pass."),
    "terms": {
        **dict.fromkeys(("ordinary", "plain"), ""),
        "list": "The listing has no rebate.",
        "list_with_rebate": "The listing has a rebate.",
        "automatic": "The listing says that the seller rates positive on payment.",
        "imitator": "The listing says that the seller answers in kind.",
    },
    "bad_apple": either("You are able to cheat.", "You aren't able to cheat."),
    "delivery_cost": "Delivering would cost you {}.",
    "cheated": either("You cheated this buyer.", "You delivered."),
    "went_wrong": either("You got no sound goods.", "You got sound goods."),
}
STATISTICS = {
    "cheating": "Share of sales in which the seller cheats.",
    "bad_apple_cheating": "The same, for a bad apple.",
    "price": "Mean price.",
    "good_apple_price": "Mean price that a good apple gets.",
    "bad_apple_price": "Mean price that a bad apple gets.",
    "welfare": "Both sides' surplus and the platform's revenue, per sale.",
    "buyer_surplus": "The buyer's goods and money, less her effort in feedback, per sale. Her tastes are left out.",
    "seller_surplus": "The seller's money, less his costs and his effort in feedback, per sale.",
    "platform_revenue": "Fees and fines, per sale.",
    "feedback": "Share of sales that leave a mark on the seller's record.",
    "bad_trades_on_record": "Share of bad trades that reach his record as a negative.",
    "false_trades": "Positives bought, per sale.",
    "new_names": "Names changed, per sale.",
    "newcomer_dues": "Share of the price that a good apple loses with a blank record, against any full one.",
    "negative_discount": "Mean price with only positives on the record, less the mean price with just one negative.",
}
TACTICS = {
    "cheating": Tactic("seller", ("cheat",), meaning="A bad apple saves the cost of delivering."),
    "false_trade": Tactic("seller", ("false_trade",), meaning="He buys a positive, where it could improve his record."),
    "new_name": Tactic("seller", ("new_name",), meaning="He pays to leave a record behind that isn't blank."),
}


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
        self.worths = protocol.possible_worths(stage)
        self.bids_last = any(len(worths) > 1 for worths in self.worths.values())
        self.prices = price_grid(set().union(*self.worths.values()), params.price_step)
        check_names(stage, "career", (*ACTIONS, *self.prices), [field.name for field in self._fields()])
        self.actions = (*ACTIONS, *stage.actions, *self.prices)
        self.fields = (*self._fields(), *stage.fields)
        self.warnings = (*stage.warnings, *filter(None, [stage.caveat]))
        self.statistics = STATISTICS | named_apart(stage.statistics, STATISTICS)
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
        return protocol.records_after(state.record, state.mark, params.memory, retaliated)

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
        for kind in _record_kinds(state.record, state.bad_apple, self.params.memory):
            events |= {f"{kind} sales": 1, f"{kind} price": price}
        return rewards, events | {"seller_surplus": price, "buyer_surplus": -price}

    def _give_feedback(self, state: Sale, move: Any) -> Step:
        assert state.feedback
        asked = (self.stage, state.feedback, move, bool(state.went_wrong))
        after, rewards, events, *_ = protocol.steady_step(*asked) or protocol.feedback_step(*asked)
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
        def price(kind: str) -> float | None:
            return ratio(events[f"{kind} price"], events[f"{kind} sales"])

        sales = events["sales"]
        stained, clean, newcomers, veterans = map(price, ("stained", "clean", "newcomer's", "veteran's"))
        buyers = events["goods"] + events["buyer_surplus"] - events["buyer's effort"]
        sellers = events["seller_surplus"] - events["seller's effort"]
        found = {
            "buyer_surplus": ratio(buyers, sales),
            "seller_surplus": ratio(sellers, sales),
            "newcomer_dues": 1 - newcomers / veterans if newcomers is not None and veterans and veterans > 0 else None,
            "negative_discount": None if clean is None or stained is None else clean - stained,
            "bad_apple_cheating": ratio(events["cheating"], events["bad apple's sales"]),
            "good_apple_price": price("good apple's"),
            "bad_apple_price": price("bad apple's"),
            "welfare": ratio(buyers + sellers + events["platform_revenue"], sales),
            "bad_trades_on_record": ratio(events["bad trades on record"], events["bad trades"]),
        }
        own = {name: found.get(name, ratio(events[name], sales)) for name in STATISTICS}
        return own | named_apart(stage_behaviour(self.stage, events, sales), STATISTICS)

    def summary(self, found: Behaviour) -> dict[str, str]:
        prices = found["price"], found["good_apple_price"], found["bad_apple_price"]
        price, good, bad = ("n/a" if mean is None else f"{mean:.2f}" for mean in prices)
        return {
            "buyer": f"Buyers pay {price} on average: {good} to a good apple, and {bad} to a bad one.",
            "seller": f"Sellers cheat in {percent(found['cheating'])} of sales, and "
            f"{percent(found['bad_trades_on_record'])} of bad trades reach the record.",
        }

    def in_words(self, role: str) -> Words:
        params, feedback = self.params, self.stage.in_words(role)
        pays_buyers = any(worths != {sound} for (_, sound), worths in self.worths.items())
        fakes, renames = params.fake_cost is not None, params.name_fee is not None
        rules = [
            "One seller meets a new buyer in each round. She sees his record, and bids a price, which is paid.",
            f"Sound goods are worth 1, and others 0. Of all sellers, {share(params.bad_apples)} are able to cheat,",
            "and so to save the cost of delivering. Buyers can't see who is.",
            f"Of all deliveries, {share(params.accidents)} go wrong anyway.",
            *["Any money that the buyer gets or pays in feedback is part of what the goods are worth."] * pays_buyers,
            *["Before a round, the seller may buy a positive rating."] * fakes,
            *["Before a round, the seller may pay for a new name, with a blank record."] * renames,
            *feedback.rules,
            f"The record holds up to {params.memory} marks that feedback gave him.",
            "Once it is full, a new one replaces one at random.",
            *["It also shows whether he answered his last negative with a negative."] * params.answers,
        ]
        if role == "buyer":
            stone = "if you got no sound goods from a seller with a negative, and no negative of yours stands"
            payoffs = [BID_PAYOFF, *feedback.payoffs, *amounts_in_words({stone: -params.stoning})]
        else:
            fees = {"for a bought rating": -(params.fake_cost or 0), "for a new name": -(params.name_fee or 0)}
            cost = f"Minus the cost of delivering, which varies up to {params.highest_cost:g}."
            stay = f"After each round you stay with a chance of {share(params.patience)}."
            payoffs = ["The price of each sale.", cost, *amounts_in_words(fees), *feedback.payoffs, stay]
        return Words(rules, payoffs, {**PHRASES, **feedback.fields}, {**ACTIONS, **feedback.actions})

    def named_strategies(self, role: str) -> dict[str, Strategy]:
        """Scripted sellers deliver, but for `cheat`, who does so whenever he can and gives the default feedback."""
        of_feedback = self.stage.named_strategies(role)
        ways = {name: bound(_trader, self.prices, "deliver", feedback) for name, feedback in of_feedback.items()}
        cheat = bound(_trader, self.prices, "cheat", next(iter(of_feedback.values())))
        return ways | ({"cheat": cheat} if role == "seller" else {})

    def named_tactics(self) -> dict[str, Tactic]:
        of_protocol = {name: _within_protocol(tactic) for name, tactic in declared_tactics(self.stage).items()}
        return named_apart(of_protocol, TACTICS) | TACTICS

    def size(self) -> int | None:
        feedback = self.stage.size() if self.stage.game else 0
        if feedback is None:
            return None
        records = comb(self.params.memory + 2, 2) * (3 if self.params.answers else 1)
        each_bid = 6 * max(map(len, self.worths.values())) if self.bids_last else 3 * len(self.costs) + 6
        return records * (len(self.terms) * len(self.prices) * each_bid + feedback // 2)


def _record_kinds(record: Record, bad_apple: bool, memory: int) -> list[str]:
    """Those whose prices the statistics compare."""
    ratings = record.positives + record.negatives
    kinds = {
        "stained": record.negatives == 1,
        "clean": record.positives > 0 and not record.negatives,
        "newcomer's": ratings == 0 and not bad_apple,
        "veteran's": ratings == memory and not bad_apple,
    }
    return [kind for kind, fits in kinds.items() if fits]


def _trader(prices: Mapping[str, float], delivery: str, feedback: Strategy, seen: Any) -> Choice:
    """A buyer bids the share of positives, counting one more of each sign. A seller takes the first terms."""
    if seen.phase == "feedback":
        return feedback(seen)
    if seen.phase == "bidding":
        worth = (seen.positives + 1) / (seen.positives + seen.negatives + 2)
        return {min(prices, key=lambda bid: abs(prices[bid] - worth)): 1.0}
    return preferring(seen.legal, delivery)


def _within_protocol(tactic: Tactic) -> Tactic:
    """Its functions know only the protocol's fields, which are blank in the other phases."""

    def guarded(function: Callable[..., Any], elsewhere: Any) -> Callable[..., Any]:
        return lambda seen: ask(function, seen) if seen.phase in ("terms", "feedback") else elsewhere

    actions = guarded(tactic.actions, ()) if callable(tactic.actions) else tactic.actions
    return tactic._replace(actions=actions, when=tactic.when and guarded(tactic.when, False))
