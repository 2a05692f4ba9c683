"""Experiments: settings and data in, folders of results out."""
