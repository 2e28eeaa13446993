"""What a sale is worth to its buyer, which is what competing buyers bid: the goods, and the money that follows."""

from itertools import product

from feedback_games.envs.core.market_stage import Stage, Verdict
from feedback_games.envs.core.stage_walks import verdicts_after

DIGITS = 12  # so that amounts which differ by rounding count as one


def worth_of(sound: bool, verdict: Verdict) -> float:
    return round(sound + verdict.to_buyer - verdict.for_effort, DIGITS)


def possible_worths(stage: Stage) -> dict[tuple[str, bool], set[float]]:
    """By the terms of the sale, and whether its goods were sound."""
    return {
        (terms, sound): {worth_of(sound, verdict) for verdict in _verdicts(stage, terms, sound)}
        for terms, sound in product(stage.terms(), (True, False))
    }


def _verdicts(stage: Stage, terms: str, sound: bool) -> set[Verdict]:
    return verdicts_after(stage, terms, (sound, True)) if stage.may_pay_buyers() else {Verdict()}
