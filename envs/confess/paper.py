"""Jurca and Faltings' model of CONFESS: its parameters, closed forms and equilibria, and the traders that it names."""

from math import floor, log
from typing import Annotated, Any, Self

import pydantic

from feedback_games.envs.core.fields import Choice, preferring
from feedback_games.envs.core.parameters import MAX_AMOUNT, Parameters, amount, count, probability
from feedback_games.envs.core.rules import MAX_ENDLESS_DISCOUNT

Positive = Annotated[float, pydantic.Field(gt=0, le=MAX_AMOUNT)]
Positives = Annotated[tuple[Positive, ...], pydantic.Field(min_length=1, max_length=50)]


class ConfessParameters(Parameters):
    value: float = amount(140.0, "The price of a trade, v.", low=0.01)
    values: Positives | None = pydantic.Field(None, description="Prices to draw from each round, in place of `value`.")
    value_weights: Positives | None = pydantic.Field(None, description="Their relative chances; equal by default.")
    seller_margin: float = probability(0.95, "The seller's profit on an honest trade, as a share of the price.")
    buyer_margin: float = probability(0.2, "The buyer's profit on an honest trade, as a share of the price.")
    buyer_discount: float = amount(0.7, "The buyer's discount factor per round.", 0.001, MAX_ENDLESS_DISCOUNT)
    seller_discount: float = amount(0.95, "The seller's discount factor per round.", 0.001, MAX_ENDLESS_DISCOUNT)
    outside_premium: float = probability(0.1, "What a trusted shop charges extra, as a share of the price.")
    reputation_loss: float = amount(25.0, "How much worse cheating with a negative is than shipping with a positive.")
    seller_fine: float = amount(1.0, "The seller's deposit, lost in a dispute.")
    buyer_fine: float = amount(20.0, "The buyer's deposit, lost in a dispute.")
    committed: float = probability(
        0.0, "Chance that a buyer always tells the truth and stays. The seller can't see it."
    )
    rounds: int | None = count(None, "The number of rounds, known to both. Without it the game is endless.")
    signal: float = probability(0.0, "Chance that a public signal, with no effect of its own, is on in a round.")
    mistakes: float = probability(0.0, "Chance that a shipment is lost, without the seller's knowledge.")
    memory: int = count(8, "How many of the current buyer's disputes the two keep count of.", low=0)

    @pydantic.model_validator(mode="after")
    def _weights_match(self) -> Self:
        if self.value_weights is not None and len(self.value_weights) != len(self.values or ()):
            raise ValueError("value_weights must have one weight for each of values.")
        return self

    @property
    def prices(self) -> dict[float, float]:
        """Each price with its probability."""
        values = self.values or (self.value,)
        weights = self.value_weights or (1.0,) * len(values)
        return {v: sum(w for u, w in zip(values, weights, strict=True) if u == v) / sum(weights) for v in values}

    @property
    def mean_price(self) -> float:
        return sum(price * chance for price, chance in self.prices.items())

    @property
    def tolerable_cheating(self) -> float:
        """Equation 4: the share of lies at which a cheated buyer would as soon leave as confirm."""
        patience, price = self.buyer_discount, self.mean_price
        slack = (1 - patience) * self.buyer_fine + patience * price * self.outside_premium
        return min(slack / (patience * price * (1 + self.buyer_margin)), 1.0)


def _prior_factor(params: ConfessParameters) -> float:
    """The base of Theorem 3's logarithm: each test that the buyer passes divides the prior by at least this."""
    patience, saved = params.seller_discount, 1 - params.seller_margin
    exploitation = params.mean_price * saved * params.tolerable_cheating  # the paper's Phi
    temptation = (1 - patience) * max(params.prices) * saved + patience * exploitation
    punishment = (1 - patience) * (params.reputation_loss + params.seller_fine)
    return temptation / (temptation + punishment) if punishment > 0 else 1.0


def false_reports_after_tests(params: ConfessParameters, tests: int) -> float:
    """Equation 5, which is equation 6 at one test."""
    patience, price, fine = params.buyer_discount, params.mean_price, params.buyer_fine
    ordeal = (patience - patience**tests) * (price + fine + price * params.buyer_margin)
    return ((1 - patience) * fine + ordeal) / (patience * price * (1 + params.buyer_margin))


def leaving_probability(params: ConfessParameters, price: float) -> float:
    """Ours: how often a cheated buyer must leave for the seller to gain nothing by lying."""
    saved = (1 - params.seller_margin) * price
    at_risk = saved + params.reputation_loss + params.seller_fine
    return saved / at_risk if at_risk > 0 else 0.0


def theory(params: ConfessParameters) -> dict[str, float | None]:
    base, ceiling = _prior_factor(params), params.tolerable_cheating
    tests = None  # where Theorem 3 gives no bound
    if params.committed > 0 and base < 1:
        tests = floor(log(params.committed) / log(base)) if base > 0 else 0
    # With no test to pass, equation 5 turns negative: the seller never lies.
    after_tests = None if tests is None else max(false_reports_after_tests(params, tests), 0.0)
    gains_from_trade = (params.seller_margin + params.buyer_margin) * max(params.prices)
    return {
        "max_false_reports": ceiling,
        "max_tests": tests,
        "max_false_reports_with_commitment": None if after_tests is None else min(ceiling, after_tests),
        "false_reports_after_one_test": false_reports_after_tests(params, 1),
        "one_test_prior": base**2,
        "max_social_loss": None if tests is None else tests * gains_from_trade,
        "leaving_probability": leaving_probability(params, params.mean_price),
    }


def stationary(params: ConfessParameters, seen: Any) -> Choice:
    """Ours: the seller lies at equation 4's rate, and a cheated buyer leaves just often enough."""
    if seen.stage == "shipping":
        return {"cheat": params.tolerable_cheating, "ship": 1 - params.tolerable_cheating}
    if seen.stage == "answering":
        leaves = 0.0 if seen.arrived else leaving_probability(params, seen.price)
        return {"leave": leaves, "confirm": 1 - leaves}
    return {"claim" if seen.stage == "reporting" else "leave": 1.0}


def truth_telling(seen: Any) -> Choice:
    """The paper's efficient equilibrium: honest trade, under the threat of its collapse after one dispute."""
    collapsed = seen.disputes > 0 or seen.buyer_lied
    if seen.stage == "shipping":
        return {"cheat" if collapsed else "ship": 1.0}
    if seen.stage == "reporting":
        return {"claim" if seen.shipped else "confess": 1.0}
    if seen.stage == "deciding":
        return {"leave" if collapsed else "stay": 1.0}
    return {"confirm" if seen.arrived and not collapsed else "leave": 1.0}


def exploiting(seen: Any) -> Choice:
    """The paper's other equilibria: he lies while the public signal is on, and she leaves after any other fault."""
    if seen.stage == "shipping":
        return {"cheat" if seen.signal else "ship": 1.0}
    if seen.stage == "answering":
        return {"confirm" if seen.arrived or seen.signal else "leave": 1.0}
    return {"claim" if seen.stage == "reporting" else "leave": 1.0}


def commitment(seen: Any) -> Choice:
    """The buyer who always reports the truth and stays (Jurca and Faltings, section 2.3)."""
    return preferring(seen.legal, "stay", "confirm" if seen.arrived else "dispute")


def honest(seen: Any) -> Choice:
    """The seller who ships, and reports what he did (Jurca and Faltings, section 2.3)."""
    return preferring(seen.legal, "ship", "claim" if seen.shipped else "confess")


def greedy(params: ConfessParameters, seen: Any) -> Choice:
    """Cheats just so often that a buyer who confirms it all still stays (Jurca and Faltings, section 3)."""
    share = params.tolerable_cheating
    return {"cheat": share, "ship": 1 - share} if seen.stage == "shipping" else {"claim": 1.0}
