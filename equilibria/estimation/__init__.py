"""Fitting the rating game's motives to data."""
