"""`reform`, with its result and the market that it follows."""
