"""Named sets of motives."""

# The closest fit that `feedback-games calibrate` has found. Others fit as well: see docs/calibration.md.
EBAY_1999 = {
    "buyer_gain": 0.698754,
    "seller_gain": 0.885481,
    "buyer_loss": 2.35208,
    "seller_loss": 0.34049,
    "cost": 0.0744201,
    "busy_cost": 0.616226,
    "delay": 0.024948,
    "voice": 0.503576,
    "lie": 0.0931197,
    "reciprocity": 0.167558,
    "buyer_satisfied": 0.512729,
    "seller_satisfied": 0.970446,
    "botched": 0.0272459,
    "buyer_reciprocators": 0.131018,
    "seller_reciprocators": 0.700543,
    "buyer_busy": 0.99349,
    "seller_busy": 0.613895,
}

MOTIVES: dict[str, dict[str, float]] = {"default": {}, "ebay_1999": EBAY_1999}
