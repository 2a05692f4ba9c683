"""Checks that look for whatever the data have and data drawn from the fit lack, and name it in words."""
