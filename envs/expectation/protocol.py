"""The two processes of grading, the score that they give, and the game's parameters and state."""

from typing import Literal, NamedTuple, Self

from pydantic import model_validator

from feedback_games.envs.core.parameters import Parameters, amount, count, option, probability
from feedback_games.envs.core.rules import BUYER, SELLER
from feedback_games.envs.ledger import paipai_weight

GRADES = (-2, -1, 0, 1, 2)
SERVICE_CHANCES = dict(zip(GRADES, (0.02, 0.03, 0.15, 0.3, 0.5), strict=True))  # the grades in the paper's example
EXPECT = {f"expect_{grade}": grade for grade in GRADES}
GRADE = {f"grade_{grade}": grade for grade in GRADES}
# The protocol itself: who does what, in order.
PROCESSES = {
    "expectation": (("expecting", BUYER), ("grading", SELLER), ("expecting", SELLER), ("grading", BUYER)),
    "open": (("grading", BUYER), ("grading", SELLER)),
}


def score(grade: int, expected: int | None, weight: float = 1.0) -> float:
    """Equations 2 to 5: the grade, less a quarter of any shortfall against the stated expectation."""
    return weight * (grade + (0 if expected is None else min(0, grade - expected) / 4))


class ExpectationParameters(Parameters):
    process: Literal["expectation", "open"] = option(
        "expectation", "The paper's process, or the old one: open grades in turn, the buyer's first."
    )
    weight: float = amount(1.5, "The weight of a trade in the score, C1.")
    price: float | None = amount(None, "A price in yuan. It sets the weight by Paipai's table, in place of `weight`.")
    kind: float = probability(0.75, "Chance that an evaluator is kind rather than ticklish.")
    history: float = probability(0.0, "Chance that an evaluator's visible history tells whether he is kind.")
    misperception: float = probability(0.1, "Chance that service is perceived one grade off, up or down alike.")
    distortion: float = amount(0.5, "An evaluator's cost for each grade away from what he perceived.")
    compassion: float = amount(0.75, "A kind evaluator's pleasure in meeting the expectation.")
    effort_saved: float = amount(0.05, "What an evaluator saves by granting exactly what was asked.")
    revenge: float = amount(1.25, "Old process: the pleasure of answering an undeservedly low grade with a lower one.")
    self_regard: int = count(0, "Old process: how many grades above his service a trader thinks he deserves.", 0, 4)

    @model_validator(mode="after")
    def _history_needs_expectations(self) -> Self:
        if self.history and self.process == "open":
            raise ValueError("history must be 0 with process=open, where nobody states an expectation. Leave it out.")
        return self

    @property
    def trade_weight(self) -> float:
        return self.weight if self.price is None else paipai_weight(self.price)

    @property
    def histories(self) -> dict[str, float]:
        """What an evaluator's history can tell of him, with the chances."""
        told = {"kind": self.history * self.kind, "ticklish": self.history * (1 - self.kind)}
        return told | {"unclear": 1 - self.history}

    def chance_of_kind(self, history: str | None) -> float:
        return 1.0 if history == "kind" else 0.0 if history == "ticklish" else self.kind

    def perceptions(self, service: int) -> dict[int, float]:
        """How a service is perceived. An error beyond the end of the scale stays on the scale."""
        errors = {grade: self.misperception / 2 for grade in GRADES if abs(grade - service) == 1}
        return {service: 1 - sum(errors.values()), **errors}


class Trader(NamedTuple):
    service: int | None = None
    expected: int | None = None
    received: int | None = None
    history: str | None = None  # as an evaluator, once the partner has looked at it


class Exchange(NamedTuple):
    """Each private fact is drawn when it is first needed, and an evaluator's are dropped once he is done."""

    turn: int = 0
    traders: tuple[Trader, Trader] = (Trader(), Trader())
    evaluator: int | None = None  # whose `kind` and `perceived` these are
    kind: bool | None = None
    perceived: int | None = None
