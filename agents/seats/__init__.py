"""Policies in the seats of an environment, and one seat as a Gymnasium or Stable-Baselines3 environment."""
