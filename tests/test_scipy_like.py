"""`abcstable.levy_stable` beside SciPy's own."""

import pickle
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

from abcstable import levy_stable

SHAPES = [(0.2, 0.5), (0.5, -0.4), (0.8, 1), (1, 0), (1, 0.7), (1.3, -1), (1.8, 0.3), (2, 0)]


@pytest.mark.parametrize("parameterization", ["S0", "S1"])
@pytest.mark.parametrize(("alpha", "beta"), SHAPES)
def test_densities_and_tails_are_scipys(alpha, beta, parameterization, monkeypatch):
    for each in (levy_stable, stats.levy_stable):
        monkeypatch.setattr(each, "parameterization", parameterization)
    x, law = np.array([-9.0, -1.5, 2.2, 4.0, 11.0]), {"alpha": alpha, "beta": beta, "loc": 1, "scale": 3}
    frozen, below = levy_stable(**law), stats.levy_stable.cdf(x, **law)
    assert frozen.pdf(x) == pytest.approx(stats.levy_stable.pdf(x, **law), rel=1e-5, abs=1e-12)
    assert frozen.cdf(x) == pytest.approx(below, abs=1e-6)
    assert frozen.sf(x) == pytest.approx(1 - below, abs=1e-6)
    inside = below > 1e-6
    assert frozen.ppf(below[inside]) == pytest.approx(x[inside], rel=1e-3)
    assert frozen.isf(1 - below[inside]) == pytest.approx(x[inside], rel=1e-3)
    assert stats.kstest(frozen.rvs(3000, random_state=1), frozen.cdf).pvalue > 1e-3


def test_arguments_broadcast_and_bad_ones_give_nan():
    assert levy_stable.pdf([[0.0], [1.0]], [1.2, 1.7, 2.5], 0).shape == (2, 3)
    assert np.isnan(levy_stable.cdf(0, [2.5, 1.5, 1.5], [0, 2, 0], scale=[1, 1, -1])).all()
    assert levy_stable.rvs([1.2, 1.7], 0, 5, 2, size=(4, 2), random_state=0).shape == (4, 2)
    assert levy_stable.rvs(1.5, 0, 5, 2, 3, random_state=0).shape == (3,)
    assert np.ndim(levy_stable.rvs(1.5, 0)) == 0
    assert levy_stable.stats(2, 0, 3, 2) == (3, 8)
    assert levy_stable.mean(1.5, 0.5, loc=4) == 4
    assert pickle.loads(pickle.dumps(levy_stable(1, 0))).cdf(1) == pytest.approx(0.75)


@pytest.mark.parametrize(
    "truth", [(1.5, 0.5, 3, 2), (0.6, -0.3, 0, 1e-4), (1.95, 0, 1e6, 50), (0.8, 1, 0, 1)]
)
def test_no_optimiser_improves_on_fit(truth):
    x = stats.levy_stable.rvs(*truth, size=400, random_state=3)
    found = levy_stable.fit(x)
    polished = stats.rv_continuous.fit(levy_stable, x, *found[:2], loc=found[2], scale=found[3])
    assert levy_stable.nnlf(found, x) < min(levy_stable.nnlf(each, x) for each in (truth, polished)) + 0.05


def test_fixed_parameters_give_the_fits_of_simpler_laws():
    x = stats.cauchy.rvs(3, 2, size=5000, random_state=1)
    assert levy_stable.fit(x, f0=1, fbeta=0) == pytest.approx((1, 0, *stats.cauchy.fit(x)), rel=1e-3)
    assert levy_stable.fit(x, fix_alpha=1.2, f1=0.5, floc=2)[:3] == (1.2, 0.5, 2)
    with pytest.raises(TypeError, match="fgamma"):
        levy_stable.fit(x, fgamma=1)


@pytest.mark.parametrize("function", ["pdf", "cdf"])
def test_scipys_own_cases_of_location_and_scale(function, monkeypatch):
    """SciPy ships these figures, from Nolan's program, with its tests."""
    file = Path(stats.__file__).parent / "tests/data/levy_stable/stable-loc-scale-sample-data.npy"
    if not file.exists():
        pytest.skip("this SciPy was installed without its tests")
    for parameterization in (0, 1):
        monkeypatch.setattr(levy_stable, "parameterization", f"S{parameterization}")
        rows = (cases := np.load(file))[cases["param"] == parameterization]
        found = getattr(levy_stable, function)(
            *(rows[key] for key in ("x", "alpha", "beta", "delta", "gamma"))
        )
        assert found == pytest.approx(rows[function], rel=1e-5)
