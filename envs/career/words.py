"""`career` in words, around those of its protocol."""

from feedback_games.envs.career.protocol import CareerParameters
from feedback_games.envs.core.bidding import BID_PAYOFF
from feedback_games.envs.core.words import Phrases, Words, amounts_in_words, either, share

ACTIONS = {
    "carry_on": "leave your record as it is",
    "false_trade": "buy a positive rating from a friend",
    "new_name": "take a new name, with a blank record",
    "deliver": "deliver the goods",
    "cheat": "keep the money, and deliver nothing",
}
FIELDS: Phrases = {
    "phase": {"preparing": "", "terms": "", "bidding": "", "delivering": "The buyer has paid.", "feedback": ""},
    "positives": "Positives on the seller's record: {}.",
    "negatives": "Negatives: {}.",
    "retaliated": either("The seller answered the last negative in kind.", "The seller let the last negative pass."),
    "terms": {
        **dict.fromkeys(("ordinary", "plain"), ""),
        "list": "The listing has no rebate.",
        "list_with_rebate": "The listing has a rebate.",
        "automatic": "The listing says that the seller rates positive on payment.",
        "imitator": "The listing says that the seller answers in kind.",
    },
    "bad_apple": either("You are able to cheat.", "You aren't able to cheat."),
    "delivery_cost": "Delivering would cost you {}.",
    "cheated": either("You cheated this buyer.", "You delivered."),
    "went_wrong": either("You got no sound goods.", "You got sound goods."),
}


def in_words(params: CareerParameters, role: str, feedback: Words, pays_buyers: bool) -> Words:
    rules = [
        "One seller meets a new buyer in each round. She sees his record, and bids a price, which is paid.",
        f"Sound goods are worth 1, and others 0. Of all sellers, {share(params.bad_apples)} are able to cheat, and so",
        "to save the cost of delivering. Buyers can't see who is.",
        f"Of all deliveries, {share(params.accidents)} go wrong anyway.",
        *["Any money that the buyer gets or pays in feedback is part of what the goods are worth."] * pays_buyers,
        *["Before a round, the seller may buy a positive rating."] * (params.fake_cost is not None),
        *["Before a round, the seller may pay for a new name, with a blank record."] * (params.name_fee is not None),
        *feedback.rules,
        f"The record holds up to {params.memory} marks that feedback gave him. Once it is full, a new one replaces one",
        "at random.",
        *["It also shows whether he answered his last negative with a negative."] * params.answers,
    ]
    sellers = [
        "The price of each sale.",
        f"Minus the cost of delivering, which varies up to {params.highest_cost:g}.",
        *amounts_in_words({"for a bought rating": -(params.fake_cost or 0), "for a new name": -(params.name_fee or 0)}),
    ]
    payoffs = [BID_PAYOFF, *feedback.payoffs] if role == "buyer" else [*sellers, *feedback.payoffs]
    stone = "if you got no sound goods from a seller with a negative, and no negative of yours stands"
    payoffs += amounts_in_words({stone: -params.stoning * (role == "buyer")})
    payoffs += [f"After each round you stay with a chance of {share(params.patience)}."] * (role == "seller")
    return Words(rules, payoffs, {**FIELDS, **feedback.fields}, {**ACTIONS, **feedback.actions})
