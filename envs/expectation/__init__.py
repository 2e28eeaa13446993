"""Expectation submission (Yang, Zhu and Zhang)."""
