"""Competition among buyers, as one buyer's bid on a grid."""

from collections.abc import Collection
from math import ceil, floor

from feedback_games.envs.core.errors import InputError

MAX_BIDS = 20_000
BID_PAYOFF = "Minus the square of the difference between your bid and what the goods turn out to be worth."


def price_grid(worths: Collection[float], step: float) -> dict[str, float]:
    """Each bid's price, by the name of its action. They span 0, and all that the goods may be worth."""
    numbers = range(min(floor(min(worths) / step + 1e-9), 0), max(ceil(max(worths) / step - 1e-9), 0) + 1)
    if len(numbers) > MAX_BIDS:
        raise InputError(
            f"A sale may be worth from {min(worths):g} to {max(worths):g}, which takes {len(numbers):,} bids, and the "
            f"limit is {MAX_BIDS:,}. Choose smaller payments, or a larger price_step."
        )
    prices = (round(number * step, 9) for number in numbers)
    return {f"bid_{price:g}": price for price in prices}


def bid_score(price: float, worth: float) -> float:
    """The bidder's reward. It makes the expected worth her best bid, which is what competing buyers would pay."""
    return -((price - worth) ** 2)
