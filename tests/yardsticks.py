"""What results are measured against. None of it comes from this package."""

import json
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

SHARED = Path(__file__).parents[2] / "shared"


def shared(path):
    if not (SHARED / path).exists():
        pytest.skip(f"the reference material in ../shared is absent ({path})")
    return SHARED / path


def reference(name):
    return json.loads(shared(f"reference/{name}.json").read_text())


def scipy_sample(alpha, beta, gamma=1.0, delta=0.0, n=500, seed=0):
    """In S1, from a sampler that is not ours."""
    return stats.levy_stable.rvs(alpha, beta, delta, gamma, size=n, random_state=seed)


def assert_cdf(draws, x, probabilities):
    """By the Dvoretzky-Kiefer-Wolfowitz bound, a right sampler fails this once in a million."""
    empirical = np.searchsorted(np.sort(draws), x, side="right") / draws.size
    assert np.abs(empirical - probabilities).max() < np.sqrt(np.log(2e6) / (2 * draws.size))
