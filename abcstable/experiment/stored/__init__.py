"""Runs whose model is a table of simulations that was made elsewhere."""
