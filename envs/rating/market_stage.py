"""The rating game as the feedback stage of a market."""

from typing import Any

from feedback_games.envs.core.fields import Choice, Strategy, bound
from feedback_games.envs.core.market_stage import Stage, Verdict
from feedback_games.envs.core.rules import BUYER, SELLER, Step
from feedback_games.envs.rating.motives import reputation_terms
from feedback_games.envs.rating.protocol import POSITIVE, Rating
from feedback_games.envs.rating.strategies import courteous
from feedback_games.envs.rating.trade import Trade

# Resnick and Zeckhauser (2002, section 8) put a let-down buyer's complaints at 3%, and at 20% under stoning.
COURTEOUS_COMPLAINTS, STONING_COMPLAINTS = 0.03, 0.2


class RatingStage(Stage):
    def terms(self) -> dict[str, float]:
        return {record: chance for record, chance in self.game.protocol.records().items() if chance > 0}

    def deal(self, terms: str, satisfied: tuple[bool, bool]) -> dict[Any, float]:
        return dict(self.game.deal(satisfied, terms))

    def motives(self, step: Step) -> dict[str, float]:
        trade: Trade = step.state
        if not self.finished(trade):
            return {}
        kept = {}
        for side, (agent, money) in enumerate(zip(self.agents, self._paid(trade), strict=True)):
            assumed = reputation_terms(self.game.params, trade.window, side)
            kept[agent] = sum(x for reason, x in self.game.payoff(trade, side).items() if reason not in assumed) - money
        return kept

    def verdict(self, step: Step) -> Verdict:
        window = step.state.window
        of_seller, of_buyer = (0 if window.withdrawn else _mark(rating) for rating in window.ratings)
        if window.stars:  # they outlast a withdrawal, and shoppers go by them where they are given
            of_seller = 1 if window.stars >= 4 else -1
        to_buyer, to_seller = self._paid(step.state)
        return Verdict(of_seller, of_buyer, to_seller, to_buyer, -to_buyer - to_seller)

    def named_strategies(self, role: str) -> dict[str, Strategy]:
        ways: dict[str, Strategy] = self.game.named_strategies(role)
        return ways | {"courteous": bound(_rarely_complains, courteous)}

    def _paid(self, trade: Trade) -> tuple[float, float]:
        reward, window = self.game.params.rating_reward, trade.window
        return reward * bool(window.ratings[BUYER]), reward * bool(
            window.ratings[SELLER] and window.record == "ordinary"
        )


def _mark(rating: Rating | None) -> int:
    return 0 if rating is None else 1 if rating.sign == POSITIVE else -1


def _rarely_complains(polite: Strategy, seen: Any) -> Choice:
    choice = polite(seen)
    if seen.period != 0 or choice != {"wait": 1.0}:
        return choice
    complains = STONING_COMPLAINTS if seen.stone else COURTEOUS_COMPLAINTS
    return {"negative": complains, "wait": 1 - complains}
