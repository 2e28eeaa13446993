"""Ways to find equilibria."""
