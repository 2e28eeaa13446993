"""Yang, Zhu and Zhang's tables and example for expectation submission, and their claim as a strategy."""

from typing import Any

from feedback_games.envs.core.fields import Choice, Strategy, bound
from feedback_games.envs.expectation.protocol import GRADES, ExpectationParameters, score


def score_table(weight: float = 1.0, chance: float = 1.0) -> dict[tuple[int, int], float]:
    """Table 2 by (expectation, grade). Tables 3 and 4 multiply it by a weight and an evaluator's chance."""
    return {(expected, grade): chance * score(grade, expected, weight) for expected in GRADES for grade in GRADES}


def overstating_score(granted: float, weight: float = 1.0) -> float:
    """The expected score of asking for "excellent" for a service that is "good"."""
    return granted * score(2, 2, weight) + (1 - granted) * score(1, 2, weight)


def grant_threshold() -> float:
    """The chance of a grant above which overstating by one grade pays."""
    refused, granted = overstating_score(0), overstating_score(1)
    return (score(1, 1) - refused) / (granted - refused)


def kind_threshold(params: ExpectationParameters) -> float | None:
    """Ours: the share of kind evaluators above which overstating a "good" service pays, given misperception."""

    def expected_score(expected: int, kind: bool) -> float:
        perceptions = params.perceptions(1).items()
        return sum(p * score(_grade(grade, expected, kind), expected) for grade, p in perceptions)

    if_ticklish, if_kind = (expected_score(2, kind) - expected_score(1, kind) for kind in (False, True))
    return if_ticklish / (if_ticklish - if_kind) if if_ticklish <= 0 < if_kind else None


def theory(params: ExpectationParameters) -> dict[str, float | None]:
    return {
        "grant_threshold": grant_threshold(),
        "kind_threshold": kind_threshold(params),
        "example_truth": params.kind * score(1, 1, params.trade_weight),
        "example_overstating": params.kind * overstating_score(0.1, params.trade_weight),
    }


def _asks(excess: int, seen: Any) -> Choice:
    if seen.stage == "expecting":
        return {f"expect_{min(seen.own_service + excess, GRADES[-1])}": 1.0}
    return {f"grade_{_grade(seen.perceived, seen.partner_expectation, seen.kind)}": 1.0}


def profiles() -> dict[str, Strategy]:
    return {"truth_telling": bound(_asks, 0), "overstating": bound(_asks, 1)}


def _grade(perceived: int, expected: int | None, kind: bool) -> int:
    return perceived + (kind and expected == perceived + 1)


def kind(seen: Any) -> Choice:
    """Grants an expectation one grade above what he perceived, and states his own truly (Yang et al., 3.1)."""
    if seen.stage == "grading" and seen.partner_expectation == seen.perceived + 1:
        return {f"grade_{seen.partner_expectation}": 1.0}
    return ticklish(seen)


def ticklish(seen: Any) -> Choice:
    """Grades what he perceived, whatever is asked, and states his own expectation truly (Yang et al., 3.1)."""
    return {f"grade_{seen.perceived}" if seen.stage == "grading" else f"expect_{seen.own_service}": 1.0}
