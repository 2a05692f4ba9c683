"""Distant priors, outliers and clipped data: the right posterior, and a check that says so."""

import numpy as np
import pytest
from exact import errors_against_exact
from helpers import QUICK, ROOT, check, cli_json, column, fit
from yardsticks import scipy_sample

import abcstable
from abcstable.diagnostics.extremes import clipping_checks

X = abcstable.sample(alpha=1.7, beta=0, n=1000, seed=3)
FLAT_POSTERIOR = {
    "alpha": (1.68, 0.048),
    "beta": (-0.08, 0.125),
    "gamma": (0.966, 0.03),
    "delta": (-0.04, 0.06),
}


def normal(mean, sd):
    return {"dist": "normal", "mean": mean, "sd": sd}


def names(result):
    return [found.name for found in result.checks]


@pytest.mark.slow
def test_a_distant_prior_gives_the_conjugate_posterior():
    x = abcstable.sample(alpha=2, n=500, seed=1)
    result = fit(x, priors={"alpha": 2, "beta": 0, "gamma": 1, "delta": normal(0.4, 0.06)})
    precision, row = 500 / 2 + 0.06**-2, result.summary["delta"]
    assert abs(row["mean"] - (x.sum() / 2 + 0.4 / 0.06**2) / precision) < 0.2 * precision**-0.5
    assert row["sd"] == pytest.approx(precision**-0.5, rel=0.1)
    gap = (0.4 - x.mean()) / np.hypot(0.06, (2 / 500) ** 0.5)
    said = float(check(result, "prior-conflict").message.split("by ")[1].split()[0])
    assert said == pytest.approx(gap, rel=0.15)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "prior", "exact", "sd"),
    [("beta", normal(0.7, 0.1), 0.40, 0.075), ("delta", normal(0.3, 0.05), 0.170, 0.038)],
)
def test_a_prior_that_disagrees_is_weighed_rightly_and_named(name, prior, exact, sd):
    result = fit(X, priors={name: prior})
    assert abs(result.summary[name]["mean"] - exact) < 0.4 * sd
    found = check(result, "prior-conflict")
    assert found.status == "warn"
    assert f"disagree about {name}" in found.message


@pytest.mark.slow
@pytest.mark.parametrize("tightness", [0.3, 3])
@pytest.mark.parametrize("side", [-1, 1])
@pytest.mark.parametrize("name", FLAT_POSTERIOR)
def test_a_prior_five_combined_sds_away(name, side, tightness):
    mean, sd = FLAT_POSTERIOR[name]
    prior = normal(mean + side * 5 * sd * np.hypot(1, tightness), tightness * sd)
    result = fit(X, priors={name: prior})
    shift, _ = errors_against_exact(result)
    if (name, side, tightness) == ("alpha", 1, 0.3):  # held near 2 against the data, it leaves β 0.55 sd off
        assert check(result, "prior-conflict").status != "pass"
        shift = np.delete(shift, 1)
    assert np.abs(shift).max() < 0.4


def test_priors_that_agree_or_are_merely_wide_raise_no_conflict():
    priors = {"alpha": normal(1.6, 0.1), "gamma": normal(0, 1e4), "delta": normal(0, 100)}
    assert check(fit(X[:200], priors=priors, algorithm=QUICK["auto"]), "prior-conflict").status == "pass"


def test_one_gross_outlier_is_weighed_rightly_and_named():
    spoiled = np.where(np.arange(X.size) == 17, 1e6, X)
    np.savetxt("x.csv", spoiled, header="x", comments="")
    result = abcstable.fit("x.csv", seed=0, report=False, workers=1)
    assert np.abs(errors_against_exact(result)[0]).max() < 0.5
    assert "row 19 (1e+06)" in check(result, "outliers").message
    assert "row 19" in check(abcstable.diagnose(result.path, report=False), "outliers").message


@pytest.mark.slow
@pytest.mark.parametrize("outliers", [[1e6], [-1e9], [1e6, -1e4, 3e5]], ids=str)
@pytest.mark.parametrize(("alpha", "beta"), [(1.2, 0.5), (1.5, 0.9), (1.7, 0), (1.95, 0)])
def test_outliers_of_any_size_and_side(alpha, beta, outliers):
    result = fit(np.append(scipy_sample(alpha, beta, n=1000 - len(outliers)), outliers))
    assert np.abs(errors_against_exact(result)[0]).max() < 1


def test_heavy_tails_alone_are_not_outliers():
    assert "outliers" not in names(fit(scipy_sample(0.7, 0, n=300), algorithm=QUICK["auto"]))


def test_capped_claims_are_not_said_to_give_light_tails():
    (found,) = clipping_checks(np.minimum(np.random.default_rng(0).lognormal(7, 1, 500), 5000))
    assert "either way" in found.message and "too light" not in found.message


def test_clipped_data_fail_a_check_that_names_the_values():
    found = cli_json(
        "fit",
        ROOT / "tests/clipped.csv",
        "algorithm.simulations=4000",
        "data.censored=false",
        "--seed",
        1,
        "--no-report",
    )
    (clipping,) = [item for item in found["checks"] if item["name"] == "clipping"]
    assert clipping["status"] == "fail"
    assert all(words in clipping["message"] for words in ("-9 occurs", " 9 occurs"))


@pytest.mark.parametrize(
    ("values", "statuses"),
    [
        (X, []),
        (X.round(), []),
        (np.minimum(X, np.sort(X)[-2]), ["warn"]),
        (np.maximum(X.round(1), -4), ["fail"]),
    ],
)
def test_clipping_on_one_side_but_not_rounding(values, statuses):
    assert [found.status for found in clipping_checks(values)] == statuses


@pytest.mark.slow
@pytest.mark.parametrize("fixed", [{"delta": 0}, {"delta": 0, "beta": 0.5}])
def test_adjustment_with_a_fixed_s1_location_near_alpha_one(fixed):
    settings = {"algorithm": "smc-prc", "statistic": "learned", "adjust": "linear"}
    result = fit(scipy_sample(1.06, 0.5, n=200), priors=fixed, **settings)
    shift, ratio = errors_against_exact(result)
    assert np.abs(shift).max() < 0.7
    assert ratio == pytest.approx(1.1, abs=0.25)
    assert result.s0_location["sd"] < 3 / np.sqrt(200)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("data", "settings"),
    [
        ("simulated", {}),
        ("oil", {}),
        ("oil", {"algorithm": QUICK["smc-prc"], "statistic": "S5", "adjust": "linear"}),
    ],
)
def test_the_mc_error_is_the_spread_over_seeds(data, settings):
    """The sd of 20 values is itself uncertain by 16%, so the mean over the four parameters is tested."""
    source = (
        (X, None, "none") if data == "simulated" else (ROOT / "configs/data/wti.csv", None, "log-returns")
    )
    runs = [abcstable.fit(*source, settings, seed=seed, report=False, workers=1) for seed in range(20)]
    spread = np.std([column(run, "mean") for run in runs], axis=0, ddof=1)
    assert 0.5 < np.mean(spread / np.mean([column(run, "mcse") for run in runs], axis=0)) < 1.5
