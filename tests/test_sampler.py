import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.special import factorial, gamma
from yardsticks import assert_cdf, scipy_sample, shared

from abcstable.errors import InputError
from abcstable.stable.blocks import BLOCK_VALUES, draw_blocks
from abcstable.stable.cms import draw, standard_s0
from abcstable.stable.estimate import point_estimate, rough_errors
from abcstable.stable.law import StableLaw, convert

N = 100_000
LEVELS = np.linspace(0.02, 0.98, 25)
alphas = st.floats(0.1, 2) | st.sampled_from([0.1, 1.0, 1 + 1e-12, 1 - 1e-9, 0.995, 2.0])
betas = st.floats(-1, 1) | st.sampled_from([-1.0, 0.0, 1.0])


def float64(law, n=N, seed=1):
    return draw(law, n, np.random.default_rng(seed))


def float32(law, n=N, seed=1):
    theta = np.array([[law.alpha, law.beta, law.gamma, law.location]])
    return next(draw_blocks(theta, n, np.random.SFC64(seed)))[0].astype(float)


both_paths = pytest.mark.parametrize("sampler", [float64, float32])


@pytest.mark.slow
@both_paths
def test_nolans_table(sampler):
    x, cdf, alpha, beta, _ = np.load(shared("data/stable-Z1-cdf-sample-data.npy")).reshape(-1, 5).T
    grid = sorted({(a, b) for a, b in zip(alpha, beta, strict=True) if a >= 0.2})
    assert len(grid) > 150
    for seed, (a, b) in enumerate(grid):
        rows = (alpha == a) & (beta == b)
        assert_cdf(sampler(StableLaw(a, b), seed=seed), x[rows], cdf[rows])


@both_paths
@pytest.mark.parametrize("alpha", [0.2, 0.44, 0.46, 0.8, 0.99, 1.0, 1.005, 1.3, 1.95])
@pytest.mark.parametrize("beta", [-1.0, 0.0, 0.6])
def test_against_scipys_sampler(sampler, alpha, beta):
    assert (
        stats.ks_2samp(sampler(StableLaw(alpha, beta), 30_000), scipy_sample(alpha, beta, n=30_000)).pvalue
        > 1e-5
    )


@both_paths
@pytest.mark.parametrize("beta", [0.5, 1.0, -1.0])
@pytest.mark.parametrize("form", ["S0", "S1"])
def test_alpha_one_follows_its_characteristic_function(sampler, beta, form):
    draws, t = sampler(StableLaw(1, beta, 3, 1, form)), np.array([0.05, 0.2, 0.5])
    log_term = np.log(t) if form == "S1" else np.log(3 * t)
    expected = np.exp(1j * t - 3 * t * (1 + 1j * beta * 2 / np.pi * log_term))
    assert np.abs(np.exp(1j * np.outer(t, draws)).mean(axis=1) - expected).max() < 5 / np.sqrt(N)


@pytest.mark.parametrize("beta", [0.5, 1.0, -1.0])
def test_parameterizations_differ_by_the_log_term_at_alpha_one(beta):
    gap = float64(StableLaw(1, beta, 3, 1, "S1"), 100) - float64(StableLaw(1, beta, 3, 1, "S0"), 100)
    assert gap == pytest.approx(2 / np.pi * beta * 3 * np.log(3))


@pytest.mark.parametrize("alpha", [1 - 1e-12, 1 + 1e-12])
def test_s0_is_continuous_at_alpha_one(alpha):
    near, at = (float64(StableLaw(a, 0.7, parameterization="S0"), 1000) for a in (alpha, 1))
    assert near == pytest.approx(at, rel=1e-9, abs=1e-9)


@both_paths
@pytest.mark.parametrize("beta", [-1, 0, 0.4])
def test_alpha_two_is_normal(sampler, beta):
    assert_cdf(sampler(StableLaw(2, beta, 5, 100)), stats.norm(100, 5 * 2**0.5).ppf(LEVELS), LEVELS)


@both_paths
def test_levy_law(sampler):
    draws = sampler(StableLaw(0.5, 1, 2, 3))
    assert draws.min() > 3
    assert_cdf(draws, stats.levy(3, 2).ppf(LEVELS), LEVELS)


@both_paths
def test_smallest_alpha(sampler):
    draws = sampler(StableLaw(0.1, 0.0))
    x = np.array([-1e12, -1e5, -10, -0.1, 0.1, 10, 1e5, 1e12])
    k = np.arange(1, 60)[:, None]  # for α < 1 the tail series converges everywhere
    tail = (
        (-1.0) ** (k + 1) * gamma(0.1 * k) / factorial(k) * np.sin(0.05 * np.pi * k) * np.abs(x) ** (-0.1 * k)
    ).sum(0) / np.pi
    assert np.isfinite(draws).all()
    assert_cdf(draws, x, np.where(x < 0, tail, 1 - tail))


@pytest.mark.parametrize(
    ("theta", "phrase"),
    [
        ((0.05, 0, 1, 0), "alpha must be between 0.1 and 2"),
        ((2.5, 0, 1, 0), "alpha must be between 0.1 and 2"),
        ((1.5, 1.1, 1, 0), "beta must be between -1 and 1"),
        ((1.5, 0, 0, 0), "gamma must be a finite number above 0"),
        ((1.5, 0, 1, np.nan), "delta must be"),
    ],
)
def test_out_of_range_is_refused(theta, phrase):
    with pytest.raises(InputError, match=phrase):
        StableLaw(*theta)


def test_blocks_give_each_row_its_own_law():
    theta = np.tile([[2, 0, 1, 5], [0.3, 1, 1, -9], [1, 0, 2, 0]], (30, 1)).astype(float)
    rows = np.concatenate([block.copy() for block in draw_blocks(theta, 4000, np.random.SFC64(1))])
    assert_cdf(rows[0::3].ravel(), stats.norm(5, 2**0.5).ppf(LEVELS), LEVELS)
    assert_cdf(rows[2::3].ravel(), stats.cauchy(0, 2).ppf(LEVELS), LEVELS)


def test_a_row_longer_than_a_block():
    assert_cdf(float32(StableLaw(1, 0), 2 * BLOCK_VALUES + 7), stats.cauchy.ppf(LEVELS), LEVELS)


@given(alphas, betas)
def test_draws_are_finite_and_follow_the_characteristic_function(alpha, beta):
    law, t = StableLaw(alpha, beta, 2, -1, "S0"), np.array([-0.4, 0.1, 0.7])
    for sampler in (float64, float32):
        draws = sampler(law, 10_000)
        assert np.abs(np.exp(1j * np.outer(t, draws)).mean(axis=1) - law.characteristic(t)).max() < 5 / 100


@given(alphas, betas, st.floats(-1.57, 1.57), st.floats(1e-6, 30))
def test_mirroring_beta_and_the_angle_negates_the_value(alpha, beta, angle, exponential):
    mirrored = standard_s0(alpha, -beta, np.array(-angle), exponential)
    assert standard_s0(alpha, beta, np.array(angle), exponential) == pytest.approx(-mirrored)


@given(st.floats(0.1, 0.99) | st.floats(1.01, 2) | st.just(1.0), betas, st.floats(1e-3, 1e3))
def test_conversion_round_trips(alpha, beta, gamma):
    theta = np.array([alpha, beta, gamma, 3.0])
    assert convert(convert(theta, "S1", "S0"), "S0", "S1") == pytest.approx(theta)


@pytest.mark.parametrize(("alpha", "beta"), [(0.4, 0.5), (1.1, -0.6), (1.7, 0.9)])
def test_point_estimate(alpha, beta):
    truth = convert(np.array([alpha, beta, 3.0, 7.0]), "S1", "S0")
    estimate = point_estimate(scipy_sample(alpha, beta, 3, 7, n=4000))
    assert np.all(np.abs(estimate - truth) < 5 * rough_errors(truth, 4000))
