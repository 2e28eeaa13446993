"""Fitting the rating game's motives to data, by the likelihood of its logit equilibria."""
