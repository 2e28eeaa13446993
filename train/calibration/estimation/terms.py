"""What reports must know of a fit. They import it without Numba."""

# A few periods are a rough picture of real time, so the model is trusted less on order, and least on timing.
MODEL_ERRORS = (0.02, 0.1, 0.5)
IF_RATED = "_if_rated"  # ends the name of a share of the rated trades
MEANINGS = {
    "buyer_rates": "trades that the buyer rates",
    "seller_rates": "trades that the seller rates",
    "both_rate": "trades that both rate",
    "buyer_earlier": "trades that the buyer rates first, or alone",
    "seller_earlier": "trades that the seller rates first, or alone",
    "buyer_positive": "buyers' ratings that are positive",
    "seller_positive": "sellers' ratings that are positive",
    "first_positive": "first ratings that are positive",
    "negative_answered": "buyers' first negatives that are answered in kind",
}


def meaning(name: str) -> str:
    return MEANINGS.get(name.removesuffix(IF_RATED), name) + ", among rated trades" * name.endswith(IF_RATED)
