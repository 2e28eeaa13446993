"""Each protocol as the feedback stage of one trade in the market.

A stage plays the protocol's own game from the moment of feedback. It keeps what rating costs and gives a
trader, and drops what that game assumes about the worth of a rating or a sale: the market supplies those.
"""

from collections.abc import Mapping, Sequence
from itertools import product
from typing import Any, NamedTuple

from feedback_games.envs import confess, expectation, listings
from feedback_games.envs.fields import View
from feedback_games.envs.rating import motives
from feedback_games.envs.rating.game import RatingGame, Trade
from feedback_games.envs.rating.protocol import BUYER, POSITIVE, SELLER, Rating
from feedback_games.envs.rebate import Rebate
from feedback_games.envs.rules import CHANCE, END, Rules, Step

SALES = tuple(product((True, False), repeat=2))  # (buyer satisfied, seller satisfied)


class Verdict(NamedTuple):
    """What a trade's feedback leaves behind. A mark is positive for praise, negative for a problem, or 0."""

    sellers_mark: float = 0
    buyers_mark: float = 0
    to_seller: float = 0  # money
    to_buyer: float = 0
    to_platform: float = 0


class Sale(NamedTuple):
    """The event that marks where the market takes over, to let the buyer choose and the seller deliver."""

    terms: str


class Feedback(NamedTuple):
    phase: str  # terms, sale, deal, feedback or over
    terms: str = ""
    inner: Any = None


class Stage(Rules[Feedback]):
    """No feedback at all, and the frame for the protocols."""

    game: Any = None
    actions: Sequence[str] = ()
    fields: Sequence[Any] = ()
    offers: Sequence[str] = ()  # the seller's choice of terms, if he has one

    def terms(self) -> dict[str, float]:
        """What a buyer knows of the feedback before she buys, with its chances unless the seller chooses."""
        return {"plain": 1.0}

    def deal(self, terms: str, satisfied: tuple[bool, bool]) -> dict[Any, float]:
        """The states from which the protocol's game goes on."""
        return {satisfied: 1.0}

    def motives(self, step: Step) -> dict[str, float]:
        """The part of a step's rewards that the market keeps, apart from money."""
        return {}

    def verdict(self, step: Step) -> Verdict:
        return Verdict()

    def start(self) -> Feedback:
        return Feedback("terms")

    def mover(self, state: Feedback) -> str:
        if state.phase == "feedback":
            return str(self.game.mover(state.inner))
        if state.phase == "terms" and len(self.offers) > 1:
            return self.agents[SELLER]
        return END if state.phase == "over" else CHANCE

    def legal(self, state: Feedback) -> Sequence[str]:
        return self.offers if state.phase == "terms" else [a for a in self.game.legal(state.inner) if a in self.actions]

    def chances(self, state: Feedback) -> Mapping[Any, float]:
        if state.phase == "terms":
            return self.terms()
        if state.phase == "sale":
            return dict.fromkeys(SALES, 1 / len(SALES))  # the market picks one
        return self.deal(state.terms, state.inner) if state.phase == "deal" else dict(self.game.chances(state.inner))

    def step(self, state: Feedback, move: Any) -> Step:
        if state.phase == "terms":
            return Step(Feedback("sale", move))
        if state.phase == "sale":
            return Step(Feedback("deal", state.terms, move), events={Sale(state.terms): 1})
        step = Step(move) if state.phase == "deal" else self.game.step(state.inner, move)
        if self.game and not self.finished(step.state):
            return Step(Feedback("feedback", inner=step.state), self.motives(step))
        return Step(Feedback("over"), self.motives(step), {self.verdict(step): 1})

    def finished(self, inner: Any) -> bool:
        return bool(self.game.mover(inner) == END)

    def view(self, state: Feedback, agent: str) -> View:
        if state.phase != "feedback":
            return {}
        return {name: value for name, value in self.game.view(state.inner, agent).items() if name in self.layout.slots}


class HonestStage(Stage):
    """Both traders' true satisfaction goes on record, without anyone's say."""

    def verdict(self, step: Step) -> Verdict:
        return Verdict(*(1 if satisfied else -1 for satisfied in step.state))


class RatingStage(Stage):
    def __init__(self, game: RatingGame) -> None:
        super().__init__()
        self.game, self.actions, self.fields = game, game.actions, game.fields

    def terms(self) -> dict[str, float]:
        return {record: chance for record, chance in self.game.protocol.records().items() if chance > 0}

    def deal(self, terms: str, satisfied: tuple[bool, bool]) -> dict[Any, float]:
        return dict(self.game.deal(satisfied, terms))

    def motives(self, step: Step) -> dict[str, float]:
        trade: Trade = step.state
        if not self.finished(trade):
            return {}
        paid = self._paid(trade)
        terms = (
            motives.rating_terms(self.game.params, self.game.protocol, trade.window, s, trade.traits[s]) for s in (0, 1)
        )
        return {agent: sum(own.values()) - money for agent, own, money in zip(self.agents, terms, paid, strict=True)}

    def verdict(self, step: Step) -> Verdict:
        window = step.state.window
        of_seller, of_buyer = (0 if window.withdrawn else _mark(rating) for rating in window.ratings)
        if window.stars:  # they outlast a withdrawal, and shoppers go by them where they are given
            of_seller = 1 if window.stars >= 4 else -1
        to_buyer, to_seller = self._paid(step.state)
        return Verdict(of_seller, of_buyer, to_seller, to_buyer, -to_buyer - to_seller)

    def _paid(self, trade: Trade) -> tuple[float, float]:
        reward, window = self.game.params.rating_reward, trade.window
        return reward * bool(window.ratings[BUYER]), reward * bool(
            window.ratings[SELLER] and window.record == "ordinary"
        )


def _mark(rating: Rating | None) -> int:
    return 0 if rating is None else 1 if rating.sign == POSITIVE else -1


class ConfessStage(Stage):
    """One round. Disputes go on the buyer's record, so she can build a name as one who doesn't give in."""

    actions = ("claim", "confess", "confirm", "dispute")

    def __init__(self, game: confess.Confess) -> None:
        super().__init__()
        self.game, self.fields = game, [field for field in game.fields if field.name in ("stage", "shipped", "arrived")]

    def deal(self, terms: str, satisfied: tuple[bool, bool]) -> dict[Any, float]:
        params, good = self.game.params, satisfied[BUYER]
        reporting = confess.Round("reporting", price=params.value, shipped=good, arrived=good)
        return {reporting: 1 - params.committed, reporting._replace(committed=True): params.committed}

    def finished(self, inner: Any) -> bool:
        return inner.stage in ("deciding", "over")  # after a confession there is nothing to stay for or leave

    def verdict(self, step: Step) -> Verdict:
        if not step.events or step.events["confessions"]:
            return Verdict(sellers_mark=-1)
        mark, params = -1 if step.events["disputes"] else 1, self.game.params
        fined = confess.ruling(True, mark > 0, params.seller_fine, params.buyer_fine)
        return Verdict(mark, mark, -fined.seller_fine, -fined.buyer_fine, fined.seller_fine + fined.buyer_fine)


class RebateStage(Stage):
    actions = ("list", "list_with_rebate", "report", "stay_silent")

    def __init__(self, game: Rebate) -> None:
        super().__init__()
        self.game, self.offers = game, self.actions[: 1 + game.params.rebates]
        self.fields = [field for field in game.fields if field.name in ("stage", "rebate_offered", "high_quality")]

    def terms(self) -> dict[str, float]:
        return dict.fromkeys(self.offers, 1 / len(self.offers))

    def deal(self, terms: str, satisfied: tuple[bool, bool]) -> dict[Any, float]:
        return {listings.Listing("reporting", offered=terms == "list_with_rebate", high_quality=satisfied[BUYER]): 1.0}

    def legal(self, state: Feedback) -> Sequence[str]:
        return ("report",) if state.phase == "feedback" and self.game.must_report else super().legal(state)

    def motives(self, step: Step) -> dict[str, float]:
        return (
            {self.agents[BUYER]: step.events["gained by reports"] - step.events["rebates paid"]} if step.events else {}
        )

    def verdict(self, step: Step) -> Verdict:
        rebate = step.events["rebates paid"]
        return Verdict(step.state.good_reports - step.state.bad_reports, 0, -rebate, rebate)


class ExpectationStage(Stage):
    """A trade that went well deserves "good", and one that went wrong "bad". The score is the mark."""

    def __init__(self, game: expectation.Expectation) -> None:
        super().__init__()
        self.game, self.actions, self.fields = game, game.actions, game.fields

    def deal(self, terms: str, satisfied: tuple[bool, bool]) -> dict[Any, float]:
        buyer, seller = (expectation.Trader(service=1 if satisfied[1 - side] else -1) for side in (BUYER, SELLER))
        return {expectation.Exchange(traders=(buyer, seller)): 1.0}

    def motives(self, step: Step) -> dict[str, float]:
        rewards: Mapping[str, Any] = step.rewards
        return {agent: sum(terms.values()) - terms.get("reputation score", 0) for agent, terms in rewards.items()}

    def verdict(self, step: Step) -> Verdict:
        buyer, seller = (expectation.score(trader.received, trader.expected) for trader in step.state.traders)
        return Verdict(seller, buyer)
