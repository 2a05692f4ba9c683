"""Diagnostics: arrays in, numbers and checks out."""
