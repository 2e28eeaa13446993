"""The market's phases, actions, values and bands, which its definition, engine and scripts share."""

ENTERING, NAMING, SHOPPING, SERVING, OFFERING, FEEDBACK = range(6)
PHASES = ("entering", "naming", "shopping", "serving", "offering", "feedback")
# A row's number has up to six digits. Within a phase, each counts with a stride that `situations.SideRows` works out.
TYPE_DIGIT, SELLER_RECORD_DIGIT, BUYER_RECORD_DIGIT, TERMS_DIGIT, VALUE_DIGIT, FEEDBACK_DIGIT = DIGITS = range(6)
ACTIONS = ("enter", "stay_out", "keep_name", "new_name", "leave", "buy", "pass", "deliver", "cheat", "decline")
VALUES = (1.15, 1.25, 1.4, 1.6, 2.0, 3.0)  # what the goods may be worth to a buyer, at a price of 1
# A record shows as two bands: how many ratings it has at least, and what percentage are problems at most.
SELLER_BANDS = ((0, 1, 3, 10, 40), (0, 5, 12, 20, 35, 100))
BUYER_BANDS = ((0, 1, 5), (0, 25, 100))
PRICE = 1.0
