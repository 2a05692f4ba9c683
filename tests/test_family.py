"""The tempered and the noisy stable law, the tests of fit, and a limit for each row."""

import json
import shlex
from pathlib import Path

import numpy as np
import pytest
from helpers import ROOT, alarms, check, cli, cli_json, fit, refused
from scipy import integrate, stats

import abcstable
from abcstable.diagnostics.goodness import anderson_darling
from abcstable.models.log_normal import LogNormal
from abcstable.models.wider.stable_plus_normal import StablePlusNormal
from abcstable.models.wider.tempered import Tempered

HERE = ROOT / "tests/family"
CASES = json.loads((HERE / "expected.json").read_text())
EXACT = [case for case in CASES if "posterior" in case]
TEMPERED, NOISY = Tempered(name="tempered"), StablePlusNormal(name="stable-plus-normal")
ALPHAS = [0.4, 0.8, 1.0, 1.5, 2.0]


def named(case):
    return case["command"].split()[1]


def fitted(case, *more):
    _, file, *words = shlex.split(case["command"])
    priors = [f"priors.{name}={json.dumps(prior)}" for name, prior in case.get("priors", {}).items()]
    return cli_json("fit", HERE / file, *words, *priors, *more, "--seed", 1, "--no-report")


def assert_near(found, case, shift, least, most):
    for name, exact in case["posterior"].items():
        row = found["summary"][name]
        assert abs(row["mean"] - exact["mean"]) < shift * exact["sd"], name
        assert least < row["sd"] / exact["sd"] < most, name


@pytest.mark.parametrize(
    "case", [pytest.param(case, marks=[pytest.mark.slow] * ("quantile" in case)) for case in EXACT], ids=named
)
def test_the_posterior_the_evidence_and_the_quantiles_are_exact(case):
    found = fitted(case)
    assert_near(found, case, 0.2, 0.85, 1.15)
    assert found["log_marginal_likelihood"] == pytest.approx(case["log_evidence"], abs=0.3)
    assert all(each["status"] != "fail" for each in found["checks"])
    if "quantile" in case:
        levels = ",".join(case["quantile"])
        rows = cli_json("predict", found["run_dir"], "--levels", levels)["quantiles"].values()
        assert [row["value"] for row in rows] == pytest.approx([*case["quantile"].values()], rel=0.03)


@pytest.mark.slow
@pytest.mark.parametrize("case", EXACT[:3], ids=named)
def test_auto_comes_near_the_exact_posterior(case):
    assert_near(fitted(case, "algorithm=auto"), case, 0.6, 0.8, 1.4)


@pytest.mark.parametrize("alpha", ALPHAS)
@pytest.mark.parametrize("model", [TEMPERED, NOISY], ids=["tempered", "noisy"])
def test_a_density_integrates_to_one_and_matches_its_draws(model, alpha):
    theta, y = np.array([[alpha, 0.6, 2.0, 1.0, 3.0]]), np.linspace(-32, 32, 40_001)
    masses = np.exp(model.log_densities(np.sinh(y), theta)[0]) * np.cosh(y)
    below = integrate.cumulative_trapezoid(masses, y, initial=0)
    assert below[-1] == pytest.approx(1, abs=1e-4)
    draws = np.arcsinh(model.simulate(theta, 20_000, np.random.default_rng(1))[0])
    assert stats.kstest(draws, lambda at: np.interp(at, y, below)).pvalue > 1e-3


@pytest.mark.parametrize("alpha", ALPHAS[:-1])
def test_each_law_tends_to_the_stable_one_far_into_its_tails(alpha):
    x = np.sinh(np.linspace(-12, 12, 41))
    noisy = NOISY.log_densities(x, np.array([[alpha, 0.6, 2.0, 1.0, 1e-6]]))[0]
    assert noisy == pytest.approx(abcstable.logpdf(x, alpha, 0.6, 2, 1, "S0"), abs=1e-3)
    beta = 0.6 * (alpha > 1)  # Otherwise the mean, which delta is, runs off with the cutoff.
    tempered = TEMPERED.log_densities(x, np.array([[alpha, beta, 2.0, 1.0, 1e13]]))[0]
    assert tempered == pytest.approx(abcstable.logpdf(x, alpha, beta, 2, 1), abs=1e-3)


def test_a_tempered_law_with_one_side_and_half_a_power_is_inverse_gaussian():
    cutoff, x = 3.0, np.geomspace(0.05, 150, 30)
    mean = (cutoff / 2) ** 0.5
    found = TEMPERED.log_densities(x, np.array([[0.5, 1.0, 1.0, mean, cutoff]]))[0]
    assert found == pytest.approx(stats.invgauss(mean).logpdf(x), abs=0.1)


def test_cauchy_values_through_noise_have_voigts_profile():
    from scipy.special import voigt_profile

    x = np.sinh(np.linspace(-40, 40, 81))
    found = NOISY.log_densities(x, np.array([[1.0, 0.0, 0.5, 0.0, 2.0]]))[0]
    assert found == pytest.approx(np.log(voigt_profile(x, 2, 0.5)), abs=1e-3)


@pytest.mark.parametrize(
    ("case", "law"), [*zip(EXACT, ["tempered", "tempered", "stable-plus-normal"], strict=False)]
)
def test_a_stable_fit_names_the_wider_law_and_its_alpha(case, law):
    found = check(fit(str(HERE / named(case))), "wider-law")
    assert found.status == "warn"
    assert found.message.endswith(f"--model {law}")
    alpha, exact = float(found.message.split("α is about ")[1][:4]), case["posterior"]["alpha"]
    assert abs(alpha - exact["mean"]) < exact["sd"]


def test_three_clusters_are_no_stable_law():
    found = fitted(CASES[-1])
    assert {each["name"]: each["status"] for each in found["checks"]}[CASES[-1]["alarm"]] == "warn"
    assert found["goodness_of_fit"].keys() == {"statistic", "p"}


@pytest.mark.slow
def test_a_plateau_of_little_noise_keeps_its_share():
    x, model = abcstable.sample(model=NOISY.name, n=1200, seed=1), {"model": NOISY.name}
    edge = 0.5
    whole, low, high = (
        fit(x, **model, **{"priors.noise": {"dist": "log-uniform", "low": least, "high": most}})
        for least, most in ((edge / 10, edge * 10), (edge / 10, edge), (edge, edge * 10))
    )
    odds = np.exp(low.record["log_marginal_likelihood"] - high.record["log_marginal_likelihood"])
    assert whole.weights.values @ (whole.samples["noise"] < edge) == pytest.approx(
        odds / (1 + odds), abs=0.05
    )


@pytest.mark.parametrize("n", [1000, 300_000])
def test_stable_values_pass_both_checks(n):
    run = fit(abcstable.rvs(1.4, 0.3, size=n, rng=5))
    assert not alarms(run)
    assert {"goodness", "wider-law"} <= {each.name for each in run.checks}


def test_the_statistic_is_scipys_and_its_p_is_that_of_the_tables():
    rng, model = np.random.default_rng(2), LogNormal(name="log-normal")
    for _ in range(8):
        logs = rng.standard_t(12, 500)
        found = anderson_darling(model, np.exp(logs), np.array([logs.mean(), logs.std()]), 1e-5 * np.eye(2))
        known = {"loc": logs.mean(), "scale": logs.std()}
        plain = stats.goodness_of_fit(stats.norm, logs, known_params=known, n_mc_samples=1, rng=0).statistic
        assert found.statistic == pytest.approx(plain, rel=1e-3)
        if 0.34 < plain < 1.5:  # D'Agostino and Stephens (1986), table 4.9
            a, b, c = (1.2937, 5.709, 0.0186) if plain > 0.6 else (0.9177, 4.279, -1.38)
            assert found.p == pytest.approx(np.exp(a - b * plain + c * plain**2), rel=0.15)


def claims(rows=300):
    rng = np.random.default_rng(4)
    loss, cap = rng.lognormal(1, 1, rows), rng.choice([3.0, 8.0, np.inf], rows)
    lines = (
        f"{'ab'[at % 2]},{min(x, c)},{c if c < np.inf else ''}"
        for at, (x, c) in enumerate(zip(loss, cap, strict=True))
    )
    Path("claims.csv").write_text("\n".join(["kind,paid,Cap", *lines]))
    return stats.CensoredData.right_censored(np.log(np.minimum(loss, cap)), loss > cap)


CAPPED = "--model", "log-normal", "data.censored=[null, cap]", "--seed", 1, "--no-report"


def test_an_empty_cell_is_no_limit_and_the_folder_keeps_the_limits():
    mu, sigma = stats.norm.fit(claims())
    found = cli_json("fit", "claims.csv", *CAPPED)
    for name, exact in (("mu", mu), ("sigma", sigma)):
        assert abs(found["summary"][name]["mean"] - exact) < 0.3 * found["summary"][name]["sd"]
    Path("claims.csv").unlink()
    again = cli_json("run", Path(found["run_dir"]) / "config.yaml", "--no-report")
    assert again["summary"] == found["summary"]
    (row,) = cli_json("predict", found["run_dir"], "--levels", 0.95)["quantiles"].values()
    assert row["value"] == pytest.approx(np.exp(mu + 1.645 * sigma), rel=0.06)


def test_groups_have_their_own_rows_limits():
    mu = stats.norm.fit(claims())[0]
    found = cli_json("fit", "claims.csv", "--by", "kind", *CAPPED)
    rows = [found["summary"][f"mu[{kind}]"] for kind in "ab"]
    assert abs(np.mean([row["mean"] for row in rows]) - mu) < 0.3 * rows[0]["sd"]


def test_a_limit_that_cannot_hold_is_refused():
    claims()
    refused(cli("fit", "claims.csv", "--column", "paid", "data.censored=[null, cop]"), "cop", "Cap")
    refused(cli("fit", "claims.csv", "data.truncated=[cap, null]"), "data.truncated", "row")
    refused(cli("run", ROOT / "configs/auto.yaml", "data.censored=[null, cap]"), "'cap' is a column")
