"""`rvs`, `logpdf` and `cdf`, as a user's model calls them."""

import numpy as np
import pytest
from scipy.stats import levy_stable

import abcstable
from abcstable.errors import InputError

ALPHAS, DRAWS = np.array([0.3, 0.8, 0.999, 1, 1.001, 1.5, 2]), 40_000


def characteristic(t, alpha, beta, gamma, delta, parameterization):
    """For t > 0, as Nolan (2020) defines the two."""
    is_s0 = parameterization == "S0"
    if alpha == 1:
        skew = -2 / np.pi * np.log(gamma * t if is_s0 else t)
    else:
        skew = np.tan(np.pi * alpha / 2) * (1 - is_s0 * (gamma * t) ** (1 - alpha))
    return np.exp(-((gamma * t) ** alpha) * (1 - 1j * beta * skew) + 1j * delta * t)


@pytest.mark.parametrize("parameterization", ["S0", "S1"])
def test_draws_have_the_characteristic_function(parameterization):
    draws = abcstable.rvs(ALPHAS[:, None], 0.7, 2.5, -1, (ALPHAS.size, DRAWS), 0, parameterization)
    for alpha, x in zip(ALPHAS, draws, strict=True):
        for t in (0.05, 0.2, 0.5):
            exact = characteristic(t, alpha, 0.7, 2.5, -1, parameterization)
            assert abs(np.exp(1j * t * x).mean() - exact) < 3.5 / DRAWS**0.5


@pytest.mark.parametrize("parameterization", ["S0", "S1"])
def test_the_density_and_the_cdf_are_scipys(parameterization, monkeypatch):
    monkeypatch.setattr(levy_stable, "parameterization", parameterization)
    x, alpha, beta = (
        np.array([-9.0, -0.7, 1.9, 30]),
        np.array([[0.6], [1.0], [1.4], [1.4], [2]]),
        np.array([[0.5], [0.5], [0], [-0.8], [0]]),
    )
    arguments = x, alpha, beta, 2.0, 0.3
    exact = np.array([np.log(levy_stable.pdf(x, a, b, 0.3, 2.0)) for a, b in np.hstack([alpha, beta])])
    assert abcstable.logpdf(*arguments, parameterization) == pytest.approx(exact, abs=2e-4)
    exact = np.array([levy_stable.cdf(x, a, b, 0.3, 2.0) for a, b in np.hstack([alpha, beta])])
    assert abcstable.cdf(*arguments, parameterization) == pytest.approx(exact, abs=1e-5)


def test_shapes_and_seeds_are_as_in_numpy():
    assert isinstance(abcstable.rvs(1.5), float)
    assert isinstance(abcstable.logpdf(0, 1.5), float)
    assert abcstable.cdf([[0, 1]], 1.5, delta=[[0], [1], [2]]).shape == (3, 2)
    assert abcstable.cdf([], 1.5).shape == (0,)
    assert np.unique(abcstable.rvs(1.5, gamma=[1, 1, 1])).size == 3
    assert np.array_equal(*(abcstable.rvs(1.5, size=4, rng=np.random.default_rng(1)) for _ in range(2)))


@pytest.mark.parametrize(
    ("call", "said"),
    [
        (lambda: abcstable.rvs([1.5, 2.5]), "alpha must be between 0.1 and 2, not 2.5"),
        (lambda: abcstable.logpdf(0, 0.2), "alpha must be between 0.3 and 2"),
        (lambda: abcstable.cdf(0, 1.5, gamma=np.nan), "gamma must be"),
        (lambda: abcstable.rvs([1.5, 1.6], size=(2, 5)), "give them as alpha"),
        (lambda: abcstable.rvs(1.5, parameterization="S2"), "S0 or S1"),
    ],
)
def test_bad_arguments_are_named(call, said):
    with pytest.raises(InputError, match=said):
        call()
