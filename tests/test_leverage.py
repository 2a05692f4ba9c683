"""The leverage models, the exact fit by default, and refits."""

import shlex

import numpy as np
import pytest
from helpers import check, cli, cli_json, samples_of
from scipy import stats
from test_models import against_reference
from yardsticks import reference, shared

import abcstable
from abcstable.data.options import FileOptions
from abcstable.data.reading import read_series
from abcstable.diagnostics.series import leverage_check
from abcstable.experiment.config.document import Document
from abcstable.forecast.levels import levels_from
from abcstable.forecast.one_step import one_step
from abcstable.forecast.quantiles import Part, predictive_quantile
from abcstable.models.base import Model
from abcstable.models.volatility.dynamics import NormalScores
from abcstable.stable.density import standard_quantile

STABLE, STUDENT, PLAIN, PLAIN_T = (
    Model.named(name)(name=name) for name in ("leverage", "leverage-t", "volatility", "volatility-t")
)
THETA = np.array([[5, 2, 0.3, 0.93, 0.3, -0.7]])
SERIES = STUDENT.simulate(THETA, 600, np.random.default_rng(0))[0]


def paths_given(y, theta, count, rng):
    """By SciPy: log scales (count, len(y) + 1), and each value's density (count, len(y))."""
    nu, gamma, delta, phi, sigma, rho = theta
    h = [rng.normal(0, sigma / np.sqrt(1 - phi**2), count)]
    for value in y:
        z = (value - delta) / gamma * np.exp(-h[-1] / 2)
        score = -np.sign(z) * stats.norm.ppf(stats.t.sf(np.abs(z), nu))
        h.append(phi * h[-1] + sigma * (rho * score + np.sqrt(1 - rho**2) * rng.normal(size=count)))
    log_scales = np.log(gamma) + np.array(h).T / 2
    return log_scales, stats.t.pdf(y, nu, delta, np.exp(log_scales[:, :-1]))


@pytest.mark.parametrize(("alpha", "beta"), [(2, 0), (1.9, -0.8), (1.3, 1), (1, 0), (0.6, 0.5)])
def test_normal_scores_invert_the_quantiles(alpha, beta):
    scores = np.linspace(-4.5, 4.5, 19)
    z = standard_quantile(stats.norm.cdf(scores), alpha, beta)
    found = NormalScores(STABLE.noise, np.array([[alpha, beta, 1, 0]]))(z[None])[0]
    assert found == pytest.approx(scores, abs=0.02)


@pytest.mark.parametrize(("phi", "sigma", "rho"), [(0.9, 0.4, -0.7), (0.99, 0.1, 0.97), (-0.5, 1.2, -0.4)])
def test_the_grid_against_plain_monte_carlo_over_paths(phi, sigma, rho):
    y, theta = np.array([1.5, 0.3, -9, 0.31, 20, -0.2]), np.array([[2, 2, 0.3, phi, sigma, rho]])
    log_scales, densities = paths_given(y, theta[0], 100_000, np.random.default_rng(0))
    joint = densities.prod(axis=1)
    error = 4 * stats.sem(joint) / joint.mean() + 2e-3
    assert STUDENT.likelihood(y)(theta)[0] == pytest.approx(np.log(joint.mean()), abs=error)
    smoothed = np.average(log_scales, axis=0, weights=joint)
    assert np.log(STUDENT.hidden(y, theta).columns["smoothed"]) == pytest.approx(smoothed[:-1], abs=error)
    (predictive,) = STUDENT.predictives(y, theta)
    assert np.vdot(predictive.weights, predictive.log_scales) == pytest.approx(smoothed[-1], abs=error)


@pytest.mark.parametrize("name", ["dax_leverage", "cac40_leverage"])
def test_the_grid_at_the_reference_points(name):
    entry = reference("joint")["posteriors"][name]
    options = {key: value for key, value in entry["data"].items() if key != "file"}
    x = read_series(str(shared(f"data/{entry['data']['file']}")), FileOptions(**options)).values
    theta = np.array([list(entry["point"]["theta"].values())])
    assert STABLE.likelihood(x)(theta)[0] == pytest.approx(entry["point"]["log_likelihood"], abs=0.1)


def test_without_rho_it_is_the_volatility_model():
    theta = np.array([[1.8, -0.3, 2, 0.3, phi, sigma, 0] for phi, sigma in [(0.97, 0.15), (0.5, 0.9)]])
    assert STABLE.likelihood(SERIES)(theta) == pytest.approx(
        PLAIN.likelihood(SERIES)(theta[:, :-1]), abs=0.03
    )
    one, other = (
        m.simulate(theta[:, : len(m.parameters)], 50, np.random.default_rng(0)) for m in (STABLE, PLAIN)
    )
    assert one == pytest.approx(other)


def test_the_particle_filter_averages_to_the_grid():
    y = SERIES[:200]
    estimates = STUDENT.particle_likelihood(y, 150)(np.tile(THETA, (300, 1)), np.random.default_rng(0))
    ratios = np.exp(estimates - STUDENT.likelihood(y)(THETA))
    assert abs(ratios.mean() - 1) < 4 * stats.sem(ratios) < 0.3


@pytest.mark.slow
def test_a_sum_carries_each_shock_into_the_next_scale():
    (nu, gamma, delta, phi, sigma, rho), rng, count = THETA[0], np.random.default_rng(0), 300_000
    (predictive,) = STUDENT.predictives(SERIES[:50], THETA)
    h, total = 2 * (rng.choice(predictive.log_scales[0], count, p=predictive.weights[0]) - np.log(gamma)), 0
    for _ in range(5):
        z = rng.standard_t(nu, count)
        total += delta + gamma * np.exp(h / 2) * z
        score = stats.norm.ppf(stats.t.cdf(z, nu))
        h = phi * h + sigma * (rho * score + np.sqrt(1 - rho**2) * rng.normal(size=count))

    levels = levels_from("0.01,0.99")
    (many,) = STUDENT.predictives(SERIES[:50], np.tile(THETA, (40, 1)))
    part = Part.of(many, levels, 5, rng)
    for level in levels:
        found = predictive_quantile([part], level)
        beyond = total[level.side * (total - found.value) > 0]
        assert abs(beyond.size - 0.01 * count) < 4 * np.sqrt(2 * 0.01 * count)  # both are simulated
        assert found.expected_shortfall == pytest.approx(
            beyond.mean(), abs=4 * np.sqrt(2) * stats.sem(beyond)
        )


@pytest.mark.parametrize("model", [PLAIN_T, STUDENT], ids=["volatility", "leverage"])
def test_a_backtests_filter_follows_a_spell_wilder_than_any_before(model):
    theta = np.array([[8, 1, 0, 0.98, 0.12, -0.3]])[:, : len(model.parameters)]
    calm = model.simulate(theta, 300, np.random.default_rng(0))[0]
    wild = 40 * np.random.default_rng(1).standard_t(8, 300)  # 12 stationary sds up
    found = one_step(list(model.predictives(calm, theta)), wild, levels_from(0.05))
    (quantiles,) = found.quantiles.values()
    assert np.median(quantiles[-100:]) < 0.4 * 40 * stats.t.ppf(0.05, 8)  # φ holds the filter back a little


def test_the_leverage_check_keeps_its_level_and_has_power():
    uniform = np.random.default_rng(0).random((1000, 300))
    alarms = sum(leverage_check(below, "").status != "pass" for below in uniform)
    assert alarms <= stats.binom.isf(1e-3, 1000, 0.01)
    x = STUDENT.simulate(THETA, 3000, np.random.default_rng(1))[0]
    assert leverage_check(PLAIN_T.hidden(x, THETA[:, :-1]).below, "").status == "warn"
    assert leverage_check(STUDENT.hidden(x, THETA).below, "").status == "pass"


@pytest.mark.parametrize(
    ("overrides", "algorithm"),
    [
        ([], "likelihood"),
        (["algorithm.draws=200"], "likelihood"),
        (["budget.seconds=60"], "likelihood"),
        (["algorithm=auto"], "auto"),
        (["algorithm.simulations=6000"], "auto"),
        (["algorithm.pilots=3", "algorithm=auto"], "auto"),
        (["budget.simulations=1000"], "auto"),
        (["priors.alpha={dist: uniform, low: 0.1, high: 2}"], "auto"),
        (["model=stable"], "auto"),
    ],
)
def test_the_default_algorithm(overrides, algorithm):
    document = Document({"model": "volatility", "data": {"file": "x.csv"}})
    assert document.overridden(overrides).validate().algorithm.name == algorithm


@pytest.mark.slow
def test_from_a_volatility_fit_to_leverage():
    np.savetxt("x.csv", STUDENT.simulate(THETA, 1500, np.random.default_rng(2))[0])
    first = cli_json(
        "fit", "x.csv", "--model", "volatility-t", "algorithm.draws=300", "--no-report", "--seed", 1
    )
    (message,) = [item["message"] for item in first["checks"] if item["name"] == "leverage"]
    found = cli_json(*shlex.split(message.partition("abcstable ")[2]), "--seed", 1)
    assert (found["model"], found["algorithm"]) == ("leverage-t", "likelihood")
    assert abs(found["summary"]["rho"]["mean"] + 0.7) < 4 * found["summary"]["rho"]["sd"] < 0.4
    assert found["log_marginal_likelihood"] > first["log_marginal_likelihood"] + 3


@pytest.mark.slow
def test_auto_says_that_the_likelihood_is_sharper():
    np.savetxt("x.csv", SERIES[:100])
    words = "algorithm={name: auto, simulations: 500, pilots: 1}", "--no-report", "--seed", 1
    assert "exact one is sharper" in cli("fit", "x.csv", "--model", "leverage-t", *words).stderr


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "settings"),
    [
        ("stable", {"algorithm": {"name": "auto", "simulations": 8000}}),
        ("student-t", {"algorithm": {"name": "likelihood", "draws": 300}}),
        ("leverage-t", {"algorithm": {"name": "likelihood", "draws": 300}, "priors": {"nu": 6, "phi": 0.95}}),
    ],
)
def test_a_refit_sees_the_earlier_values_alone(model, settings):
    def fit(x):
        return abcstable.fit(x, overrides=settings, model=model, seed=1, report=False, workers=1)

    x = SERIES[:300]
    one, other = (
        abcstable.backtest(fit(each), 150, refit=60, report=False, workers=1)
        for each in (x, np.append(x[:240], 9 * x[240:]))
    )
    assert [run.observed.size for run in (one.fit, *one.refits)] == [150, 210, 270]
    assert samples_of(one.refits[0].path) == samples_of(other.refits[0].path)
    assert (one.forecasts.log_density[:90] == other.forecasts.log_density[:90]).all()
    assert one.forecasts.log_density.size == 150
    assert check(one, "refits")

    warm, cold = one.refits[1], fit(x[:270])
    for name in cold.free:
        a, b = warm.summary[name], cold.summary[name]
        assert abs(a["mean"] - b["mean"]) < 4 * np.hypot(a["mcse"], b["mcse"])


@pytest.mark.slow
def test_against_the_exact_posterior_of_dax():
    run, entry, shift, ratio = against_reference("dax_leverage")
    assert shift.max() < 0.2
    assert ratio == pytest.approx(1, abs=0.15)
    assert run.record["log_marginal_likelihood"] == pytest.approx(entry["log_evidence"], abs=0.2)
    quantiles = abcstable.predict(run, list(entry["next_quantiles"]), report=False).quantiles
    assert {p: found["value"] for p, found in quantiles.items()} == pytest.approx(
        entry["next_quantiles"], rel=0.015
    )


@pytest.mark.slow
def test_chains_take_over_where_no_mixture_fits():
    """Near α = 1, a fixed S1 location leaves a thin, curved sheet."""
    x = abcstable.sample(1.05, 0.7, model="volatility", n=250, seed=1)
    run = abcstable.fit(x, overrides={"priors.delta": 0}, model="volatility", seed=1, report=False)
    assert "warm-up" in {row["phase"] for row in run.history}
    assert abs(run.summary["alpha"]["mean"] - 1.05) < 4 * run.summary["alpha"]["sd"] < 0.1
