"""The stable quantile function."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from yardsticks import shared

from abcstable.errors import InputError
from abcstable.stable.density import cdf, quantile, survival
from abcstable.stable.law import StableLaw

TAILS = np.geomspace(1e-8, 0.5, 150)


@pytest.mark.slow
@given(st.floats(0.3, 2) | st.sampled_from([1.0, 1.999]), st.floats(-1, 1) | st.just(0.99))
def test_it_inverts_the_cdf_in_both_tails(alpha, beta):
    law = StableLaw(alpha, beta, 2, -1, "S0")
    assert cdf(law, quantile(law, TAILS)) == pytest.approx(TAILS, rel=1e-6, abs=0)
    assert survival(law, quantile(law, 1 - TAILS)) == pytest.approx(TAILS, rel=1e-6, abs=0)


@pytest.mark.parametrize(
    ("law", "known"),
    [
        (StableLaw(2, 0.5, 3, 1), stats.norm(1, 3 * 2**0.5)),
        (StableLaw(1, 0, 3, 1), stats.cauchy(1, 3)),
        (StableLaw(0.5, 1, 3, 1), stats.levy(1, 3)),
    ],
)
def test_closed_forms_with_the_ends_of_the_support(law, known):
    p = np.array([[0, 1e-12, 1e-3, 0.3], [0.5, 0.9, 1 - 1e-7, 1]])
    assert quantile(law, p) == pytest.approx(known.ppf(p), rel=1e-5)
    assert quantile(law, 0.9) == pytest.approx(known.ppf(0.9), rel=1e-5)


@pytest.mark.slow
def test_nolans_table():
    x, p, alphas, betas, _ = np.load(shared("data/stable-Z1-cdf-sample-data.npy")).T
    usable = (alphas >= 0.3) & (alphas != 1) & (p > 0.005) & (p < 0.995)  # at α = 1 the table has errors
    for alpha, beta in set(zip(alphas[usable], betas[usable], strict=True)):
        rows = usable & (alphas == alpha) & (betas == beta)
        assert quantile(StableLaw(alpha, beta), p[rows]) == pytest.approx(x[rows], rel=1e-4, abs=1e-4)


def test_what_is_no_probability():
    assert np.isnan(quantile(StableLaw(1.5), np.nan))
    with pytest.raises(InputError, match="between 0 and 1, not 5"):
        quantile(StableLaw(1.5), np.array([0.5, 5]))
