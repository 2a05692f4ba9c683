"""The volatility models: their filters against independent values, and whole runs."""

import csv
import shlex
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from helpers import ROOT, check, cli, cli_json, refused, samples_of
from scipy import signal, stats
from test_models import against_reference
from yardsticks import reference, shared

import abcstable
from abcstable.data.design import Design
from abcstable.data.measured.record import Measurement
from abcstable.data.options import FileOptions
from abcstable.data.reading import read_series
from abcstable.diagnostics.series import residual_checks
from abcstable.models.base import Model
from abcstable.models.volatility.dynamics import autoregression

STABLE, STUDENT = (Model.named(name)(name=name) for name in ("volatility", "volatility-t"))
THETA = np.array([[5, 2, 0.3, 0.9, 0.4]])
SERIES = STUDENT.simulate(THETA, 300, np.random.default_rng(0))[0]
SMALL = {"name": "auto", "simulations": 6000}
WTI = ROOT / "configs/data/wti.csv"


def fit(values, workers=1, seed=1, **settings):
    return abcstable.fit(
        values, overrides=settings, model="volatility-t", seed=seed, report=False, workers=workers
    )


@pytest.mark.parametrize("phi", [-0.7, 0, 0.5, 0.999])
@pytest.mark.parametrize("n", [10, 1001])
def test_paths_follow_their_recursion(phi, n):
    shocks = np.random.default_rng(0).normal(size=(1, n))
    expected = signal.lfilter([0.3], [1, -phi], shocks * np.append((1 - phi**2) ** -0.5, np.ones(n - 1)))
    assert autoregression(shocks, np.array([phi]), np.array([0.3])) == pytest.approx(expected)


@pytest.mark.parametrize(("phi", "sigma"), [(0.9, 0.4), (0.998, 0.05), (-0.5, 1.2)])
def test_the_grid_against_plain_monte_carlo_over_paths(phi, sigma):
    """Six values, one exactly at δ and one far out."""
    y, rng = np.array([1.5, 0.3, -4, 0.31, 40, -0.2]), np.random.default_rng(0)
    covariance = sigma**2 * phi ** np.abs(np.arange(6) - np.arange(6)[:, None]) / (1 - phi**2)
    log_scales = np.log(2) + rng.multivariate_normal(np.zeros(6), covariance, 300_000) / 2
    densities = stats.t.pdf(y, 2, 0.3, np.exp(log_scales))
    joint, theta = densities.prod(axis=1), np.array([[2, 2, 0.3, phi, sigma]])
    error = 4 * stats.sem(joint) / joint.mean() + 1e-3
    assert STUDENT.likelihood(y)(theta)[0] == pytest.approx(np.log(joint.mean()), abs=error)

    hidden, weights = STUDENT.hidden(y, theta), joint / joint.sum()
    assert np.log(hidden.columns["smoothed"]) == pytest.approx(weights @ log_scales, abs=error)
    highs = [np.quantile(column, 0.975, weights=weights, method="inverted_cdf") for column in log_scales.T]
    assert np.log(hidden.columns["high"]) == pytest.approx(np.array(highs), abs=0.08)
    earlier = densities[:, :2].prod(axis=1)
    below = np.average(stats.t.cdf(y[2], 2, 0.3, np.exp(log_scales[:, 2])), weights=earlier)
    assert hidden.below[2] == pytest.approx(below, abs=2e-3)


@pytest.mark.parametrize("at", [0, 1])
def test_the_grid_at_the_reference_points(at):
    point = reference("models")["points"][at]
    options = {key: value for key, value in point["data"].items() if key != "file"}
    x = read_series(str(shared(f"data/{point['data']['file']}")), FileOptions(**options)).values
    theta = np.array([list(point["theta"].values())])
    assert STABLE.likelihood(x)(theta)[0] == pytest.approx(point["log_likelihood"], abs=0.05)
    columns = STABLE.hidden(x, theta).columns
    for name in ("filtered", "smoothed"):
        for t, exact in point[f"{name}_log_scale"].items():
            assert np.log(columns[name][int(t) - 1]) == pytest.approx(exact, abs=0.005)


def test_the_particle_filter_averages_to_the_grid():
    estimates = STUDENT.particle_likelihood(SERIES, 100)(np.tile(THETA, (400, 1)), np.random.default_rng(0))
    ratios = np.exp(estimates - STUDENT.likelihood(SERIES)(THETA))
    assert abs(ratios.mean() - 1) < 4 * stats.sem(ratios) < 0.3


@pytest.mark.slow
def test_the_particle_sampler_agrees_with_the_grid():
    priors = {"nu": 5, "phi": {"dist": "uniform", "low": 0.5, "high": 0.98}}
    grid, noisy = (
        fit(SERIES[:150], priors=priors, algorithm={"name": "likelihood", "filter": kind})
        for kind in ("grid", "particle")
    )
    assert noisy.record["particles"] >= 30
    for name in grid.free:
        one, other = grid.summary[name], noisy.summary[name]
        assert abs(one["mean"] - other["mean"]) < 4 * np.hypot(one["mcse"], other["mcse"]) < 0.4 * one["sd"]
    evidence = [run.record["log_marginal_likelihood"] for run in (grid, noisy)]
    assert abs(np.diff(evidence)[0]) < 4 * np.hypot(
        *(run.record["log_marginal_likelihood_error"] for run in (grid, noisy))
    )


def test_residual_checks_judge_the_model_on_its_own_terms():
    x = STUDENT.simulate(THETA, 3000, np.random.default_rng(1))[0]

    def flagged(values, theta):
        checks = residual_checks(values, STUDENT.hidden(values, theta).below, None)
        return {found.name for found in checks if found.status != "pass"}

    assert not flagged(x, THETA)
    assert "residual-clustering" in flagged(x, THETA * [1, 1, 1, 0, 1])
    assert "residual-uniformity" in flagged(np.sign(x) * np.abs(x) ** 0.3, THETA)
    assert "residual-dependence" in flagged(signal.lfilter([1], [1, -0.3], x), THETA)
    assert "outliers" in flagged(np.append(x, 1e5), THETA)


@pytest.mark.slow
def test_the_clustering_warning_leads_to_a_dated_volatility_run():
    first = cli_json("fit", WTI, "--transform", "log-returns", "algorithm.simulations=2000", "--no-report")
    (message,) = [item["message"] for item in first["checks"] if item["name"] == "volatility-clustering"]
    found = cli_json(
        *shlex.split(message.partition("abcstable ")[2]), "algorithm.simulations=6000", "--seed", 1
    )
    assert list(found["summary"]) == ["alpha", "beta", "gamma", "delta", "phi", "sigma"]
    assert found["summary"]["alpha"]["mean"] > first["summary"]["alpha"]["high"]
    rows = list(csv.DictReader(Path(found["run_dir"], "volatility.csv").read_text().splitlines()))
    assert list(rows[0]) == ["t", "date", "filtered", "smoothed", "low", "high"]
    assert (len(rows), rows[0]["t"], rows[-1]["date"]) == (found["n"], "1", WTI.read_text().split()[-1][:10])
    assert all(float(row["low"]) < float(row["smoothed"]) < float(row["high"]) for row in rows)
    assert "2017" in Path(found["run_dir"], "figures/series.svg").read_text()


def test_data_without_one_order_are_refused():
    faults = ROOT / "tests/faults"
    words = ["--column", "POSITION_X", "--transform", "diff", "--group", "TRACK_ID", "--model", "volatility"]
    refused(cli("fit", faults / "tracks.csv", *words), "one series in time order", "--where")
    refused(
        cli("fit", faults / "unknown_dates.csv", "--transform", "diff", "--model", "volatility"), "data.order"
    )
    np.savetxt("sorted.csv", np.sort(SERIES))
    refused(cli("fit", "sorted.csv", "--model", "volatility-t"), "sorted")


@pytest.mark.slow
def test_exact_zeros_units_and_workers():
    x = np.where(np.arange(300) % 12, SERIES, 0)
    linear = SMALL | {"learner": "linear"}  # a network's training would magnify the rounding into chance
    plain, tiny = (fit(unit * x, algorithm=linear) for unit in (1, 1e-6))
    for name, unit in (("phi", 1), ("sigma", 1), ("gamma", 1e-6)):
        assert (
            abs(tiny.summary[name]["mean"] / unit - plain.summary[name]["mean"])
            < 0.5 * plain.summary[name]["sd"]
        )
    assert check(plain, "ties").status == "warn"
    assert samples_of(fit(x, workers=3, algorithm=linear).path) == samples_of(plain.path)


@pytest.mark.slow
@pytest.mark.parametrize(
    "algorithm",
    [
        SMALL | {"simulations": 1500, "pilots": 3},
        {"name": "likelihood", "draws": 150},
        {"name": "likelihood", "draws": 150, "filter": "particle"},
    ],
    ids=["auto", "grid", "particle"],
)
def test_workers_dask_and_resume_give_the_same_samples(algorithm):
    class Interrupter(abcstable.experiment.observer.Observer):
        def progress(self, label, share, detail):
            if share > 0.1:
                raise KeyboardInterrupt

    def run(**options):
        return abcstable.fit(
            SERIES[:100],
            overrides={"algorithm": algorithm},
            model="volatility",
            seed=1,
            report=False,
            **options,
        )

    with pytest.raises(KeyboardInterrupt):
        run(out="cut", observer=Interrupter())
    runs = (
        run(workers=1),
        run(workers=3),
        run(scheduler="local", workers=2),
        abcstable.resume(*Path("cut").iterdir(), report=False),
    )
    assert len({samples_of(each.path) for each in runs}) == 1


@pytest.mark.slow
@pytest.mark.parametrize("algorithm", ["rejection", "mcmc", "smc-prc"])
def test_classical_abc_with_the_learned_statistic(algorithm):
    """So small a budget leaves ε, and with it each sd, to chance. So the sd is judged over several seeds."""
    settings = {"algorithm": algorithm, "adjust": "linear", "budget": {"simulations": 120_000}}
    results = [fit(SERIES, seed=seed, **settings) for seed in (1, 2, 3)]
    for result in results:
        for name, truth in zip(result.parameters, THETA[0], strict=True):
            assert abs(result.summary[name]["mean"] - truth) < 4 * result.summary[name]["sd"]
    assert np.mean([result.summary["delta"]["sd"] for result in results]) < 0.3
    assert (result.path / "volatility.csv").exists()


@pytest.mark.slow
@pytest.mark.parametrize("name", ["simulated_volatility", "cac40_volatility"])
def test_against_exact_posteriors(name):
    near, _, shift, _ = against_reference(name, algorithm="auto")
    assert shift.max() < 0.6
    exact, entry, shift, ratio = against_reference(name, algorithm="likelihood")
    assert shift.max() < 0.2
    assert ratio == pytest.approx(1, abs=0.15)
    assert exact.record["log_marginal_likelihood"] == pytest.approx(entry["log_evidence"], abs=0.25)
    for t, value in entry["smoothed_log_scale"].items():
        assert np.log(exact.hidden.columns["smoothed"][int(t) - 1]) == pytest.approx(value, abs=0.04)
    if name == "simulated_volatility":
        assert {found.status for found in near.checks + exact.checks} == {"pass"}


def with_gaps(model, skipped, durations):
    measurement = Measurement(skipped=skipped, durations=durations)
    return model.for_measurement(replace(Design.plain(skipped.size), measurement=measurement))


@pytest.mark.slow
@pytest.mark.parametrize("spans", [False, True])
def test_the_hidden_scale_moves_on_through_missing_rows(spans):
    """Against a dense filter whose move over k steps is the autoregression's own closed form."""
    rng = np.random.default_rng(5)
    (nu, gamma, delta, phi, sigma), skipped = (5, 1.2, 0.1, 0.9, 0.4), rng.geometric(0.5, 80) - 1
    y, steps = rng.standard_t(4, 80), skipped + 1.0
    h = np.linspace(-7, 7, 701)
    mass, exact = stats.norm.pdf(h, 0, sigma / np.sqrt(1 - phi**2)) * 0.02, 0
    for value, k in zip(y, steps, strict=True):
        mass = (
            mass
            @ stats.norm.pdf(h, phi**k * h[:, None], sigma * np.sqrt((1 - phi ** (2 * k)) / (1 - phi**2)))
            * 0.02
        )
        length = k if spans else 1
        mass = mass * stats.t.pdf(value, nu, delta * length, gamma * np.sqrt(length) * np.exp(h / 2))
        exact, mass = exact + np.log(mass.sum()), mass / mass.sum()
    model, theta = (
        with_gaps(STUDENT, skipped, steps if spans else np.empty(0)),
        np.array([[nu, gamma, delta, phi, sigma]]),
    )
    assert model.likelihood(y)(theta)[0] == pytest.approx(exact, abs=0.03)
    ratios = np.exp(model.particle_likelihood(y, 200)(np.tile(theta, (200, 1)), rng) - exact)
    assert ratios.mean() == pytest.approx(1, abs=4 * ratios.std() / 200**0.5)


@pytest.mark.slow
def test_rows_that_are_missing_do_not_shorten_the_spells():
    rng, truth = np.random.default_rng(0), {"phi": 0.95, "sigma": 0.3}
    values = STUDENT.simulate(np.array([[8, 1, 0, *truth.values()]]), 6000, rng)[0]
    kept = rng.random(values.size) < 0.4
    data = {"date": np.datetime64("2000-01-01") + np.flatnonzero(kept), "x": values[kept]}
    run = abcstable.fit(data, "x", model="volatility-t", seed=0, report=False)
    assert (run.config.data.durations, run.hidden.below.size) == ("trading", kept.sum())
    for name, value in truth.items():
        assert run.summary[name]["mean"] == pytest.approx(value, abs=3 * run.summary[name]["sd"])
