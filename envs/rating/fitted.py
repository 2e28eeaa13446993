"""Named sets of motives."""

# The best fit that `feedback-games calibrate` finds at its defaults. Others fit as well: see docs/calibration.md.
EBAY_1999 = {
    "buyer_gain": 0.538374,
    "seller_gain": 0.162228,
    "buyer_loss": 0.1,
    "seller_loss": 1.28532,
    "cost": 0.0159111,
    "busy_cost": 0.299335,
    "delay": 0.1,
    "voice": 0.282348,
    "lie": 0.306028,
    "reciprocity": 0.236635,
    "buyer_satisfied": 0.512773,
    "seller_satisfied": 0.970777,
    "botched": 0.026912,
    "buyer_reciprocators": 0.124584,
    "seller_reciprocators": 0.700592,
    "buyer_busy": 0.993355,
    "seller_busy": 0.614169,
}

MOTIVES: dict[str, dict[str, float]] = {"default": {}, "ebay_1999": EBAY_1999}
