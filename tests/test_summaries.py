import numpy as np
import pytest
from scipy import stats
from yardsticks import scipy_sample

from abcstable.summaries.base import Context, Statistic
from abcstable.summaries.regression import least_squares
from abcstable.summaries.shape import Shape

DATA = scipy_sample(1.5, 0.5, n=(6, 400)).astype(np.float32)


def summarise(name, datasets=DATA, **options):
    return Statistic.named(name)(**options).bind(Context(DATA[0], train=None))(datasets)


def test_mcculloch():
    q05, q25, q50, q75, q95 = np.quantile(DATA, [0.05, 0.25, 0.5, 0.75, 0.95], axis=1)
    expected = [(q95 - q05) / (q75 - q25), (q95 + q05 - 2 * q50) / (q95 - q05), np.log(q75 - q25), q50]
    assert pytest.approx(np.array(expected), abs=1e-5) == summarise("S1").T
    assert summarise("S1", location="mean")[:, 3] == pytest.approx(DATA.mean(axis=1), abs=1e-5)


def test_zolotarev_estimates_one_over_alpha_squared():
    estimates = summarise("S2", scipy_sample(1.3, 0, n=(40, 9000)))[:, 0]
    assert abs(estimates.mean() - 1 / 1.3**2) < 4 * stats.sem(estimates)


def test_press_recovers_the_parameters_even_where_the_phase_wraps():
    alpha, beta, gamma, delta = 1.5, 0.5, 1.2, 40.0
    estimates = summarise("S3", scipy_sample(alpha, beta, gamma, delta, n=(40, 10_000)))
    skew = beta * gamma**alpha * np.tan(np.pi * alpha / 2)
    expected = [alpha, skew * (alpha - 1), np.log(gamma), delta + skew]
    assert np.all(np.abs(estimates.mean(axis=0) - expected) < 4 * stats.sem(estimates))


def test_ecf():
    values = np.exp(1j * DATA[:, :, None] * np.array([0.3, 1.1])).mean(axis=1)
    assert summarise("S4", t=(0.3, 1.1)) == pytest.approx(np.hstack([values.real, values.imag]), abs=1e-5)


def test_quantiles_and_ks_distance():
    summaries = summarise("S5", DATA[1:])
    assert summaries.shape == (5, 23)
    assert summaries[:, 1] == pytest.approx(np.quantile(DATA[1:], 0.01, axis=1), abs=1e-5)
    assert summaries[:, -1] == pytest.approx([stats.ks_2samp(row, DATA[0]).statistic for row in DATA[1:]])


@pytest.mark.parametrize("name", ["S1", "S2", "S3", "S4", "S5"])
def test_input_is_left_alone(name):
    given = DATA.copy()
    summarise(name, given)
    assert np.array_equal(given, DATA)


@pytest.mark.parametrize("n", [10, 11, 37, 400])
def test_shape_is_free_of_location_and_scale(n):
    shape = Shape(DATA[0, :n])
    plain, moved = shape(DATA[:, :n]), shape(3 * DATA[:, :n] + 2)
    assert moved[:, :2] == pytest.approx(3 * plain[:, :2] + [2, 0], rel=1e-4)
    first_gap = plain.shape[1] - max(shape._marks.size - 1, 0)
    assert moved[:, 2:first_gap] == pytest.approx(plain[:, 2:first_gap], abs=1e-5)
    assert moved[:, first_gap:] == pytest.approx(plain[:, first_gap:], abs=1e-4)  # float32 logs of small gaps


def test_weighted_least_squares():
    rng = np.random.default_rng(0)
    x, y, w = rng.normal(size=(9000, 3)) * [1, 1e-6, 1e6], rng.normal(size=(9000, 2)), rng.random(9000)
    design = np.column_stack([np.ones(9000), x])
    expected = design @ np.linalg.lstsq(design * w[:, None] ** 0.5, y * w[:, None] ** 0.5, rcond=1e-15)[0]
    with_constant = np.column_stack([x, np.full(9000, 7.0)])
    assert least_squares(with_constant, y, w)(with_constant) == pytest.approx(expected, abs=1e-6)
