"""Choosing a rule for `career`: comparing rules, searching for one, and changing from one to another."""
