"""The engine, filters and smoothers, against the closed forms of a linear Gaussian model."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from abcstable.sequential import (
    backward_paths,
    grid_filter,
    grid_log_likelihood,
    grid_smoother,
    particle_filter,
)
from abcstable.sequential.engine import SCHEMES, ancestors

STEPS, MEMORY = 25, 0.8
HIDDEN = MEMORY ** np.abs(np.arange(STEPS) - np.arange(STEPS)[:, None]) / (1 - MEMORY**2)
LAW = stats.multivariate_normal(cov=HIDDEN + np.eye(STEPS))
DATA = LAW.rvs(random_state=0)
GAIN = HIDDEN @ np.linalg.inv(LAW.cov)
SMOOTHED, SMOOTHED_SD = GAIN @ DATA, np.sqrt(np.diag(HIDDEN - GAIN @ HIDDEN))


class Linear:
    def initial(self, shape, rng):
        return rng.normal(0, HIDDEN[0, 0] ** 0.5, shape)

    def transition(self, states, rng):
        return rng.normal(MEMORY * states)

    def log_observation(self, value, states):
        return stats.norm.logpdf(value - states)


@pytest.mark.parametrize("threshold", [0.5, 1])
@pytest.mark.parametrize("scheme", SCHEMES)
def test_the_likelihood_estimate_is_unbiased_even_with_few_particles(scheme, threshold):
    options = {"systems": 2000, "resampling": scheme, "threshold": threshold}
    found = particle_filter(Linear(), DATA, 40, np.random.default_rng(0), **options)
    ratios = np.exp(found.log_total - LAW.logpdf(DATA))
    assert abs(ratios.mean() - 1) < 4 * stats.sem(ratios) < 0.2


def test_backward_paths_follow_the_smoothing_law_from_the_first_step():
    rng = np.random.default_rng(0)
    filtered = particle_filter(Linear(), DATA, 2000, rng, history=True)
    paths = backward_paths(filtered, lambda earlier, later: -((later - MEMORY * earlier) ** 2) / 2, 600, rng)
    error = np.sqrt(1 / 600 + 1 / filtered.ess.min())
    assert np.all(np.abs(paths.mean(axis=0) - SMOOTHED) < 4 * error * SMOOTHED_SD)
    assert paths.std(axis=0) == pytest.approx(SMOOTHED_SD, rel=4 * error)
    assert np.unique(paths[:, 0]).size > 300


def test_the_grid_is_exact():
    x, step = np.linspace(-10, 10, 51, retstep=True)
    initial = stats.norm.pdf(x, 0, HIDDEN[0, 0] ** 0.5)[None] * step
    transition, emissions = (
        stats.norm.pdf(x - MEMORY * x[:, None])[None] * step,
        stats.norm.pdf(DATA[:, None, None] - x),
    )
    assert grid_log_likelihood(initial, transition, emissions) == pytest.approx(LAW.logpdf(DATA))
    predicted, filtered, _ = map(np.array, zip(*grid_filter(initial, transition, emissions), strict=True))
    assert grid_smoother(predicted, filtered, transition)[:, 0] @ x == pytest.approx(SMOOTHED, abs=1e-6)


def test_a_system_that_dies_out_has_zero_likelihood_and_no_nan():
    class Walled(Linear):
        def log_observation(self, value, states):
            return np.where(states > value, 0.0, -np.inf)

    found = particle_filter(Walled(), np.array([0, 1e9, 0]), 50, np.random.default_rng(0), systems=2)
    assert np.isfinite(found.log_totals[0]).all()
    assert np.all(found.log_totals[1:] == -np.inf)
    assert not found.ess[1:].any()


@given(st.lists(st.just(0.0) | st.floats(1e-9, 1), max_size=12), st.sampled_from(list(SCHEMES)))
def test_copies_are_in_proportion_to_the_weights(sizes, scheme):
    weights = np.array([*sizes, 0.3, 0.0])
    chosen = ancestors(np.tile(weights, (400, 1)), 10, scheme, np.random.default_rng(0))
    shares = np.bincount(chosen.ravel(), minlength=weights.size) / 4000
    assert not shares[weights == 0].any()
    assert shares == pytest.approx(weights / weights.sum(), abs=5 * 0.5 / 4000**0.5)
