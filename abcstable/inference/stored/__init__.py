"""Inference from a fixed table of simulations, which was made elsewhere."""
