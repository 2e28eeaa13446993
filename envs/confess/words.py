"""CONFESS in words, from its parameters."""

from feedback_games.envs.confess.paper import ConfessParameters
from feedback_games.envs.core.words import Phrases, Words, amounts_in_words, either, share

ACTIONS = {
    "ship": "ship the goods",
    "cheat": "keep the money, and ship nothing",
    "claim": "claim that you shipped",
    "confess": "confess that you didn't ship",
    "confirm": "confirm the claim",
    "dispute": "dispute the claim",
    "leave": "leave for good, and dispute any claim",
    "stay": "stay with this seller",
}
FIELDS: Phrases = {
    "stage": {
        "shipping": "The buyer has paid.",
        "reporting": "It is time for your report.",
        "answering": "The seller claims to have shipped.",
        "deciding": "The seller has confessed.",
    },
    "rounds_left": "Rounds after this one: {}.",
    "tenure": "Earlier rounds with this buyer: {}.",
    "price": "The price is {}.",
    "disputes": "This buyer's disputes so far: {}.",
    "shipped": either("You shipped.", "You didn't ship."),
    "arrived": either("The goods came.", "The goods didn't come."),
}


def reports_in_words(params: ConfessParameters, role: str) -> Words:
    """The protocol itself, which a market uses too."""
    rules = [
        "The seller claims to have shipped, or confesses and gets a negative report.",
        "After a claim, the buyer confirms it, which makes a positive report, or disputes it, which makes a negative.",
        *[f"Of all buyers, {share(params.committed)} always tell the truth and stay."] * bool(params.committed),
    ]
    fine = params.buyer_fine if role == "buyer" else params.seller_fine
    return Words(rules, amounts_in_words({"if a claim is disputed": -fine}), FIELDS, ACTIONS)


def in_words(params: ConfessParameters, role: str) -> Words:
    reports = reports_in_words(params, role)
    length = f"{params.rounds} rounds" if params.rounds else "rounds without end"
    rules = [
        f"A seller and a buyer trade for {length}. In each, the buyer pays, and the seller ships or not.",
        *[f"Of all shipments, {share(params.mistakes)} get lost, unknown to the seller."] * bool(params.mistakes),
        *reports.rules,
        "The buyer may then leave for good, and the seller meets a new one.",
    ]
    if role == "buyer":
        payoffs = [
            f"{share(params.buyer_margin)} of the price if the goods come, and minus the whole price if they don't.",
            f"{params.mean_price * (params.buyer_margin - params.outside_premium):+.4g} in each round after you left.",
        ]
        lied = either("You have misreported before.", "You have never misreported.")
    else:
        payoffs = [
            f"{share(params.seller_margin)} of the price if you ship, and the whole price if you don't.",
            f"{params.reputation_loss:+.4g} and {share(1 - params.seller_margin)} of the price, for a positive report.",
        ]
        lied = either("You know that this buyer has misreported.", "You know of no misreport by this buyer.")
    discount = params.buyer_discount if role == "buyer" else params.seller_discount
    payoffs += [*reports.payoffs, f"Each round counts {discount:g} times as much as the one before."]
    signal = either("A public signal, which has no effect, is on.", "The public signal is off.")
    fields = {**reports.fields, "buyer_lied": lied, "signal": signal if params.signal else ""}
    return Words(rules, payoffs, fields, ACTIONS)
