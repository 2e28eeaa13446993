"""A rating game's rules in a few sentences, from its parameters."""

from collections.abc import Iterator

from feedback_games.envs.core.rules import BUYER, SELLER
from feedback_games.envs.rating.motives import reward
from feedback_games.envs.rating.protocol import ProtocolParameters
from feedback_games.envs.rating.rules import RatingGame

REVEALS = {
    "open": "Each side sees the other's rating at once.",
    "sealed": "Each side is told when the other has rated, but not how, until {}.",
    "blind": "Neither side hears anything of the other's rating until {}.",
}


def rules_in_words(rules: RatingGame) -> str:
    sentences = list(protocol_in_words(rules.params))
    for side, role in ((BUYER, "buyer"), (SELLER, "seller")):
        sentences += [f"The {role} is paid {paid:g} for a rating."] if (paid := reward(rules.params, side)) else []
    if type(rules) is not RatingGame:
        sentences.append(f"{type(rules).__name__} then changes these rules in its own code.")
    return " ".join(sentences)


def protocol_in_words(params: ProtocolParameters) -> Iterator[str]:
    until = "both have rated or time is up" if params.unveil == "both" else "time is up"
    yield REVEALS[params.reveal].format(until) if params.seller_rates else "Only the buyer rates."
    if params.seller_rates and params.reveal != "blind":
        extends = params.ending == "extend"
        yield "There is always time to answer." if extends else "A rating at the last minute can't be answered."
    if params.neutral:
        yield "A rating may be neutral."
    if params.stars:
        yield "A buyer who rates may add 1 to 5 stars, which the seller never sees."
    if params.withdrawal:
        yield "If a rating isn't positive, the two may afterwards agree to void both."
    if params.mandatory:
        yield "Rating is mandatory."
    if params.closing:
        yield f"While nobody has rated, the window closes early with a chance of {params.closing:g} in each period."
    if params.automatic:
        yield f"A share of {params.automatic:g} of sellers rates positive automatically, on payment."
    if params.imitators:
        yield f"A share of {params.imitators:g} of sellers never rates first, and answers in kind."
