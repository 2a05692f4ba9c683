"""Monte Carlo estimators of E[f(Y)] for a stable Y."""
