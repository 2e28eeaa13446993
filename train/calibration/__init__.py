"""`calibrate`: from ratings to fitted motives."""
