"""What a contest between models is given and gives. `contest.py` holds it, and is slow to import."""

from typing import NamedTuple

import numpy as np

from abcstable.arrays import Floats
from abcstable.inference.problem import Problem
from abcstable.inference.weights import Weights

SIMULATIONS = 20_000  # of each model. It was tuned on the benchmark `rivals`.


class Rival(NamedTuple):
    problem: Problem
    theta: Floats  # draws from its posterior
    weights: Weights
    is_exact: bool = False


class Difference(NamedTuple):
    """A feature that tells the models apart."""

    name: str
    bits: float
    shares_below: list[float]  # for each model, of its simulations, those below the data's value


class Odds(NamedTuple):
    log_evidence: Floats  # of each model, up to a constant that they share
    errors: Floats
    differences: list[Difference]


def probabilities(log_evidence: Floats, errors: Floats) -> tuple[Floats, Floats]:
    """At even prior odds; and their errors, from those of the logs."""
    shares = np.exp(log_evidence - np.logaddexp.reduce(log_evidence))
    slopes = np.diag(shares) - np.outer(shares, shares)
    return shares, np.sqrt(slopes**2 @ np.minimum(errors, 1e3) ** 2).clip(0, 0.5)
