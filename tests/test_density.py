from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, special, stats
from yardsticks import shared

from abcstable.errors import InputError
from abcstable.stable.density import cdf, logpdf, pdf, survival
from abcstable.stable.law import StableLaw


def cdf_at_alpha_one(x, beta):
    """Gil-Pelaez inversion of the characteristic function."""

    def integrand(t):
        return np.exp(-t) * np.sin(t * x + 2 / np.pi * beta * t * np.log(t)) / t

    edges = np.concatenate([[0], np.geomspace(1e-9, 0.1, 12), np.linspace(0.2, 25, 250)])
    return 0.5 + sum(integrate.fixed_quad(integrand, a, b, n=40)[0] for a, b in pairwise(edges)) / np.pi


def test_nolans_cdf_table():
    x, expected, alpha, beta, _ = np.load(shared("data/stable-Z1-cdf-sample-data.npy")).reshape(-1, 5).T
    for a, b in {(a, b) for a, b in zip(alpha, beta, strict=True) if a >= 0.5}:
        rows = (alpha == a) & (beta == b)
        ours = cdf(StableLaw(a, b), x[rows])
        differs = np.abs(ours - expected[rows]) > 1e-6
        # At α = 1 a few of the table's own entries are out by up to 3e-4; direct inversion sides with us.
        assert a == 1 or not differs.any()
        assert ours == pytest.approx(expected[rows], abs=3e-4)
        assert ours[differs] == pytest.approx(
            [cdf_at_alpha_one(value, b) for value in x[rows][differs]], abs=1e-6
        )


def test_nolans_location_scale_table():
    table = np.load(shared("data/stable-loc-scale-sample-data.npy"))
    for row in table[table["alpha"] >= 0.5]:
        law = StableLaw(row["alpha"], row["beta"], row["gamma"], row["delta"], f"S{row['param']}")
        assert pdf(law, row["x"]) == pytest.approx(row["pdf"], rel=2e-5)
        assert cdf(law, row["x"]) == pytest.approx(row["cdf"], abs=1e-6)


@pytest.mark.parametrize("alpha", [0.5, 0.7, 0.95, 0.99, 1.01, 1.1, 1.5, 1.9, 1.999])
@pytest.mark.parametrize("beta", [-1, -0.3, 0, 0.9])
def test_log_density_agrees_with_scipy(alpha, beta):
    law = StableLaw(alpha, beta)
    x = law.location + np.array([-80, -11, -2.2, -0.9, -0.2, 0.3, 1.1, 2.4, 7, 60])
    expected = stats.levy_stable.logpdf(x, alpha, beta)
    reliable = expected > -20
    assert logpdf(law, x)[reliable] == pytest.approx(expected[reliable], abs=1e-3)


@pytest.mark.parametrize("beta", [0.3, -1])
def test_alpha_one(beta):
    x = np.array([-30, -2, 0, 0.5, 3, 40])
    assert cdf(StableLaw(1, beta), x) == pytest.approx(
        [cdf_at_alpha_one(value, beta) for value in x], abs=1e-6
    )


@pytest.mark.parametrize(
    ("law", "known"),
    [
        (StableLaw(2, 0.5, 3, 1), stats.norm(1, 3 * 2**0.5)),
        (StableLaw(1, 0, 3, 1), stats.cauchy(1, 3)),
        (StableLaw(0.5, 1, 3, 1), stats.levy(1, 3)),
    ],
)
def test_closed_forms(law, known):
    x = known.ppf(np.concatenate([[1e-30, 1e-8], np.linspace(0.001, 0.999, 2000), [1 - 1e-8]]))
    assert logpdf(law, x) == pytest.approx(known.logpdf(x), abs=1e-3)
    assert cdf(law, x) == pytest.approx(known.cdf(x), rel=1e-3)


@pytest.mark.parametrize("alpha", [0.5, 1.0, 1.3, 1.99])
def test_far_tails_follow_the_power_law(alpha):
    x, law = np.array([1e12, 1e30]), StableLaw(alpha, 0.4)
    constant = special.gamma(alpha) * np.sin(np.pi * alpha / 2) / np.pi
    assert survival(law, x) == pytest.approx(1.4 * constant * x**-alpha, rel=1e-3, abs=0)
    assert pdf(law, -x) == pytest.approx(0.6 * alpha * constant * x ** (-alpha - 1), rel=1e-3, abs=0)


def test_reported_cases():
    assert pdf(StableLaw(1.025), -0.015) == pytest.approx(0.315, abs=5e-4)
    assert pdf(StableLaw(1.5, 0, 2), 0) == pytest.approx(0.14368, abs=5e-6)


def test_outside_the_support():
    assert pdf(StableLaw(0.7, 1), np.array([-3, -np.inf, np.inf])).tolist() == [0, 0, 0]
    assert cdf(StableLaw(0.7, 1), np.array([-3, -np.inf, np.inf])).tolist() == [0, 0, 1]


def test_unsupported_alpha_is_refused():
    with pytest.raises(InputError, match=r"from 0\.3 to 2"):
        logpdf(StableLaw(0.2), 0)


@given(st.floats(0.5, 2) | st.just(1.0), st.floats(-1, 1))
def test_density_integrates_to_the_cdf(alpha, beta):
    law, u = StableLaw(alpha, beta, parameterization="S0"), np.linspace(-3, 3, 3001)
    mass = integrate.simpson(pdf(law, np.sinh(u)) * np.cosh(u), x=u)
    assert mass == pytest.approx(np.diff(cdf(law, np.sinh(u[[0, -1]])))[0], abs=1e-4)
