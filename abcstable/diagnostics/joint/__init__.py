"""Checks of a fit to several columns."""
