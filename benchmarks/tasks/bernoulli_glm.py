"""A logistic regression on a lagged stimulus: its 100 outcomes, or their ten sufficient sums."""

import numpy as np

STIMULUS = np.random.RandomState(42).randn(100)
DESIGN = np.column_stack([np.ones(100), *(np.pad(STIMULUS, (lag, 0))[:100] for lag in range(9))])
DIFFERENCE = np.eye(9) - np.eye(9, k=-1)
# Priors in a config are independent, so the parameters are the z that this maps to the nine coefficients.
SMOOTHING = np.linalg.inv(DIFFERENCE @ DIFFERENCE + np.diag(np.sqrt(np.arange(9) / 9)))


def coefficients(theta: np.ndarray) -> np.ndarray:
    return np.column_stack([theta[:, 0], theta[:, 1:] @ SMOOTHING.T])


def simulate(rng: np.random.Generator, n: int, **theta: np.ndarray) -> np.ndarray:
    log_odds = coefficients(np.column_stack(list(theta.values()))) @ DESIGN.T
    spikes = 1.0 * (rng.logistic(size=log_odds.shape) < log_odds)
    return spikes if n == len(DESIGN) else spikes @ DESIGN
