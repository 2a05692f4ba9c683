"""Checks that find how the data were measured, where the config does not say."""
