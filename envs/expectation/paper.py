"""Yang, Zhu and Zhang's model of expectation submission: its score, parameters, tables and evaluators."""

from typing import Any, Literal, Self

from pydantic import model_validator

from feedback_games.envs.core.fields import Choice
from feedback_games.envs.core.parameters import Parameters, amount, count, option, probability
from feedback_games.envs.ledger import paipai_weight

GRADES = (-2, -1, 0, 1, 2)
SERVICE_CHANCES = dict(zip(GRADES, (0.02, 0.03, 0.15, 0.3, 0.5), strict=True))  # the grades in the paper's example
EXPECT = {f"expect_{grade}": grade for grade in GRADES}
GRADE = {f"grade_{grade}": grade for grade in GRADES}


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

    def perceptions(self, service: int) -> dict[int, float]:
        """How a service is perceived. An error beyond the end of the scale stays on the scale."""
        errors = {grade: self.misperception / 2 for grade in GRADES if abs(grade - service) == 1}
        return {service: 1 - sum(errors.values()), **errors}


def score(grade: int, expected: int | None, weight: float = 1.0) -> float:
    """Equations 2 to 5: the grade, less a quarter of any shortfall against the stated expectation."""
    return weight * (grade + (0 if expected is None else min(0, grade - expected) / 4))


def score_table(weight: float = 1.0, chance: float = 1.0) -> dict[tuple[int, int], float]:
    """Table 2 by (expectation, grade). Tables 3 and 4 multiply it by a weight and an evaluator's chance."""
    return {(expected, grade): chance * score(grade, expected, weight) for expected in GRADES for grade in GRADES}


def overstating_score(granted: float, weight: float = 1.0) -> float:
    """The expected score of asking for "excellent" for a service that is "good"."""
    return granted * score(2, 2, weight) + (1 - granted) * score(1, 2, weight)


def kind_threshold(params: ExpectationParameters) -> float | None:
    """Ours: the share of kind evaluators above which overstating a "good" service pays, given misperception."""

    def expected_score(expected: int, kind: bool) -> float:
        perceptions = params.perceptions(1).items()
        return sum(p * score(_grade(grade, expected, kind), expected) for grade, p in perceptions)

    if_ticklish, if_kind = (expected_score(2, kind) - expected_score(1, kind) for kind in (False, True))
    return if_ticklish / (if_ticklish - if_kind) if if_ticklish <= 0 < if_kind else None


def theory(params: ExpectationParameters) -> dict[str, float | None]:
    refused, granted = overstating_score(0), overstating_score(1)
    return {
        "grant_threshold": (score(1, 1) - refused) / (granted - refused),  # above this chance, overstating pays
        "kind_threshold": kind_threshold(params),
        "example_truth": params.kind * score(1, 1, params.trade_weight),
        "example_overstating": params.kind * overstating_score(0.1, params.trade_weight),
    }


def _grade(perceived: int, expected: int | None, kind: bool) -> int:
    return perceived + (kind and expected == perceived + 1)


def _trader(seen: Any, kind: bool, excess: int = 0) -> Choice:
    if seen.stage == "grading":
        return {f"grade_{_grade(seen.perceived, seen.partner_expectation, kind)}": 1.0}
    return {f"expect_{min(seen.own_service + excess, GRADES[-1])}": 1.0}


def kind(seen: Any) -> Choice:
    """Grants an expectation one grade above what he perceived, and states his own truly (Yang et al., 3.1)."""
    return _trader(seen, kind=True)


def ticklish(seen: Any) -> Choice:
    """Grades what he perceived, whatever is asked, and states his own expectation truly (Yang et al., 3.1)."""
    return _trader(seen, kind=False)


def asks(excess: int, seen: Any) -> Choice:
    """Grades as his own type does, and asks for so many grades more than he deserves."""
    return _trader(seen, seen.kind, excess)
