"""Priors: the distributions, the joint prior, and transforms of its parameters."""
