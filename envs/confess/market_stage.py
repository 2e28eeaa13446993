"""CONFESS as the feedback stage of a market."""

from collections.abc import Mapping
from typing import Any

from feedback_games.envs.confess import words
from feedback_games.envs.confess.paper import commitment, honest
from feedback_games.envs.confess.protocol import ConfessParameters, Round, ruling
from feedback_games.envs.core.fields import Strategy
from feedback_games.envs.core.market_stage import Stage, Verdict, one_trade, rewards_without
from feedback_games.envs.core.rules import BUYER, Behaviour, Step
from feedback_games.envs.core.tactics import Tactic
from feedback_games.envs.core.words import Words, either

REPORTED = ("confessions", "false_reports", "disputes", "tolerance")  # its other statistics need repeat custom
ASSUMED = ("sale", "goods", "positive report", "deposit lost", "shopping elsewhere from now on")  # the market's to pay


class ConfessStage(Stage):
    """One round. Disputes go on the buyer's record, so she can build a name as one who doesn't give in."""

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
        told = words.reports_in_words(self.game.params, role)
        return told._replace(fields={**told.fields, "shipped": either("The goods arrived.", "No goods arrived.")})

    def named_strategies(self, role: str) -> dict[str, Strategy]:
        way = commitment if role == "buyer" else honest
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
        mark, params = -1 if step.events["disputes"] else 1, self.game.params
        fined = ruling(True, mark > 0, params.seller_fine, params.buyer_fine)
        return Verdict(mark, mark, -fined.seller_fine, -fined.buyer_fine, fined.seller_fine + fined.buyer_fine)
