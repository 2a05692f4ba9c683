"""Adaptive importance sampling on an exact likelihood, starting from the mode."""
