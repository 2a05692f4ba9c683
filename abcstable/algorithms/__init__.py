"""Inference algorithms. Each is an options model with `init`, `step` and `posterior`."""
