"""The market's phases, actions, values and bands, which its definition, engine and scripts share."""

PHASES = ("entering", "naming", "shopping", "serving", "offering", "feedback")
ACTIONS = ("enter", "stay_out", "keep_name", "new_name", "leave", "buy", "pass", "deliver", "cheat", "decline")
VALUES = (1.15, 1.25, 1.4, 1.6, 2.0, 3.0)  # what the goods may be worth to a buyer, at a price of 1
# A record shows as two bands: how many ratings it has at least, and what percentage are problems at most.
SELLER_BANDS = ((0, 1, 3, 10, 40), (0, 5, 12, 20, 35, 100))
BUYER_BANDS = ((0, 1, 5), (0, 25, 100))
PRICE = 1.0
