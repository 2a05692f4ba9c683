"""The models of several columns: their laws against closed forms, and whole runs."""

import csv
import math
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import ROOT, check, cli, cli_json, refused, samples_of
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, special, stats
from test_models import against_reference

import abcstable
from abcstable.diagnostics.joint import Joint
from abcstable.experiment.config.catalogue import model_from
from abcstable.experiment.observer import Observer
from abcstable.inference.weights import Weights
from abcstable.stable.density import cdf, standard_logpdf
from abcstable.stable.law import StableLaw
from abcstable.stable.vectors import radial_logpdf
from abcstable.summaries.joint import Whitening

ELLIPTICAL, PAIR = model_from("elliptical").for_columns("ABC"), model_from("elliptical")
SPECTRAL, TWO_RAYS = model_from("spectral"), model_from({"name": "spectral", "masses": 2})
GAMMAS, DELTAS, RHOS = np.array([1, 2, 0.5]), np.array([0.3, -1, 0]), np.array([0.6, 0.3, -0.2])
SCATTER = np.outer(GAMMAS, GAMMAS) * [[1, 0.6, 0.3], [0.6, 1, -0.2], [0.3, -0.2, 1]]
MASSES, ANGLES = np.array([1, 0.7, 0.5]), np.array([0.6, 2.6, 4.9])
ALPHAS = [0.5, 0.9999, 1, 1.5, 1.99, 2]
EXACT = {"algorithm": {"name": "likelihood", "draws": 1000}}


def elliptical(alpha):
    return np.array([[alpha, *GAMMAS, *DELTAS, *RHOS]])


def spectral(alpha):
    return np.array([[alpha, *MASSES, *ANGLES, *DELTAS[:2]]])


def drawn(model, theta, n, seed=0):
    return model.table(model.simulate(theta, n * len(model.columns), np.random.default_rng(seed))[0])


def by_both_samplers(model, theta, n):
    d = len(model.columns)
    (block,) = model.whitened_blocks(theta, n, np.random.SFC64(0), Whitening(np.zeros(d), np.eye(d)))
    return drawn(model, theta, n), block[0].T.astype(float)


def assert_characteristic(tables, t, expected):
    for table in tables:
        assert np.abs(np.exp(1j * table @ t.T).mean(axis=0) - expected).max() < 4 / len(table) ** 0.5


@pytest.mark.parametrize("alpha", ALPHAS)
def test_the_elliptical_characteristic_function(alpha):
    t = np.random.default_rng(1).normal(0, 0.4, (8, 3))
    expected = np.exp(1j * t @ DELTAS - np.vecdot(t @ SCATTER, t) ** (alpha / 2))
    assert_characteristic(by_both_samplers(ELLIPTICAL, elliptical(alpha), 30_000), t, expected)


@pytest.mark.parametrize("alpha", ALPHAS)
def test_the_spectral_characteristic_function_in_s1(alpha):
    t = np.random.default_rng(1).normal(0, 0.7, (8, 2))
    u = t @ [np.cos(ANGLES), np.sin(ANGLES)]
    skew = 2 / np.pi * np.log(np.abs(u)) if alpha == 1 else -np.tan(np.pi * alpha / 2)
    expected = np.exp(
        1j * t @ DELTAS[:2] - np.sum(np.abs(MASSES * u) ** alpha * (1 + 1j * np.sign(u) * skew), 1)
    )
    theta = SPECTRAL.convert(spectral(alpha), "S1", "S0")
    assert SPECTRAL.convert(theta, "S0", "S1") == pytest.approx(spectral(alpha))
    assert_characteristic(by_both_samplers(SPECTRAL, theta, 30_000), t, expected)


@pytest.mark.slow
@settings(max_examples=15)
@given(st.sampled_from([0.6, 0.999, 1, 1.001, 1.7]), st.floats(0, 6.28), st.booleans())
def test_every_projection_has_its_stated_stable_law(alpha, angle, is_spectral):
    model, theta = (SPECTRAL, spectral(alpha)) if is_spectral else (ELLIPTICAL, elliptical(alpha))
    weights = np.array([2 * np.cos(angle), 2 * np.sin(angle), 0.5])[: len(model.columns)]
    law = StableLaw(*model.projection(theta, weights)[0].tolist(), "S0")
    assert stats.kstest(drawn(model, theta, 5000) @ weights, lambda x: cdf(law, x)).pvalue > 1e-4


@pytest.mark.parametrize("d", [2, 3, 6])
def test_the_radial_density_against_cauchy_and_a_hankel_transform(d):
    r = np.geomspace(1e-7, 1e30, 200)
    cauchy = special.gammaln((d + 1) / 2) - (d + 1) / 2 * np.log(np.pi * (1 + r**2))
    assert radial_logpdf(r[None] ** 2, np.ones(1), d)[0] == pytest.approx(cauchy, abs=1e-3)

    def hankel(r, alpha):
        def integrand(t):
            return t ** (d / 2) * special.jv(d / 2 - 1, r * t) * math.exp(-(t**alpha))

        return integrate.quad(integrand, 0, 45 ** (1 / alpha), limit=3000)[0] * r / (2 * np.pi * r) ** (d / 2)

    r = np.array([0.05, 1, 3, 6, 9])
    for alpha in (0.75, 1.5, 1.93, 1.9999):
        exact = np.log([hankel(each, alpha) for each in r])
        assert radial_logpdf(r[None] ** 2, np.array([alpha]), d)[0] == pytest.approx(exact, abs=4e-3)


@pytest.mark.parametrize(("alpha", "d"), [(0.3, 2), (0.3, 6), (0.45, 4), (2, 5)])
def test_the_radial_density_integrates_to_one(alpha, d):
    y = np.arange(-20, 60, 0.003)
    logs = radial_logpdf(np.exp(2 * y)[None], np.array([alpha], float), d)[0] + d * y
    assert np.trapezoid(np.exp(logs), y) * 2 * np.pi ** (d / 2) / math.gamma(d / 2) == pytest.approx(
        1, abs=1e-4
    )


def test_the_likelihood_against_scipy():
    x, theta = (
        drawn(ELLIPTICAL, elliptical(1.5), 50),
        np.vstack([elliptical(1), elliptical(2), elliptical(1)]),
    )
    theta[2, -3:] = 0.9, 0.9, -0.9
    laws = stats.multivariate_t(DELTAS, SCATTER, df=1), stats.multivariate_normal(DELTAS, 2 * SCATTER)
    expected = [*(law.logpdf(x).sum() for law in laws), -np.inf]
    assert ELLIPTICAL.likelihood(x.ravel())(theta) == pytest.approx(expected, abs=0.01)


def test_the_share_of_correlations_that_are_positive_definite():
    for columns, share in (("ABC", np.pi**2 / 16), ("ABCD", np.pi**2 / 54)):
        model = PAIR.for_columns(columns)
        assert np.exp(
            model.log_allowed_share(dict.fromkeys(model.parameter_names, (-1, 1)))
        ) == pytest.approx(share)
    assert ELLIPTICAL.log_allowed_share({"rho_A_B": (0, 1)}) is None


def test_default_sectors_part_the_rays_whatever_the_units():
    angles, theta = np.array([-0.05, 1.2, 3.14]), spectral(1.4)
    theta[0, 4:7] = angles
    for unit in (1, 500):
        priors = SPECTRAL.default_priors((drawn(SPECTRAL, theta, 600) * [1, unit]).ravel())
        lows, highs = np.array([[priors[f"angle_{at}"][end] for at in (1, 2, 3)] for end in ("low", "high")])
        seen = np.arctan2(unit * np.sin(angles), np.cos(angles))
        assert np.sum(highs - lows) == pytest.approx(2 * np.pi)
        assert (np.sum((seen[:, None] - lows) % (2 * np.pi) < highs - lows, axis=0) == 1).all()


def alarms(model, table, theta):
    joint = Joint(model, table, theta, Weights.equal(len(theta)), np.random.default_rng(0))
    return {found.name for found in joint.checks(None) if found.status != "pass"}


def test_the_joint_checks_pass_the_true_laws():
    assert not alarms(ELLIPTICAL, drawn(ELLIPTICAL, elliptical(1.7), 500), elliptical(1.7))
    assert not alarms(SPECTRAL, drawn(SPECTRAL, spectral(1.5), 500), spectral(1.5))


def fit(data, overrides=EXACT, **options):
    return abcstable.fit(data, overrides=overrides, seed=1, **{"report": False, "workers": 1} | options)


@pytest.mark.slow
def test_the_checks_catch_rays_unlike_tails_and_spells():
    assert check(fit(drawn(SPECTRAL, spectral(1.5), 500)), "joint-tails").status == "fail"
    unlike = np.column_stack([abcstable.sample(alpha, 0, seed=at) for at, alpha in enumerate((1.3, 1.8))])
    assert check(fit(unlike), "tail-indices").status != "pass"
    spells = np.exp(np.sin(np.arange(600) / 40))[:, None] * drawn(ELLIPTICAL, elliptical(1.9), 600)
    assert "--model volatility --column x1" in check(fit(spells), "volatility-clustering").message


@pytest.fixture
def table():
    frame = pd.DataFrame(drawn(ELLIPTICAL, elliptical(1.7), 300), columns=["A", "B <i>", "C"])
    frame.iloc[[5, 9], [1]] = frame.iloc[[9, 20], [2]] = np.nan
    frame.to_csv("t.csv", index=False)
    return frame


@pytest.mark.slow
def test_from_a_file_with_gaps_to_forecasts(table):
    done = cli(
        "fit",
        "t.csv",
        "--column",
        1,
        "--column",
        "B <i>",
        "--column",
        "C",
        "algorithm=likelihood",
        "--seed",
        1,
    )
    assert "297 whole rows, and 3 with a gap dropped" in " ".join(done.stderr.split())
    run = abcstable.load_run(*Path("runs").iterdir())
    assert (run.config.model.name, run.parameters[-1]) == ("elliptical", "rho_B <i>_C")
    assert run.observed == pytest.approx(table.dropna().to_numpy())
    assert {found.status for found in run.checks} == {"pass"}
    page = (run.path / "report.html").read_text()
    assert "Correlations" in page
    assert "<i>" not in page

    each = cli_json("predict", run.path, "--levels", 0.05, "--no-report")["columns"]
    total = cli_json("predict", run.path, "--levels", 0.05, "--horizon", 2, "--weights", "a=2,C=-1")[
        "quantiles"
    ]
    rng = np.random.default_rng(0)
    rows = run.config.model.simulate(run.draws(2000, rng), 3 * 100, rng).reshape(2000, -1, 2, 3)
    for values, found in (
        (rows[..., 0, 1], each["B <i>"]["quantiles"]),
        (rows.sum(axis=2) @ [2, 0, -1], total),
    ):
        below = (values < found["0.05"]["value"]).mean(axis=1)
        assert abs(below.mean() - 0.05) < 4 * stats.sem(below)
    refused(cli("predict", run.path, "--weights", "D=1"), "no column 'D'")
    refused(cli("backtest", run.path), "--weights")


def test_columns_that_cannot_be_fitted_together(table):
    table.assign(K=5.0, A2=3 * table.A + 1, S=(table.A - 2 * table.C).round(5), E=0.5, F=0.1).to_csv(
        "t.csv", index=False
    )
    for columns, words in [
        ("A K", ["column 'K'", "equal 5"]),
        ("A A", ["'A' is named twice"]),
        ("A C A2", ["'A2' repeats 'A'"]),
        ("A C S", ["'S' is a weighted sum of 'A' and 'C'"]),
        ("A C S K E F A2", ["2 to 6 columns, not 7", "--weights"]),
    ]:
        refused(
            cli("fit", "t.csv", *(word for name in columns.split() for word in ("--column", name))), *words
        )
    refused(cli("fit", "t.csv", "--column", "A", "--model", "spectral"), "two columns, not 1")
    refused(
        cli("fit", "t.csv", "--column", "A", "--column", "C", "priors.gamma_B=1"), "priors.gamma_B", "gamma_A"
    )
    refused(cli("choose", "t.csv", "--column", "A", "--column", "C"), "one column")
    refused(cli("choose", "t.csv", "--column", "A", "--models", "elliptical"), "several columns")


def test_sample_writes_the_columns_that_its_parameters_name():
    cli("sample", "--model", "elliptical", "--rho_P_Q", 0.5, "--gamma_R", 3, "-n", 20, "-o", "s.csv")
    assert pd.read_csv("s.csv").shape == (20, 3)
    assert list(pd.read_csv("s.csv")) == ["P", "Q", "R"]
    assert abcstable.sample(model={"name": "spectral", "masses": 5}, n=7).shape == (7, 2)
    refused(
        cli("sample", "--model", "elliptical", "rho_a_b=0.9", "rho_a_c=0.9", "rho_b_c=-0.9"),
        "positive definite",
    )


@pytest.mark.slow
def test_auto_agrees_with_the_likelihood_under_awkward_priors(table):
    priors = {"gamma_A": {"dist": "normal", "mean": 0.85, "sd": 0.05}, "delta_C": 0, "rho_A_C": 0.3}
    near, exact = (
        fit(table, {"priors": priors, "algorithm": name}, model="elliptical")
        for name in ("auto", "likelihood")
    )
    for name in exact.free:
        a, b = near.summary[name], exact.summary[name]
        assert abs(a["mean"] - b["mean"]) < 0.4 * b["sd"]
        assert a["sd"] == pytest.approx(b["sd"], rel=0.15)


@pytest.mark.slow
def test_two_masses_against_their_product_density():
    """With two masses the sources can be solved for, so importance sampling gives the exact posterior."""
    x = drawn(TWO_RAYS, np.array([[1.4, 1, 0.6, 0.3, 1.9, 0, 0]]), 400)
    run = fit(x, {}, model={"name": "spectral", "masses": 2}, report=True)
    assert (run.path / "figures/masses.svg").exists()
    centre, sd = run.weights.mean(run.theta), run.weights.sd(run.theta)
    proposal = stats.multivariate_t(centre, run.weights.covariance(run.theta), df=8, seed=0)
    theta = proposal.rvs(3000)
    mixing, logs = TWO_RAYS.mixing(theta), run.config.prior.log_density(theta) - proposal.logpdf(theta)
    sources = np.linalg.solve(mixing, x.T - theta[:, -2:, None]).reshape(len(theta), -1)
    for at in np.flatnonzero(np.isfinite(logs)):
        logs[at] += (
            standard_logpdf(sources[at], theta[at, 0], 1).sum() - len(x) * np.linalg.slogdet(mixing[at])[1]
        )
    exact = Weights(logs)
    assert exact.ess > 200
    assert np.abs((centre - exact.mean(theta)) / exact.sd(theta)).max() < 0.5 + 4 / exact.ess**0.5
    assert 0.85 < (sd / exact.sd(theta)).min() <= (sd / exact.sd(theta)).max() < 2.5


@pytest.mark.slow
def test_too_few_masses_are_caught():
    run = fit(drawn(SPECTRAL, spectral(1.5), 500), {}, model={"name": "spectral", "masses": 2})
    assert "raise model.masses" in check(run, "joint-tails").message


@pytest.mark.slow
@pytest.mark.parametrize("name", ["pair_elliptical", "indices_elliptical"])
def test_elliptical_against_exact_posteriors(name):
    run, entry, shift, ratio = against_reference(name, algorithm="likelihood")
    assert shift.max() < 0.15
    assert ratio == pytest.approx(1, abs=0.1)
    assert run.record["log_marginal_likelihood"] == pytest.approx(entry["log_evidence"], abs=0.3)
    *_, shift, ratio = against_reference(name)
    assert shift.max() < 0.4
    assert ratio == pytest.approx(1, abs=0.15)


@pytest.mark.slow
def test_spectral_against_its_exact_posterior():
    run, _, shift, ratio = against_reference("three_masses")
    assert shift.max() < 0.5
    assert 0.85 < ratio.min() <= ratio.max() < 1.25
    assert {found.status for found in run.checks} == {"pass"}


@pytest.mark.slow
@pytest.mark.parametrize(("name", "algorithm"), [("elliptical", "likelihood"), ("spectral", "auto")])
def test_workers_dask_resume_sweeps_and_calibration(name, algorithm):
    class Interrupter(Observer):
        def progress(self, label, share, detail):
            if share > 0.1:
                raise KeyboardInterrupt

    size = {"draws": 1500} if algorithm == "likelihood" else {"simulations": 3000, "learner": "linear"}
    config, small = ROOT / f"configs/{name}.yaml", {"data.n": 150, "algorithm": {"name": algorithm} | size}

    def run(more=None, **options):
        return abcstable.run(config, small | (more or {}), report=False, **options)

    with pytest.raises(KeyboardInterrupt):
        run(out="cut", observer=Interrupter())
    swept = run({"sweep": {"seed": [1, 2]}}, scheduler="local", workers=2)
    runs = (
        run(workers=1),
        run(workers=3),
        swept.runs[0],
        abcstable.resume(*Path("cut").iterdir(), report=False),
    )
    assert len({samples_of(each.path) for each in runs}) == 1
    assert len(abcstable.calibrate(config, small, replicates=3, report=False).usable) == 3


@pytest.mark.parametrize(
    "names",
    [("Close, USD", 'Open "x"'), pytest.param(("=a\tb", "#1 | \u202e"), marks=pytest.mark.slow)],
    ids=["commas", "controls"],
)
def test_a_run_opens_and_forecasts_whatever_its_columns_are_called(names):
    x = np.random.default_rng(0).standard_t(3, (60, 2))
    with Path("x.csv").open("w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows([names, *x.tolist()])
    algorithm = {"name": "likelihood", "chains": 2, "draws": 250}
    fitted = abcstable.fit("x.csv", names, overrides={"algorithm": algorithm}, seed=1, report=False)
    assert abcstable.load_run(fitted.path).summary == fitted.summary
    weights = f"{names[0]}=0.5,{names[1]}=0.5"
    assert [*cli_json("predict", fitted.path, "--weights", weights, "--no-report")["weights"]] == [*names]
