"""Putting rows in time order, and telling series apart."""
