"""What Resnick and Zeckhauser (2002) observed on eBay in 1999, under the names of our statistics."""

from collections.abc import Sequence

from feedback_games.envs.core.rules import Behaviour, ratio
from feedback_games.envs.rating.statistics import BY_THE_CLOCK, phi

TABLE_1999 = ((54, 35, 84), (17, 15_122, 3_430), (342, 6_403, 10_746))
"""Their Table 5. Lines are the buyer's rating and columns the seller's: problematic, positive, none."""

NOT_IN_TABLE = {"buyer_first": 0.376, "seller_first": 0.328, "retaliation": 0.194}

ORDERED_1999 = {
    ("buyer", "positive", "positive"): 10_040,
    ("buyer", "positive", "negative"): 17,  # in either order
    ("buyer", "positive", "none"): 3_430,
    ("buyer", "negative", "positive"): 27,
    ("buyer", "negative", "negative"): 27,
    ("buyer", "negative", "none"): 84,
    ("seller", "positive", "positive"): 5_082,
    ("seller", "positive", "negative"): 8,
    ("seller", "positive", "none"): 6_403,
    ("seller", "negative", "negative"): 27,
    ("seller", "negative", "none"): 342,
}
"""Our split of that table by who rated first, how, and the answer. It follows from the figures in their text."""


def table_behaviour(table: Sequence[Sequence[float]]) -> Behaviour:
    """The statistics that a three-by-three table of ratings settles."""
    buyer, seller = [sum(line) for line in table], [sum(column) for column in zip(*table, strict=True)]
    (a, b, _), (c, d, _), _ = table
    return {
        "buyer_rates": ratio(buyer[0] + buyer[1], sum(buyer)),
        "seller_rates": ratio(seller[0] + seller[1], sum(seller)),
        "buyer_positive": ratio(buyer[1], buyer[0] + buyer[1]),
        "seller_positive": ratio(seller[1], seller[0] + seller[1]),
        "rating_correlation": phi(a, b, c, d),
    }


def ebay_1999() -> Behaviour:
    return table_behaviour(TABLE_1999) | NOT_IN_TABLE | dict(zip(BY_THE_CLOCK, NOT_IN_TABLE.values(), strict=True))
