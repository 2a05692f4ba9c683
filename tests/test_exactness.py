"""`auto` and `likelihood` against posteriors that were computed by other means."""

import numpy as np
import pytest
from exact import errors_against_exact
from helpers import STANDARD_PRIORS, column, fit
from yardsticks import reference, scipy_sample, shared

import abcstable
from abcstable.stable.law import PARAMETERS


def against_reference(name, seed, **settings):
    entry = reference("posteriors")[name]
    data = entry["data"] | {"file": str(shared(f"data/{entry['data']['file']}"))}
    run = abcstable.run(
        {"data": data, "priors": entry["priors"], **settings}, seed=seed, report=False, workers=1
    )
    mean, sd = (np.array([entry["posterior"][p][key] for p in PARAMETERS]) for key in ("mean", "sd"))
    return np.abs(column(run, "mean") - mean) / sd, column(run, "sd") / sd


def assert_near_exact(run):
    """ABC's estimate differs from the exact one by √(ratio² − 1) sds on average: 0.46 at a ratio of 1.1."""
    shift, ratio = errors_against_exact(run)
    assert np.abs(shift).max() < 1.2
    assert ratio == pytest.approx(1.05, abs=0.25)


@pytest.mark.slow
@pytest.mark.parametrize("seed", [1, 2])
@pytest.mark.parametrize("name", ["benchmark_n200", "benchmark_n1000"])
def test_auto_on_the_benchmark_sets(name, seed):
    shift, ratio = against_reference(name, seed)
    assert shift.max() < 0.5
    assert ratio == pytest.approx(1, abs=0.15)


@pytest.mark.parametrize("name", ["dax", "cac40", "sp500"])
def test_auto_on_market_returns(name):
    shift, ratio = against_reference(name, 1)
    assert shift.max() < 0.6
    assert ratio == pytest.approx(1, abs=0.2)


def test_likelihood_on_a_benchmark_set():
    shift, ratio = against_reference("benchmark_n200", 1, algorithm="likelihood")
    assert shift.max() < 0.2
    assert ratio == pytest.approx(1, abs=0.12)


def test_likelihood_on_normal_data_matches_the_conjugate_posterior():
    x = np.random.default_rng(0).normal(3, 2**0.5, 50)
    priors = {"alpha": 2, "beta": 0, "gamma": 1, "delta": {"dist": "normal", "mean": 2, "sd": 0.3}}
    row = fit(x, priors=priors, algorithm="likelihood").summary["delta"]
    precision = 50 / 2 + 1 / 0.09
    assert abs(row["mean"] - (x.sum() / 2 + 2 / 0.09) / precision) < 4 * row["mcse"]
    assert row["sd"] == pytest.approx(precision**-0.5, rel=4 / np.sqrt(2 * row["ess"]))


@pytest.mark.slow
@pytest.mark.parametrize(("alpha", "beta"), [(0.7, 0.5), (1.0, -0.6), (1.5, 0.0), (1.97, 0.5)])
def test_auto_with_default_priors(alpha, beta):
    assert_near_exact(fit(scipy_sample(alpha, beta, 2, 5, n=400)))


@pytest.mark.slow
@pytest.mark.parametrize("fixed", [{"delta": 0}, {"delta": 0, "beta": 0.5}])
def test_auto_with_a_fixed_s1_location_near_alpha_one(fixed):
    result = fit(scipy_sample(1.06, 0.5, n=200), priors=fixed)
    assert_near_exact(result)
    assert result.s0_location["sd"] < 3 / np.sqrt(200)


@pytest.mark.slow
@pytest.mark.parametrize(
    "priors",
    [
        {"gamma": 10},
        {"delta": 10},
        {
            "gamma": {"dist": "normal", "mean": 10, "sd": 0.05},
            "delta": {"dist": "uniform", "low": 9.9, "high": 10.1},
        },
        {
            "alpha": {"dist": "normal", "mean": 1.5, "sd": 0.05},
            "gamma": {"dist": "normal", "mean": 11, "sd": 0.6},
        },
    ],
)
def test_auto_with_fixed_or_informative_priors(priors):
    assert_near_exact(fit(scipy_sample(1.6, 0.5, 10, 10, n=300), priors=STANDARD_PRIORS | priors))
