"""Expectation submission as the feedback stage of a market."""

from collections.abc import Mapping
from typing import Any

from feedback_games.envs.core.fields import Strategy
from feedback_games.envs.core.market_stage import Stage, Verdict, rewards_without
from feedback_games.envs.core.rules import BUYER, SELLER, Step
from feedback_games.envs.core.words import Words
from feedback_games.envs.expectation import words
from feedback_games.envs.expectation.paper import ticklish
from feedback_games.envs.expectation.protocol import Exchange, Trader, score

SCORE = "reputation score"
TASTES = ("graded away from the truth", "compassion", "effort saved", "revenge")


class ExpectationStage(Stage):
    """A trade that went well deserves "good", and one that went wrong "bad". The score is the mark."""

    def in_words(self, role: str) -> Words:
        told = words.in_words(self.game.params, role, with_score=False)
        mark = "The sign of the seller's score is his mark. A score between -1 and 1 counts only with that chance."
        return told._replace(rules=[*told.rules, mark], payoffs=told.payoffs if role == "buyer" else ())

    def named_strategies(self, role: str) -> dict[str, Strategy]:
        return {"truthful": ticklish, **self.game.named_strategies(role)}

    def deal(self, terms: str, satisfied: tuple[bool, bool]) -> dict[Any, float]:
        buyer, seller = (Trader(service=1 if satisfied[1 - side] else -1) for side in (BUYER, SELLER))
        return {Exchange(traders=(buyer, seller)): 1.0}

    def motives(self, step: Step) -> dict[str, float]:
        kept, seller = rewards_without(step, [SCORE]), self.agents[SELLER]
        if not self.in_career:
            return kept
        return kept | {seller: rewards_without(step, [SCORE, *TASTES]).get(seller, 0.0)}

    def efforts(self, step: Step) -> dict[str, float]:
        """Grading takes `effort_saved`, unless the evaluator saves it. In `career` the seller feels neither."""
        graders = self.agents[: 1 if self.in_career else 2]
        rewards: Mapping[str, Any] = step.rewards
        saved = {agent: rewards[agent].get("effort saved") for agent in graders if agent in rewards}
        return {agent: self.game.params.effort_saved - amount for agent, amount in saved.items() if amount is not None}

    def may_pay_buyers(self) -> bool:
        return type(self).verdict is not ExpectationStage.verdict

    def verdict(self, step: Step) -> Verdict:
        buyer, seller = (score(trader.received, trader.expected) for trader in step.state.traders)
        return Verdict(seller, buyer)
