"""CONFESS (Jurca and Faltings): the seller reports on himself first, and a contradiction fines both."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from feedback_games.envs.confess import paper
from feedback_games.envs.confess.paper import ConfessParameters
from feedback_games.envs.core.fields import Category, Number, Strategy, View, bound, flag
from feedback_games.envs.core.market_stage import Stage, Verdict, one_trade, rewards_without
from feedback_games.envs.core.rules import BUYER, CHANCE, END, Behaviour, Rules, Step, percent, ratio
from feedback_games.envs.core.tactics import Tactic
from feedback_games.envs.core.words import Phrases, Words, amounts_in_words, either, share

SELLER_AGENT = "seller_0"
REPORTED = ("confessions", "false_reports", "disputes", "tolerance")  # its other statistics need repeat custom
ASSUMED = ("sale", "goods", "positive report", "deposit lost", "shopping elsewhere from now on")  # the market's to pay
ACTIONS = {
    "ship": "ship the goods",
    "cheat": "keep the money, and ship nothing",
    "claim": "claim that you shipped",
    "confess": "confess that you didn't ship",
    "confirm": "confirm the claim",
    "dispute": "dispute the claim",
    "leave": "leave for good, and dispute any claim",
    "stay": "stay with this seller",
}
PHRASES: Phrases = {
    "stage": {
        "shipping": "The buyer has paid.",
        "reporting": "It is time for your report.",
        "answering": "The seller claims to have shipped.",
        "deciding": "The seller has confessed.",
    },
    "rounds_left": "Rounds after this one: {}.",
    "tenure": "Earlier rounds with this buyer: {}.",
    "price": "The price is {}.",
    "disputes": "This buyer's disputes so far: {}.",
    "shipped": either("You shipped.", "You didn't ship."),
    "arrived": either("The goods came.", "The goods didn't come."),
}


class Round(NamedTuple):
    stage: str = "arrival"  # then terms, shipping, transit, reporting, answering or deciding; at last over
    round: int = 0  # stays 0 in an endless game
    buyer: int = 0  # the round in which the current buyer arrived
    committed: bool = False
    disputes: int = 0
    lied: bool = False  # she knows that she has misreported
    caught: bool = False  # he knows it too
    price: float | None = None
    signal: bool | None = None
    shipped: bool | None = None
    arrived: bool | None = None


class ConfessStage(Stage):
    """One round, in a market. Disputes go on the buyer's record, so she can build a name for not giving in."""

    caveat = (
        "Here CONFESS meets each buyer once. Jurca and Faltings' Theorem 1 says that it fails without repeat custom, "
        "so don't rank it against other protocols."
    )

    def __init__(self, game: Any) -> None:
        super().__init__(game)
        self.actions = ("claim", "confess", "confirm", "dispute")
        self.fields = [field for field in game.fields if field.name in ("stage", "shipped", "arrived")]
        self.statistics = {name: game.statistics[name] for name in REPORTED}

    @classmethod
    def game_parameters(cls, given: Mapping[str, Any]) -> dict[str, Any]:
        hotel = ConfessParameters()  # its deposits, in proportion to a price of 1
        fines = {"seller_fine": hotel.seller_fine / hotel.value, "buyer_fine": hotel.buyer_fine / hotel.value}
        return fines | one_trade(given, "confess", "rounds")

    def in_words(self, role: str) -> Words:
        told: Words = self.game.reports_in_words(role)
        return told._replace(fields={**told.fields, "shipped": either("The goods arrived.", "No goods arrived.")})

    def named_strategies(self, role: str) -> dict[str, Strategy]:
        way = paper.commitment if role == "buyer" else paper.honest
        return {"truthful": way, way.__name__: way}

    def named_tactics(self) -> dict[str, Tactic]:
        return {name: tactic for name, tactic in super().named_tactics().items() if name != "cheating"}

    def deal(self, terms: str, satisfied: tuple[bool, bool]) -> dict[Any, float]:
        params, good = self.game.params, satisfied[BUYER]
        reporting = Round("reporting", price=params.value, shipped=good, arrived=good)
        return {reporting: 1 - params.committed, reporting._replace(committed=True): params.committed}

    def motives(self, step: Step) -> dict[str, float]:
        return {agent: amount for agent, amount in rewards_without(step, ASSUMED).items() if amount}

    def finished(self, inner: Any) -> bool:
        return inner.stage in ("deciding", "over")  # after a confession there is nothing to stay for or leave

    def behaviour(self, events: Mapping[Any, float]) -> Behaviour:
        """A confession to an ordinary buyer ends the trade before the game has counted the round."""
        confessions = events.get("confessions", 0) + 1 - events.get("rounds", 0)
        return super().behaviour({**events, "rounds": 1, "confessions": confessions})

    def verdict(self, step: Step) -> Verdict:
        if not step.events or step.events["confessions"]:
            return Verdict(sellers_mark=-1)
        his, hers = self.game.params.seller_fine, self.game.params.buyer_fine
        return Verdict(-1, -1, -his, -hers, his + hers) if step.events["disputes"] else Verdict(1, 1)


class Confess(Rules[Round]):
    """A seller trades with one buyer after another, each for as long as she stays."""

    Parameters = ConfessParameters
    params: ConfessParameters
    market_stage = ConfessStage
    actions = tuple(ACTIONS)
    signature = ("cheating", "false_reports", "leaving")
    statistics: Mapping[str, str] = {
        "cheating": "Share of rounds in which the seller doesn't ship.",
        "lies": "Share of rounds in which he doesn't ship and claims that he did.",
        "confessions": "Share of rounds in which he confesses.",
        "false_reports": "Share of rounds with a positive report for goods that never came.",
        "disputes": "Share of rounds that end in a dispute.",
        "tolerance": "Chance that an ordinary buyer confirms a claim when nothing came.",
        "leaving": "Share of rounds after which the buyer leaves.",
        "leaves_when_cheated": "Chance that an ordinary buyer leaves after a claim when nothing came.",
        "tests": "Lies told to a committed buyer in all, later rounds weighted by the larger discount if endless.",
        "platform_revenue": "Deposits that the platform keeps, per round.",
        "social_loss": "Gains from trade lost to cheating, per round, as Property 1 counts them.",
    }

    def __init__(self, **parameters: Any) -> None:
        super().__init__(**parameters)
        params = self.params
        self.endless = params.rounds is None
        # An endless game has no end of buyers. They all face the same problem, so the first stands for all.
        self.agents = (*(f"buyer_{number}" for number in range(params.rounds or 1)), SELLER_AGENT)
        self.discounts = {"buyer": params.buyer_discount, "seller": params.seller_discount}
        self.fields = (
            Category("stage", ("shipping", "reporting", "answering", "deciding"), "What is being decided."),
            Number("rounds_left", params.rounds or 0, "Rounds after this one; None if endless."),
            Number("tenure", params.rounds or 0, "Rounds since the current buyer came; None if endless."),
            Category("price", tuple(params.prices), "This round's price."),
            flag("signal", "This round's public signal."),
            Category("disputes", range(params.memory + 1), "The current buyer's disputes, up to `memory`."),
            flag("buyer_lied", "Whether this trader knows that the current buyer has ever misreported."),
            flag("shipped", "For the seller: whether he shipped."),
            flag("arrived", "For the buyer: whether the goods came."),
        )

    def start(self) -> Round:
        return Round()

    def mover(self, state: Round) -> str:
        if state.stage in ("shipping", "reporting"):
            return SELLER_AGENT
        if state.stage in ("answering", "deciding"):
            return self.agents[state.buyer]
        return END if state.stage == "over" else CHANCE

    def legal(self, state: Round) -> Sequence[str]:
        return {
            "shipping": ("ship", "cheat"),
            "reporting": ("claim", "confess"),
            "answering": ("confirm", "dispute", "leave"),
            "deciding": ("stay", "leave"),
        }[state.stage]

    def chances(self, state: Round) -> Mapping[Any, float]:
        params = self.params
        if state.stage == "arrival":
            return {True: params.committed, False: 1 - params.committed}
        if state.stage == "transit":
            return {True: 1 - params.mistakes, False: params.mistakes}
        signals = {True: params.signal, False: 1 - params.signal}
        return {(price, on): p * q for price, p in params.prices.items() for on, q in signals.items()}

    def step(self, state: Round, move: Any) -> Step:
        if state.stage == "arrival":
            return Step(state._replace(stage="terms", committed=move), events={"committed buyers": move})
        if state.stage == "terms":
            return Step(state._replace(stage="shipping", price=move[0], signal=move[1]))
        if state.stage == "transit":
            return Step(state._replace(stage="reporting", arrived=move))
        if move == "ship":
            return Step(state._replace(stage="transit", shipped=True))
        if move == "cheat":
            return Step(state._replace(stage="reporting", shipped=False, arrived=False))
        if state.stage != "reporting":
            return self._settle(state, state.stage == "answering", move)
        if not state.committed:
            return Step(state._replace(stage="answering" if move == "claim" else "deciding"))
        truth = "confirm" if state.arrived else "dispute"
        return self._settle(state, move == "claim", truth if move == "claim" else "stay")

    def _settle(self, state: Round, claims: bool, answer: str) -> Step:
        params, buyer, price = self.params, self.agents[state.buyer], state.price or 0.0
        disputed = claims and answer != "confirm"  # the buyer is only asked after a claim
        report_worth = params.reputation_loss + (1 - params.seller_margin) * price
        rewards = {
            SELLER_AGENT: {
                "sale": params.seller_margin * price if state.shipped else price,
                "positive report": report_worth * (answer == "confirm"),
                "deposit lost": -params.seller_fine * disputed,
            },
            buyer: {
                "goods": params.buyer_margin * price if state.arrived else -price,
                "deposit lost": -params.buyer_fine * disputed,
                "shopping elsewhere from now on": self.outside_option(state.round) * (answer == "leave"),
            },
        }
        following, events = self._next_round(state, claims, answer), self._events(state, claims, answer)
        return Step(following, rewards, events, True, replaced=buyer if answer == "leave" and self.endless else None)

    def outside_option(self, round: int) -> float:
        """What leaving in a round is worth then: trade with a trusted shop in all later rounds."""
        params, discount = self.params, self.params.buyer_discount
        beyond_the_end = 0.0 if params.rounds is None else discount ** (params.rounds - round)
        each_round = params.mean_price * (params.buyer_margin - params.outside_premium)
        return each_round * (discount - beyond_the_end) / (1 - discount)

    def _next_round(self, state: Round, claims: bool, answer: str) -> Round:
        following = 0 if self.endless else state.round + 1
        if following == self.params.rounds:
            return Round("over")
        if answer == "leave":
            return Round("arrival", following, following)
        disputed = answer == "dispute"
        lies = claims and disputed == state.arrived
        # Where parcels get lost, a dispute after shipping may be honest for all that the seller knows.
        evident = lies and (not state.shipped or self.params.mistakes == 0)
        disputes = min(state.disputes + disputed, self.params.memory)
        lied, caught = state.lied or lies, state.caught or evident
        return Round("terms", following, state.buyer, state.committed, disputes, lied, caught)

    def _events(self, state: Round, claims: bool, answer: str) -> dict[str, float]:
        lies, disputed = claims and not state.shipped, claims and answer != "confirm"
        let_down = claims and not state.arrived and not state.committed
        gains_from_trade = (self.params.seller_margin + self.params.buyer_margin) * (state.price or 0.0)
        return {
            "rounds": 1,
            "cheating": not state.shipped,
            "lies": lies,
            "confessions": not claims,
            "false_reports": answer == "confirm" and not state.arrived,
            "disputes": disputed,
            "leaving": answer == "leave",
            "platform_revenue": (self.params.seller_fine + self.params.buyer_fine) * disputed,
            "social_loss": 0.0 if state.shipped else gains_from_trade,
            "let down": let_down,
            "tolerated": let_down and answer == "confirm",
            "left when let down": let_down and answer == "leave",
            "tests": lies and state.committed,
        }

    def view(self, state: Round, agent: str) -> View:
        if state.stage == "over" or agent not in (SELLER_AGENT, self.agents[state.buyer]):
            return {}
        seen = {
            "stage": state.stage if self.mover(state) == agent else None,
            "rounds_left": None if self.params.rounds is None else self.params.rounds - state.round - 1,
            "tenure": None if self.endless else state.round - state.buyer,
            "price": state.price,
            "signal": state.signal,
            "disputes": state.disputes,
        }
        if agent == SELLER_AGENT:
            return seen | {"buyer_lied": state.caught, "shipped": state.shipped}
        return seen | {"buyer_lied": state.lied, "arrived": state.arrived if seen["stage"] else None}

    def behaviour(self, events: Mapping[Any, float]) -> Behaviour:
        conditional = {
            "tolerance": ratio(events["tolerated"], events["let down"]),
            "leaves_when_cheated": ratio(events["left when let down"], events["let down"]),
            "tests": ratio(events["tests"], events["committed buyers"]),
        }
        return {name: conditional.get(name, ratio(events[name], events["rounds"])) for name in self.statistics}

    def summary(self, found: Behaviour) -> dict[str, str]:
        shares = {name: percent(value) for name, value in found.items()}
        buyer = "After a false claim an ordinary buyer confirms it {tolerance} of the time"
        buyer += " and leaves {leaves_when_cheated} of the time."
        buyer += " Of all rounds, {false_reports} put a false positive on record."
        seller = "The seller cheats in {cheating} of rounds, lies in {lies} and confesses in {confessions}."
        return {"buyer": buyer.format(**shares), "seller": seller.format(**shares)}

    def reports_in_words(self, role: str) -> Words:
        """The protocol itself, which a market uses too."""
        params = self.params
        rules = [
            "The seller claims to have shipped, or confesses and gets a negative report.",
            "After a claim, the buyer confirms it, which makes a positive report,",
            "or disputes it, which makes a negative.",
            *[f"Of all buyers, {share(params.committed)} always tell the truth and stay."] * bool(params.committed),
        ]
        fine = params.buyer_fine if role == "buyer" else params.seller_fine
        return Words(rules, amounts_in_words({"if a claim is disputed": -fine}), PHRASES, ACTIONS)

    def in_words(self, role: str) -> Words:
        params, reports = self.params, self.reports_in_words(role)
        length = f"{params.rounds} rounds" if params.rounds else "rounds without end"
        rules = [
            f"A seller and a buyer trade for {length}. In each, the buyer pays, and the seller ships or not.",
            *[f"Of all shipments, {share(params.mistakes)} get lost, unknown to the seller."] * bool(params.mistakes),
            *reports.rules,
            "The buyer may then leave for good, and the seller meets a new one.",
        ]
        if role == "buyer":
            margin, elsewhere = params.buyer_margin, params.mean_price * (params.buyer_margin - params.outside_premium)
            payoffs = [f"{share(margin)} of the price if the goods come, and minus the whole price if they don't."]
            payoffs += [f"{elsewhere:+.4g} in each round after you left."]
            lied = either("You have misreported before.", "You have never misreported.")
        else:
            margin, report = params.seller_margin, params.reputation_loss
            payoffs = [f"{share(margin)} of the price if you ship, and the whole price if you don't."]
            payoffs += [f"{report:+.4g} and {share(1 - margin)} of the price, for a positive report."]
            lied = either("You know that this buyer has misreported.", "You know of no misreport by this buyer.")
        payoffs += [*reports.payoffs, f"Each round counts {self.discount(role):g} times as much as the one before."]
        signal = either("A public signal, which has no effect, is on.", "The public signal is off.")
        fields = {**reports.fields, "buyer_lied": lied, "signal": signal if params.signal else ""}
        return Words(rules, payoffs, fields, ACTIONS)

    def named_strategies(self, role: str) -> dict[str, Strategy]:
        sellers = {"honest": paper.honest, "greedy": bound(paper.greedy, self.params)}
        return {"commitment": paper.commitment} if role == "buyer" else sellers

    def named_profiles(self) -> dict[str, Strategy]:
        profiles = (bound(paper.stationary, self.params), paper.truth_telling, paper.exploiting)
        return {profile.__name__: profile for profile in profiles}

    def named_tactics(self) -> dict[str, Tactic]:
        def didnt_ship(seen: Any) -> bool:
            return seen.stage == "reporting" and not seen.shipped

        def got_nothing(seen: Any) -> bool:
            return seen.stage == "answering" and not seen.arrived

        return {
            "cheating": Tactic("seller", ("cheat",), meaning="He doesn't ship."),
            "false_claim": Tactic("seller", ("claim",), didnt_ship, "He didn't ship, but claims that he did."),
            "giving_in": Tactic("buyer", ("confirm",), got_nothing, "She confirms his claim, though nothing came."),
        }

    def closed_forms(self) -> dict[str, float | None]:
        return paper.theory(self.params)

    def size(self) -> int:
        params = self.params
        rounds = params.rounds or 1
        counts = params.memory + 1 if self.endless else min(params.memory + 1, rounds // 3 + 1)
        records = rounds * (rounds + 1) // 2 * counts * (4 if params.mistakes else 3)
        return records * len(params.prices) * (2 if params.signal else 1) * (25 if params.mistakes else 16)
