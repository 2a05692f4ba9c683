"""Our normal and χ² functions against SciPy's."""

import numpy as np
import pytest
from scipy import special

from abcstable.normal import chi_square_tail, normal_cdf, normal_quantile, normal_quantile_of_log


def test_the_cdf_keeps_its_digits_in_the_lower_tail():
    x = np.append(np.linspace(-37, 9, 2001), [-np.inf, np.inf, np.nan, 0])
    assert normal_cdf(x) == pytest.approx(special.ndtr(x), rel=1e-11, abs=0, nan_ok=True)
    assert normal_cdf(-1) == pytest.approx(special.ndtr(-1))


def test_the_quantile():
    p = np.concatenate([np.geomspace(1e-300, 0.5, 1000), np.linspace(0, 1, 1001), [1 - 1e-16, np.nan]])
    assert normal_quantile(p) == pytest.approx(special.ndtri(p), abs=1e-11, nan_ok=True)
    assert normal_quantile(0.975) == pytest.approx(1.959963984540054)


def test_the_quantile_of_a_log_reaches_past_the_smallest_float():
    near, far = -np.geomspace(0.1, 706, 500), -np.geomspace(707, 1e6, 500)
    assert normal_quantile_of_log(near) == pytest.approx(special.ndtri_exp(near), abs=1e-11)
    assert normal_quantile_of_log(far) == pytest.approx(special.ndtri_exp(far), rel=1e-5)


@pytest.mark.parametrize("degrees", [1, 2, 7, 10])
def test_the_chi_square_tail(degrees):
    for x in (0, 1e-9, 3, 40, 900):
        assert chi_square_tail(degrees, x) == pytest.approx(special.chdtrc(degrees, x), rel=1e-11, abs=0)
