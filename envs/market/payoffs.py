"""What each event in a market pays. The engine and the exact check both look their amounts up here."""

from itertools import product
from typing import TYPE_CHECKING, Any, NamedTuple

from feedback_games.envs.core.market_stage import Efforts, Verdict
from feedback_games.envs.market.constants import PRICE, VALUES

if TYPE_CHECKING:  # it needs Numba, which is slow to import
    from feedback_games.envs.batch.tables import Tables


class OfTrade(NamedTuple):
    to_buyer: float
    goods: float  # what they turn out to be worth to her
    to_seller: float
    costs: float  # the seller's
    to_platform: float


class OfFeedback(NamedTuple):
    buyers_motives: float
    sellers_motives: float
    buyers_effort: float  # which her motives include
    sellers_effort: float
    sellers_mark: float
    buyers_mark: float
    to_seller: float
    to_buyer: float
    to_platform: float


VERDICT = slice(4, None)  # the part of `OfFeedback` from `sellers_mark` on


def of_trade(params: Any, value: float, bad_apple: int, cheats: int, wrong: int, troubled: int) -> OfTrade:
    delivery = params.delivery_cost + params.bad_apple_cost * bad_apple
    costs = delivery * (not cheats) + params.trouble_cost * troubled
    return OfTrade(-PRICE, value * (not wrong), PRICE * (1 - params.commission), costs, PRICE * params.commission)


def first_best(params: Any) -> float:
    """Welfare if every seat lists, nobody cheats, and just those trades happen that are worth their costs."""
    buyers = ((1 - params.deadbeats, params.buyer_trouble), (params.deadbeats, params.deadbeat_trouble))
    gains = (share * max(_honest_surplus(params, value, trouble), 0) for share, trouble in buyers for value in VALUES)
    return float(sum(gains) / len(VALUES))


def _honest_surplus(params: Any, value: float, trouble: float) -> float:
    """What a good apple's trade creates on average, with a buyer who gives trouble with this chance."""
    outcomes = product(enumerate((1 - params.accidents, params.accidents)), enumerate((1 - trouble, trouble)))
    trades = ((p * q, of_trade(params, value, 0, 0, wrong, troubled)) for (wrong, p), (troubled, q) in outcomes)
    return float(sum(chance * (paid.goods - paid.costs) for chance, paid in trades))


def of_listing(params: Any) -> tuple[float, float]:
    """What a seller pays the platform for a round under his old name, and under a new or first one."""
    return params.listing_fee, params.listing_fee + params.entry_fee


def of_feedback(stage: "Tables") -> list[OfFeedback]:
    """By the stage's effect."""
    found = []
    for motives, events in zip(stage.rewards.tolist(), stage.events, strict=True):
        efforts = next((event for event, _ in events if isinstance(event, Efforts)), Efforts())
        verdict = next((event for event, _ in events if isinstance(event, Verdict)), Verdict())
        found.append(OfFeedback._make([*motives, *efforts, *verdict[:5]]))
    return found
