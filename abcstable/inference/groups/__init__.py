"""Inference for many groups: one training for those that are alike, and a hierarchy over them all."""
