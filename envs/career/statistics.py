"""The statistics of `career`, beside which it reports its protocol's own."""

from collections.abc import Mapping
from typing import Any

from feedback_games.envs.career.protocol import Record
from feedback_games.envs.core.rules import Behaviour, percent, ratio

STATISTICS = {
    "cheating": "Share of sales in which the seller cheats.",
    "bad_apple_cheating": "The same, for a bad apple.",
    "price": "Mean price.",
    "good_apple_price": "Mean price that a good apple gets.",
    "bad_apple_price": "Mean price that a bad apple gets.",
    "welfare": "Both sides' surplus and the platform's revenue, per sale.",
    "buyer_surplus": "The buyer's goods and money, less her effort in feedback, per sale. Her tastes are left out.",
    "seller_surplus": "The seller's money, less his costs and his effort in feedback, per sale.",
    "platform_revenue": "Fees and fines, per sale.",
    "feedback": "Share of sales that leave a mark on the seller's record.",
    "bad_trades_on_record": "Share of bad trades that reach his record as a negative.",
    "false_trades": "Positives bought, per sale.",
    "new_names": "Names changed, per sale.",
    "newcomer_dues": "Share of the price that a good apple loses with a blank record, against any full one.",
    "negative_discount": "Mean price with only positives on the record, less the mean price with just one negative.",
}


def record_kinds(record: Record, bad_apple: bool, memory: int) -> list[str]:
    """Those whose prices the statistics compare."""
    ratings = record.positives + record.negatives
    kinds = {
        "stained": record.negatives == 1,
        "clean": record.positives > 0 and not record.negatives,
        "newcomer's": ratings == 0 and not bad_apple,
        "veteran's": ratings == memory and not bad_apple,
    }
    return [kind for kind, fits in kinds.items() if fits]


def behaviour(events: Mapping[Any, float]) -> Behaviour:
    def price(kind: str) -> float | None:
        return ratio(events[f"{kind} price"], events[f"{kind} sales"])

    sales = events["sales"]
    stained, clean, newcomers, veterans = map(price, ("stained", "clean", "newcomer's", "veteran's"))
    buyers = events["goods"] + events["buyer_surplus"] - events["buyer's effort"]
    sellers = events["seller_surplus"] - events["seller's effort"]
    found = {
        "buyer_surplus": ratio(buyers, sales),
        "seller_surplus": ratio(sellers, sales),
        "newcomer_dues": 1 - newcomers / veterans if newcomers is not None and veterans and veterans > 0 else None,
        "negative_discount": None if clean is None or stained is None else clean - stained,
        "bad_apple_cheating": ratio(events["cheating"], events["bad apple's sales"]),
        "good_apple_price": price("good apple's"),
        "bad_apple_price": price("bad apple's"),
        "welfare": ratio(buyers + sellers + events["platform_revenue"], sales),
        "bad_trades_on_record": ratio(events["bad trades on record"], events["bad trades"]),
    }
    return {name: found.get(name, ratio(events[name], sales)) for name in STATISTICS}


def summary(found: Behaviour) -> dict[str, str]:
    price, good, bad = (
        "n/a" if found[name] is None else f"{found[name]:.2f}"
        for name in ("price", "good_apple_price", "bad_apple_price")
    )
    return {
        "buyer": f"Buyers pay {price} on average: {good} to a good apple, and {bad} to a bad one.",
        "seller": f"Sellers cheat in {percent(found['cheating'])} of sales, and "
        f"{percent(found['bad_trades_on_record'])} of bad trades reach the record.",
    }
