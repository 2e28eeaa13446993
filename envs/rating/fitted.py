"""Named sets of motives."""

# The best fit that `feedback-games calibrate` finds at its defaults. Others fit as well: see docs/calibration.md.
EBAY_1999 = {
    "buyer_gain": 1.51914,
    "seller_gain": 1.55138,
    "buyer_loss": 3.1708,
    "seller_loss": 0.285636,
    "cost": 0.0258334,
    "busy_cost": 0.803344,
    "delay": 0.00203228,
    "voice": 0.495047,
    "lie": 0.25866,
    "reciprocity": 0.33977,
    "buyer_satisfied": 0.512777,
    "seller_satisfied": 0.9708,
    "botched": 0.0269093,
    "buyer_reciprocators": 0.124602,
    "seller_reciprocators": 0.700575,
    "buyer_busy": 0.993371,
    "seller_busy": 0.614178,
}

MOTIVES: dict[str, dict[str, float]] = {"default": {}, "ebay_1999": EBAY_1999}
