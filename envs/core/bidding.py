"""Competition among buyers, as one buyer's bid on a grid."""

from math import ceil

BID_PAYOFF = "Minus the square of the difference between your bid and what the goods turn out to be worth."


def price_grid(highest: float, step: float) -> dict[str, float]:
    """Each bid's price, by the name of its action, from 0 up to at least `highest`."""
    prices = (round(number * step, 9) for number in range(ceil(highest / step - 1e-9) + 1))
    return {f"bid_{price:g}": price for price in prices}


def bid_score(price: float, worth: float) -> float:
    """The bidder's reward. It makes the expected worth her best bid, which is what competing buyers would pay."""
    return -((price - worth) ** 2)
