"""What a marketplace designer wants to know, from the engine's tallies."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from feedback_games.envs.core.rules import Behaviour, percent, ratio
from feedback_games.envs.ledger import posterior, risk

TALLIES = (
    *("shoppers", "purchases", "trades", "cheats", "bad_apple_trades", "bad_trades", "bad_trades_on_record"),
    *("rated", "praised", "buyer_surplus", "seller_surplus", "platform_revenue", "buyer_effort", "seller_effort"),
    *("seller_rounds", "bad_apple_rounds", "bad_apple_names", "new_names", "bad_apple_arrivals", "bad_apple_entries"),
    *("newcomer_meetings", "newcomer_purchases", "veteran_meetings", "veteran_purchases", "meetings"),
)
SURPLUSES = ("buyer_surplus", "seller_surplus", "platform_revenue")
SUSPECTED_QUALITY = 0.4  # what Li's posterior takes a bad seller's share of good sales to be

MEANINGS = {
    "cheating": "Share of trades in which the seller cheats.",
    "bad_apple_cheating": "Share of bad apples' trades in which they cheat.",
    "bad_trades": "Share of trades that go wrong, by cheating or by accident.",
    "trust": "Share of shoppers who choose to buy.",
    "trade": "Share of shoppers who end up trading.",
    "buyer_surplus": "Buyers' goods and money, less their effort in feedback, per shopper. Tastes are left out.",
    "seller_surplus": "Sellers' money, less their costs and their effort in feedback, per shopper.",
    "platform_revenue": "Commission, fees and fines, per shopper.",
    "feedback": "Share of trades that leave a mark on the seller's record.",
    "positive_share": "Share of those marks that are positive.",
    "bad_trades_on_record": "Share of bad trades that reach the seller's record as a problem.",
    "net_score_auc": "Chance that the net score ranks the seller of a bad trade below that of a good one.",
    "percent_positive_auc": "The same, for the percentage of positives, if a blank record counts as 100%.",
    "wary_percent_auc": "The same, if a blank record counts as 0%.",
    "risk_model_auc": "The same, for Resnick and Zeckhauser's risk model.",
    "posterior_auc": "The same, for Li's posterior.",
    "blank_records": "Share of trades in which the seller's record is blank.",
    "newcomer_dues": "Share of sales that a good apple loses with under 3 ratings, against one with 10 or more.",
    "bad_apple_entry": "Share of would-be bad apples who enter.",
    "bad_apple_share": "Share of active sellers who are bad apples.",
    "bad_apple_lifetime": "Rounds that a bad apple lasts under one name.",
    "new_names": "Names changed, per seller and round.",
}
IN_MARKETPLACE = {
    "trust": "Share of shoppers who choose to buy, of those who meet a seller.",
    "newcomer_dues": "Share of sales that a good apple loses with a blank record, against a full one.",
    "welfare": "Both sides' surplus and the platform's revenue, per shopper.",
    "efficiency": "That, as a share of the first best.",
} | {
    f"{side}_{name}": f"What a {kind} {verb} the {side}, over all trades. Only from the exact check."
    for side in ("seller", "buyer")
    for name, kind, verb in (("gain", "positive", "is worth to"), ("loss", "negative", "costs"))
}


def behaviour(events: Mapping[Any, float], prior: float, good_quality: float) -> Behaviour:
    def share(part: str, whole: str) -> float | None:
        return ratio(events.get(part, 0.0), events.get(whole, 0.0))

    def surplus(side: str) -> float | None:
        net = events.get(f"{side}_surplus", 0.0) - events.get(f"{side}_effort", 0.0)
        return ratio(net, events.get("shoppers", 0.0))

    newcomers = share("newcomer_purchases", "newcomer_meetings")
    veterans = share("veteran_purchases", "veteran_meetings")
    return {
        "cheating": share("cheats", "trades"),
        "bad_apple_cheating": share("cheats", "bad_apple_trades"),
        "bad_trades": share("bad_trades", "trades"),
        "trust": share("purchases", "shoppers"),
        "trade": share("trades", "shoppers"),
        **{f"{side}_surplus": surplus(side) for side in ("buyer", "seller")},
        "platform_revenue": share("platform_revenue", "shoppers"),
        "feedback": share("rated", "trades"),
        "positive_share": share("praised", "rated"),
        "bad_trades_on_record": share("bad_trades_on_record", "bad_trades"),
        **_predictions({key: total for key, total in events.items() if type(key) is tuple}, prior, good_quality),
        "newcomer_dues": 1 - newcomers / veterans if newcomers is not None and veterans else None,
        "bad_apple_entry": share("bad_apple_entries", "bad_apple_arrivals"),
        "bad_apple_share": share("bad_apple_rounds", "seller_rounds"),
        "bad_apple_lifetime": share("bad_apple_rounds", "bad_apple_names"),
        "new_names": share("new_names", "seller_rounds"),
    }


def _predictions(trades: Mapping[Any, float], prior: float, good_quality: float) -> Behaviour:
    """`trades` counts them by the seller's positives and problems beforehand, and whether they went wrong."""
    positives, problems, wrong = np.array(list(trades), int).reshape(-1, 3).T
    weights = np.array(list(trades.values()))
    records = zip(positives.tolist(), problems.tolist(), strict=True)
    suspicion = {
        "net_score_auc": problems - positives,
        # A blank record has no percentage, and how it is read matters where cheats take new names.
        "percent_positive_auc": problems / np.maximum(positives + problems, 1),
        "wary_percent_auc": 1 - positives / np.maximum(positives + problems, 1),
        "risk_model_auc": risk(positives, problems),
        "posterior_auc": [posterior(*record, 1 - prior, SUSPECTED_QUALITY, good_quality) for record in records],
    }
    areas = {name: area_under_curve(x, weights * wrong, weights * (1 - wrong)) for name, x in suspicion.items()}
    return areas | {"blank_records": ratio(float(weights @ (positives + problems == 0)), float(weights.sum()))}


def area_under_curve(scores: Any, bad: Any, good: Any) -> float | None:
    """The chance that a bad case scores above a good one, ties counting half. `bad` and `good` are weights."""
    ranks = np.unique(scores, return_inverse=True)[1]
    bad, good = np.bincount(ranks, bad), np.bincount(ranks, good)
    return ratio(float(bad @ (good.cumsum() - good / 2)), float(bad.sum() * good.sum()))


def summary(found: Behaviour) -> dict[str, str]:
    share = {name: percent(value) for name, value in found.items()}
    buyer = "Shoppers buy {trust} of the time. Of the trades that go wrong, {bad_trades_on_record} reach the record."
    seller = (
        "Of would-be bad apples {bad_apple_entry} enter. They are {bad_apple_share} of active sellers, and cheat in "
        "{bad_apple_cheating} of their trades. Each round {new_names} of sellers take a new name."
    )
    return {"buyer": buyer.format(**share), "seller": seller.format(**share)}
