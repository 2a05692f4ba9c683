"""Estimators of the likelihood, fitted to simulations. They take the data as an argument.

A fitted one is a NamedTuple of arrays, which `storage.save_record` writes and `load_record` reads.
"""
