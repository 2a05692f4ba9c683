"""The chance that a stable autoregression stays within bounds, and its paths if it does."""
