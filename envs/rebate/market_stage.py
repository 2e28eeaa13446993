"""Rebates as the feedback stage of a market."""

from collections.abc import Mapping, Sequence
from typing import Any

from feedback_games.envs.core.market_stage import Feedback, Stage, Verdict, one_trade, rewards_without
from feedback_games.envs.core.rules import BUYER, Step
from feedback_games.envs.core.tactics import Tactic
from feedback_games.envs.core.words import Words
from feedback_games.envs.rebate import words
from feedback_games.envs.rebate.protocol import Listing

REPORTED = ("rebate_rate", "reporting", "reporting_without_rebate")  # its other statistics need its own prices


class RebateStage(Stage):
    def __init__(self, game: Any) -> None:
        super().__init__(game)
        self.actions = ("list", "list_with_rebate", "report", "stay_silent")
        self.offers = self.actions[: 1 + game.params.rebates]
        self.fields = [field for field in game.fields if field.name in ("stage", "rebate_offered", "high_quality")]
        self.statistics = {name: game.statistics[name] for name in REPORTED}

    @classmethod
    def game_parameters(cls, given: Mapping[str, Any]) -> dict[str, Any]:
        return one_trade(given, "rebate", "periods")

    def in_words(self, role: str) -> Words:
        return words.reports_in_words(self.game.params, role)

    def named_tactics(self) -> dict[str, Tactic]:
        own = super().named_tactics()
        return {name: own[name] for name in own if name not in ("new_name", "shirking")}

    def terms(self) -> dict[str, float]:
        return dict.fromkeys(self.offers, 1 / len(self.offers))

    def size(self) -> int:
        return 10

    def deal(self, terms: str, satisfied: tuple[bool, bool]) -> dict[Any, float]:
        return {Listing("reporting", offered=terms == "list_with_rebate", high_quality=satisfied[BUYER]): 1.0}

    def legal(self, state: Feedback) -> Sequence[str]:
        return ("report",) if state.phase == "feedback" and self.game.must_report else super().legal(state)

    def motives(self, step: Step) -> dict[str, float]:
        kept, buyer = rewards_without(step, ["rebate paid"]), self.agents[BUYER]
        return kept | {buyer: kept[buyer] - step.events["rebates paid"]} if step.events else {}

    def efforts(self, step: Step) -> dict[str, float]:
        return {self.agents[BUYER]: _cost_of_report(step)} if step.events else {}

    def verdict(self, step: Step) -> Verdict:
        rebate, mark = step.events["rebates paid"], step.state.good_reports - step.state.bad_reports
        return Verdict(mark, 0, -rebate, rebate, for_effort=min(rebate, _cost_of_report(step)))


def _cost_of_report(step: Step) -> float:
    return step.events["rebates paid"] - step.events["gained by reports"]
