"""`rebate` and `effort` in words, from their parameters."""

from feedback_games.envs.core.bidding import BID_PAYOFF
from feedback_games.envs.core.words import Phrases, Words, amounts_in_words, either, share
from feedback_games.envs.rebate.paper import ListingParameters

ACTIONS = {
    "keep_name": "keep your name and record",
    "new_name": "take a new name, with a blank record",
    "list": "offer the item without a rebate",
    "list_with_rebate": "offer the item with a rebate",
    "abstain": "keep the item",
    "work": "work, so that quality is high",
    "shirk": "don't work, so that quality is low",
    "report": "report the quality",
    "stay_silent": "don't report",
}


def reports_in_words(params: ListingParameters, role: str) -> Words:
    """The protocol itself, which a market uses too."""
    may = "must" if params.must_report else "may"
    rules = [f"After the sale the buyer {may} report the quality, always truthfully."]
    rules += [f"A listing may offer a rebate of {params.rebate_paid:g} for any report."] * params.rebates
    rebate = params.rebate_paid * params.rebates
    buyers = {
        "if you report high quality": -params.cost_of_report(True),
        "if you report low quality": -params.cost_of_report(False),
        "if you report, and a rebate was offered": rebate,
    }
    amounts = buyers if role == "buyer" else {"if you offered a rebate, and the buyer reports": -rebate}
    fields: Phrases = {
        "stage": "",
        "period": "It is period {}.",
        "good_reports": "Good reports on the seller: {}.",
        "bad_reports": "Bad reports: {}.",
        "rebate_offered": either("A rebate is offered.", "No rebate is offered." * params.rebates),
        "good": either("You are a good seller.", "You are a bad seller."),
        "high_quality": either("The quality was high.", "The quality was low."),
    }
    return Words(rules, amounts_in_words(amounts), fields, ACTIONS)


def in_words(params: ListingParameters, role: str, quality: str, effort_cost: float = 0) -> Words:
    reports = reports_in_words(params, role)
    rules = [
        f"One seller meets a new buyer in each of the periods 0 to {params.periods - 1}.",
        f"The seller is good with a chance of {share(params.prior)} and otherwise bad, which buyers can't see.",
        quality,
        "The buyer sees the reports on the seller so far, and bids a price, which is paid.",
        f"High quality is worth 1 and low quality 0{', plus what a rebate leaves after a report' * params.rebates}.",
        *reports.rules,
        *["The seller may pay for a new name, with a blank record."] * (params.identity_fee is not None),
    ]
    if role == "buyer":
        return reports._replace(rules=rules, payoffs=[BID_PAYOFF, *reports.payoffs])
    amounts = {
        "if you are bad, and work": -effort_cost,
        "if you are good, and keep the item": params.reservation_price,
        "for a new name": -(params.identity_fee or 0),
    }
    payoffs = ["The price of each sale.", *reports.payoffs, *amounts_in_words(amounts)]
    payoffs.append(f"Each period counts {params.discount:g} times as much as the one before.")
    return reports._replace(rules=rules, payoffs=payoffs)
