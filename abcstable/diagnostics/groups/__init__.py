"""The checks of many groups."""
