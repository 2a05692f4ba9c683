"""Each check on a run, once where it should fire and once where it should not."""

from pathlib import Path

import numpy as np
import pytest
from helpers import QUICK, STANDARD_PRIORS, TRUTH, check, fit, run
from scipy.signal import lfilter
from yardsticks import scipy_sample

import abcstable
from abcstable.checks import worst
from abcstable.diagnostics.priors import prior_checks
from abcstable.diagnostics.series import series_checks
from abcstable.diagnostics.weighted import weight_checks, weight_figures
from abcstable.inference.priors.distributions import Normal
from abcstable.inference.priors.prior import Prior
from abcstable.inference.weights import Weights
from abcstable.models.user.model import UserModel

RNG = np.random.default_rng
HEALTHY = scipy_sample(1.5, 0.3, n=600)


def quick_fit(values, **settings):
    return fit(values, algorithm=QUICK["auto"], **settings)


def test_a_healthy_run_passes_everything():
    result = run(
        "smc-prc",
        n=300,
        data={"truth": TRUTH | {"alpha": 1.55}, "n": 300},
        algorithm_options={"particles": 500},
    )
    names = """completion tolerance ess largest-weight distinct-draws narrowing learning prior-bound fit-body
    fit-lower-tail fit-upper-tail goodness tail-shape tail-end ties serial-dependence volatility-clustering"""
    assert {found.name: found.status for found in result.checks} == dict.fromkeys(names.split(), "pass")


@pytest.mark.slow
def test_few_of_fifty_healthy_runs_fail():
    failed = 0
    for seed in range(50):
        alpha, beta = RNG(seed).uniform([0.6, -1], [2, 1])
        failed += (
            worst(quick_fit(scipy_sample(alpha, beta, 3, -2, n=200, seed=seed), seed=seed).checks) == "fail"
        )
    assert failed <= 2


def test_one_dominant_weight():
    theta, weights = RNG(0).random((500, 4)), Weights.of(np.append(0.99, np.full(499, 0.01 / 499)))
    found = weight_checks(weight_figures(theta, weights))
    assert [item.status for item in found] == ["fail", "fail", "pass"]
    assert weights.quantile(theta[:, 0], [0.025, 0.975]).tolist() == [theta[0, 0]] * 2


def test_few_distinct_draws():
    theta = np.tile(RNG(0).random((5, 4)), (100, 1))
    assert check(weight_checks(weight_figures(theta, Weights.equal(500))), "distinct-draws").status == "fail"


def test_a_huge_epsilon_returns_the_prior_and_fails():
    found = check(run("rejection", epsilon=1e9), "learning")
    assert found.status == "fail"
    assert "lower epsilon" in found.message


def test_beta_near_the_normal_law_is_explained():
    found = check(quick_fit(RNG(0).normal(size=500)), "learning")
    assert found.status == "warn"
    assert "beta has no effect" in found.message


def test_a_run_stopped_while_still_narrowing():
    result = run("smc-prc", algorithm_options={"max_generations": 4})
    assert check(result, "narrowing").status == "warn"


def test_a_budget_stop_warns():
    assert check(run("smc-prc", budget={"simulations": 9000}), "completion").status == "warn"


def test_a_skewed_scale_is_no_pile():
    assert check(quick_fit(scipy_sample(0.3, 0, n=30)), "prior-bound").status == "pass"


def test_auto_on_a_tiny_budget_finishes_and_warns():
    tiny = fit(HEALTHY, budget={"simulations": 4000})
    assert (tiny.status, check(tiny, "settled").status) == ("complete", "warn")
    assert check(quick_fit(HEALTHY), "settled").status == "pass"


@pytest.mark.slow
def test_a_natural_limit_is_no_pile():
    at_limit = scipy_sample(1.4, 1, 10, n=400)
    assert check(quick_fit(at_limit, priors=STANDARD_PRIORS), "prior-bound").status == "pass"
    cut = STANDARD_PRIORS | {"beta": {"dist": "uniform", "low": -1, "high": 0.3}}
    assert "Widen priors.beta" in check(quick_fit(at_limit, priors=cut), "prior-bound").message


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("fit-lower-tail", RNG(0).uniform(-1, 1, 1000)),
        ("fit-upper-tail", RNG(0).uniform(-1, 1, 1000)),
        ("fit-body", RNG(0).normal(size=1000) + RNG(1).choice([-3, 3], 1000)),
    ],
)
def test_data_that_are_not_stable(name, values):
    result = quick_fit(values)
    assert check(result, name).status != "pass"
    assert worst(result.checks) == "fail"


@pytest.mark.parametrize(
    ("name", "values", "status"),
    [
        ("ties", np.where(np.arange(600) % 3, HEALTHY, 0), "fail"),
        ("ties", HEALTHY.round(), "fail"),
        ("ties", HEALTHY.round(2), "pass"),
        ("serial-dependence", lfilter([1], [1, -0.4], HEALTHY), "warn"),
        ("serial-dependence", np.cumsum(HEALTHY), "fail"),
        ("volatility-clustering", HEALTHY * np.repeat([1, 5, 1, 5], 150), "warn"),
    ],
)
def test_series_checks(name, values, status):
    assert check(series_checks(values), name).status == status
    assert check(series_checks(HEALTHY), name).status == "pass"


def own_fit(body, values, **priors):
    Path("own.py").write_text(f"def simulate(rng, n, {', '.join(priors)}):\n    return {body}\n")
    return quick_fit(values, model="own.py", priors=priors)


def uniform(low, high):
    return {"dist": "uniform", "low": low, "high": high}


@pytest.mark.slow
@pytest.mark.parametrize(("sds", "status"), [(-1, "pass"), (0, "pass"), (0.5, "pass"), (3, "fail")])
def test_a_posterior_may_touch_a_bound_but_not_be_cut_off(sds, status):
    values = RNG(0).normal(size=400)
    result = own_fit(
        "rng.normal(mu, 1, n)", values - values.mean() - sds / 20, mu=uniform(0, 1) | {"natural": False}
    )
    found = check(result, "prior-bound")
    assert found.status == status
    assert check(abcstable.diagnose(result.path, report=False), "prior-bound") == found
    (touch,) = result.record["touched_bounds"]
    assert touch["beyond"] == pytest.approx(sds, abs=3 * (60 / 4000) ** 0.5)  # features over training rows
    if status == "fail":
        mu, weight = result.samples["mu"], result.samples["weight"]
        assert f"mu has {weight @ (mu <= result.summary['mu']['sd']):.0%} of its weight" in found.message


@pytest.mark.slow
@pytest.mark.parametrize("events", [0, 1])
def test_a_rate_near_zero_is_no_pile(events):
    result = own_fit("rng.poisson(rate, n)", 1.0 * (np.arange(300) == 99) * events, rate=uniform(0, 0.2))
    assert check(result, "prior-bound").status == "pass"


@pytest.mark.slow
@pytest.mark.parametrize("side", [-1, 1])
@pytest.mark.parametrize("name", ["alpha", "beta", "gamma", "delta"])
def test_a_prior_that_cuts_off_the_posterior_by_three_sds(name, side):
    row = quick_fit(HEALTHY).summary[name]
    ends = sorted(row["mean"] + side * row["sd"] * np.array([3, 6]))
    assert (
        check(quick_fit(HEALTHY, priors={name: uniform(*map(float, ends))}), "prior-bound").status == "fail"
    )


@pytest.mark.parametrize(("sd", "status"), [(0.71, "pass"), (0.97, "fail")])
def test_data_that_halve_the_variance_have_taught_something(sd, status):
    names = [f"mean_{at}" for at in range(10)]
    model = UserModel(file="absent.py").with_parameters(names)
    prior = Prior(dict.fromkeys(names, Normal(mean=0, sd=1)), "S1", model)
    found = prior_checks(RNG(0).normal(0, sd, (2000, 10)), Weights.equal(2000), prior)
    assert check(found, "learning").status == status
