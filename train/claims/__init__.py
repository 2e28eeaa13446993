"""The papers' claims: how they are stated, tested and reported."""
