"""The rating game as the feedback stage of a market."""

from collections import defaultdict
from collections.abc import Mapping
from functools import cached_property
from typing import Any

from feedback_games.envs.core.errors import InputError
from feedback_games.envs.core.fields import Choice, Strategy, View, bound
from feedback_games.envs.core.market_stage import Feedback, Stage, Verdict, effort_in, rewards_without
from feedback_games.envs.core.rules import BUYER, SELLER, Behaviour, Rules, Step
from feedback_games.envs.core.words import Words
from feedback_games.envs.rating import words
from feedback_games.envs.rating.motives import TASTES, Trade, Traits, reward
from feedback_games.envs.rating.paper import courteous
from feedback_games.envs.rating.protocol import USUAL_PERIODS, mark

# Resnick and Zeckhauser (2002, section 8) put a let-down buyer's complaints at 3%, and at 20% under stoning.
COURTEOUS_COMPLAINTS, STONING_COMPLAINTS = 0.03, 0.2
FORGOTTEN = dict.fromkeys(("reciprocator", "busy", "experience"))
CAREER_PERIODS = 2  # the fewest in which a trader can wait, and there is a last minute
# What the game assumes that a record is worth. The market works that out.
SELLERS_WORTH = dict.fromkeys(("seller_gain", "seller_loss", "star_value"), 0)
BUYERS_WORTH = dict.fromkeys(("buyer_gain", "buyer_loss"), 0)
MONEY_MINDED = Traits(satisfied=True, reciprocator=False, busy=False)


class RatingStage(Stage):
    @classmethod
    def career_parameters(cls, given: Mapping[str, Any], rules: type[Rules[Any]]) -> dict[str, Any]:
        periods = rules.default_parameters.get("periods", rules.Parameters.model_fields["periods"].default)
        chosen = "periods" in rules.default_parameters or periods != USUAL_PERIODS
        return {"periods": periods if chosen else CAREER_PERIODS, **given}

    def terms(self) -> dict[str, float]:
        return {record: chance for record, chance in self.game.protocol.records().items() if chance > 0}

    def deal(self, terms: str, satisfied: tuple[bool, bool]) -> dict[Any, float]:
        dealt: dict[Any, float] = defaultdict(float)
        for trade, chance in self.game.deal(satisfied, terms).items():
            dealt[trade._replace(traits=(trade.traits[BUYER], MONEY_MINDED)) if self.in_career else trade] += chance
        return dict(dealt)

    def motives(self, step: Step) -> dict[str, float]:
        """A variant's `step` may pay more than its `payoff`, and that counts too."""
        over = self.finished(step.state)
        kept = {agent: self._felt(step.state, side)[0] for side, agent in enumerate(self.agents) if over}
        for agent, amount in rewards_without(step, ()).items():
            usual = sum(self.game.payoff(step.state, self.agents.index(agent)).values()) if over else 0
            kept[agent] = kept.get(agent, 0.0) + (amount - usual) * self.motive_scale
        return kept

    def efforts(self, step: Step) -> dict[str, float]:
        over = self.finished(step.state)
        return {agent: self._felt(step.state, side)[1] for side, agent in enumerate(self.agents) if over}

    def may_pay_buyers(self) -> bool:
        return type(self).verdict is not RatingStage.verdict or reward(self.game.params, BUYER) != 0

    def step(self, state: Feedback, move: Any) -> Step:
        step = super().step(state, move)
        trade = step.state.inner
        if not self._forgets(step.state) or (plain := _plain(trade)) == trade:
            return step
        # The traders know these amounts, and withdrawal leaves them alone. So they can be paid now.
        paid, efforts = {}, {}
        for side, agent in enumerate(self.agents):
            (felt, effort), (still_due, effort_due) = self._felt(trade, side), self._felt(plain, side)
            paid[agent], efforts[agent] = round(felt - still_due, 12), round(effort - effort_due, 12)
        return Step(Feedback("feedback", inner=plain), paid, {**step.events, **self.effort_event(efforts)})

    def view(self, state: Feedback, agent: str) -> View:
        return {**super().view(state, agent), **(FORGOTTEN if self._forgets(state) else {})}

    def verdict(self, step: Step) -> Verdict:
        window = step.state.window
        of_seller, of_buyer = (0 if window.withdrawn else mark(rating) for rating in window.ratings)
        if window.stars:  # they outlast a withdrawal, and shoppers go by them where they are given
            of_seller = 1 if window.stars >= 4 else -1
        to_buyer, to_seller = (self._paid(step.state, side) * self.motive_scale for side in (BUYER, SELLER))
        return Verdict(of_seller, of_buyer, to_seller, to_buyer, -to_buyer - to_seller)

    def behaviour(self, events: Mapping[Any, float]) -> Behaviour:
        found = super().behaviour(events)
        # Of the stars, withdrawal keeps only whether they were high or low.
        blurred = self.compact and self.game.params.withdrawal and "mean_stars" in found
        return found | ({"mean_stars": None} if blurred else {})

    def size(self) -> int:
        """The game's own estimate is generous, so this errs low, and refuses nothing that would fit."""
        return int(self.game.size()) // (5 if self.compact and self.game.params.withdrawal else 2)

    def in_words(self, role: str) -> Words:
        return words.in_words(self.game.params, role, self.motive_scale)

    def named_strategies(self, role: str) -> dict[str, Strategy]:
        ways: dict[str, Strategy] = self.game.named_strategies(role)
        return ways if self.in_career else ways | {"courteous": bound(_rarely_complains)}

    def _forgets(self, state: Feedback) -> bool:
        """A variant may give the traits a part in withdrawal, so it doesn't inherit the promise that they have none."""
        withdrawing = state.phase == "feedback" and state.inner.window.stage == "withdrawal"
        return self.compact and withdrawing and vars(type(self.game)).get("withdrawal_ignores_traits", False)

    def _felt(self, trade: Trade, side: int) -> tuple[float, float]:
        """What the trade gives one side apart from money, and how much effort that includes."""
        terms = self._payers[side].payoff(trade, side)
        if not isinstance(terms, Mapping):
            raise InputError(f"`payoff` of {self.name} returned {terms!r}. Return {{reason: amount}}.")
        return (sum(terms.values()) - self._paid(trade, side)) * self.motive_scale, effort_in(terms) * self.motive_scale

    @cached_property
    def _payers(self) -> tuple[Any, Any]:
        """By side, the game with the amounts that don't count here at 0. A variant's own then count under any name."""
        unfelt = SELLERS_WORTH | (dict.fromkeys(TASTES, 0) if self.in_career else BUYERS_WORTH)
        changed = type(self.game)(**dict(self.game.params) | unfelt)
        return self.game if self.in_career else changed, changed

    def _paid(self, trade: Trade, side: int) -> float:
        by_hand = trade.window.ratings[side] and (side == BUYER or trade.window.record == "ordinary")
        return float(self.game.params.money_value * reward(self.game.params, side) * bool(by_hand))


def _plain(trade: Trade) -> Trade:
    """The trade with only what withdrawal turns on: satisfaction, the ratings, and whether stars were high or low."""
    buyer, seller = (Traits(traits.satisfied, False, False, None, traits.lenient) for traits in trade.traits)
    stars = trade.window.stars and (5 if trade.window.stars >= 4 else 1)
    return Trade((buyer, seller), trade.window._replace(stars=stars))


def _rarely_complains(seen: Any) -> Choice:
    choice = courteous(seen)
    if seen.period != 0 or choice != {"wait": 1.0}:
        return choice
    complains = STONING_COMPLAINTS if seen.stone else COURTEOUS_COMPLAINTS
    return {"negative": complains, "wait": 1 - complains}
