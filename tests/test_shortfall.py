"""The expected shortfall against the mean of simulated next values beyond the quantile."""

import numpy as np
import pytest
from helpers import ROOT
from scipy import stats
from test_predict import forecast

import abcstable
from abcstable.stable.cms import draw
from abcstable.stable.law import StableLaw

MARKETS = ROOT / "tests/faults/markets"
STATES, PAST = 201, 80
FAR = 30  # in scales; values beyond it enter by the law's power tail, since their mean would never settle


def test_it_is_the_mean_of_the_pooled_tail():
    sds = 2**0.5 * np.array([1, 1.1, 1.2, 6])
    found = forecast("stable", [[2, 0, sd / 2**0.5, 0] for sd in sds], 0.01)
    assert found.expected_shortfall == pytest.approx(
        -np.mean(sds * stats.norm.pdf(found.value / sds)) / 0.01, rel=1e-3
    )


def test_draws_with_hardly_a_mean_are_left_out():
    found = forecast("student-t", [[4, 1, 0]] * 99 + [[1.001, 1, 0]], 0.01)
    assert found.expected_shortfall == pytest.approx(
        stats.t(4).expect(ub=found.value, conditional=True), rel=1e-3
    )


def next_log_scales(run, theta, count, rng):
    """By a plain filter of its own, on states that reach eight stationary sds either way."""
    if "phi" not in run.parameters:
        return np.full(count, np.log(theta[-2]))
    *_, gamma, delta, phi, sigma = theta
    noise, grid = run.config.model.noise, np.linspace(-9, 9, 2000)
    log_pdf = noise.standard_logpdf(np.sinh(grid)[None], theta[None, :-2])[0]
    standard = np.linspace(-8, 8, STATES)
    h, chances = standard * sigma / np.sqrt(1 - phi**2), np.exp(-(standard**2) / 2)
    steps = np.exp(-np.minimum(((h - phi * h[:, None]) / sigma) ** 2 / 2, 200))
    steps /= steps.sum(axis=1, keepdims=True)
    z = np.outer((run.observed[-PAST:] - delta) / gamma, np.exp(-h / 2))
    for density in np.exp(np.interp(np.arcsinh(z), grid, log_pdf) - h / 2):
        chances = chances @ steps * density
        chances /= chances.sum()
    return np.log(gamma) + (phi * rng.choice(h, count, p=chances) + sigma * rng.standard_normal(count)) / 2


def simulated_shortfall(run, value, draws=2400, count=2000):
    rng, totals = np.random.default_rng(0), []
    rows = run.draws(draws, rng)
    for theta in rows[rows[:, 0] >= 1.05]:  # by the definition, since the others have hardly a mean
        scales = np.exp(next_log_scales(run, theta, count, rng))
        power, delta = theta[0], theta[run.parameters.index("delta")]
        if "nu" in run.parameters:
            z = rng.standard_t(power, count)
        else:
            z = draw(StableLaw(power, theta[1], 1, 0, "S0"), count, rng)
        x = delta + scales * np.where(z < -FAR, -FAR * power / (power - 1), z)
        totals.append((x[x < value].sum(), np.sum(x < value)))
    return np.divide(*np.sum(totals, axis=0))


@pytest.mark.slow
@pytest.mark.parametrize("model", ["stable", "student-t", "volatility", "volatility-t"])
@pytest.mark.parametrize("where", [None, "Date<2021-12-20"], ids=["after a crash", "before it"])
def test_against_simulated_next_values(model, where):
    options = {"model": model, "where": where, "seed": 1, "report": False, "workers": 1}
    run = abcstable.fit(MARKETS / "crash_last_day.csv", transform="log-returns", **options)
    (found,) = abcstable.predict(run, 0.01, report=False, workers=1).results.values()
    assert found.expected_shortfall == pytest.approx(simulated_shortfall(run, found.value), rel=0.03)
