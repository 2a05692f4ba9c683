import csv
from pathlib import Path
from types import SimpleNamespace

import helpers
import numpy as np
import pytest
from helpers import ROOT, cli, cli_json, fit, refused
from scipy import stats
from test_predict import WTI, contents
from yardsticks import shared

import abcstable
from abcstable.experiment.studies.backtest import Backtest
from abcstable.forecast.levels import Level
from abcstable.forecast.one_step import Exceedances, one_step
from abcstable.models.base import Model

SMALL = {"name": "auto", "simulations": 3000}


def test_the_tests_against_scipy():
    beyond = np.convolve(np.random.default_rng(0).random(501) < 0.03, [1, 1], "valid") > 0
    found, hits = Exceedances.of(beyond, 0.05), beyond.sum()
    assert (found.expected, found.observed) == (25, hits)
    chances = stats.binom.pmf(np.arange(501), 500, 0.05)
    coverage = chances[chances <= chances[hits]].sum()
    pairs = stats.contingency.crosstab(beyond[:-1], beyond[1:]).count
    independence = stats.chi2_contingency(pairs, correction=False, lambda_="log-likelihood")
    assert found[2:] == pytest.approx((coverage, independence.pvalue), rel=1e-6, abs=0)
    assert Exceedances.of(np.zeros(100, bool), 0.01)[2:] == pytest.approx(
        (1 - stats.binom.pmf(1, 100, 0.01), 1)
    )


def test_independent_draws_against_scipy():
    theta, later = np.array([[3, 1, 0], [5, 2, 0.5]]), np.linspace(-50, 9, 450)
    found = one_step(list(Model.named("student-t")().predictives(None, theta)), later, [Level(0.99)])
    law = stats.t(theta[:, :1], theta[:, 2:], theta[:, 1:2])
    assert found.log_density == pytest.approx(np.log(law.pdf(later).mean(axis=0)))
    assert law.sf(found.quantiles[Level(0.99)]).mean(axis=0) == pytest.approx(0.01, rel=1e-3)


def test_the_filter_goes_on_through_the_later_values():
    model, theta, level = Model.named("volatility")(), np.array([[1.7, 0.3, 1, 0.1, 0.95, 0.3]]), Level(0.05)
    x = model.simulate(theta, 2500, np.random.default_rng(0))[0]
    found = one_step(list(model.predictives(x[:100], theta)), x[100:], [level])
    gain = model.likelihood(x)(theta) - model.likelihood(x[:100])(theta)
    assert found.log_density.sum() == pytest.approx(gain[0], abs=0.2)
    assert abs(np.sum(x[100:] < found.quantiles[level]) - 120) < 4 * 120**0.5


@pytest.mark.slow
@pytest.mark.parametrize("model", ["stable", "volatility"])
def test_changing_a_later_value_changes_no_earlier_forecast(model):
    x = abcstable.sample(model="volatility", n=200, seed=1)
    changed = np.where(np.arange(200) == 170, -80 * np.sign(x[170]), x)  # it moves the default priors too
    algorithm = SMALL if model == "stable" else {"draws": 100}
    first, second = (
        abcstable.backtest(fit(each, model=model, algorithm=algorithm), 60, report=False).forecasts
        for each in (x, changed)
    )
    assert np.array_equal(first.log_density[:30], second.log_density[:30])
    assert first.log_density[30] > second.log_density[30]
    for level, quantiles in first.quantiles.items():
        assert np.array_equal(quantiles[:31], second.quantiles[level][:31])
        assert (second.quantiles[level][31] != quantiles[31]) == (model == "volatility")


def test_a_failed_test_gates_a_job():
    x = np.random.default_rng(0).standard_t(5, 600) * np.repeat([1, 4], 300)
    run = fit(x, model="student-t", algorithm=SMALL, priors={"delta": 0})
    before = contents(run.path)
    found = cli_json(
        "backtest", run.path, "--last", 300, "--levels", "0.05,0.99", "--strict", "--no-report", code=3
    )
    assert [row["expected"] for row in found["levels"].values()] == [15, 3]
    assert all(row["observed"] > 3 * row["expected"] for row in found["levels"].values())
    refit = abcstable.load_run(found["fit_dir"])
    assert (refit.observed.tolist(), refit.free) == (x[:300].tolist(), ["nu", "gamma"])
    assert contents(run.path) == before


def test_dates_and_bad_input():
    path = cli_json("fit", WTI, "--transform", "log-returns", "algorithm.simulations=3000", "--no-report")[
        "run_dir"
    ]
    found = cli_json("backtest", path, "--last", 100, "--no-report")
    rows = list(csv.DictReader(Path(found["run_dir"], "forecasts.csv").read_text().splitlines()))
    assert (len(rows), rows[-1]["date"]) == (100, WTI.read_text().split()[-1][:10])
    assert (
        sum(float(row["value"]) < float(row["quantile_0.05"]) for row in rows)
        == found["levels"]["0.05"]["observed"]
    )
    for last in (0, -3, 1000, 5000):
        refused(cli("backtest", path, "--last", last), "--last", "1,002 values")
    refused(cli("backtest", found["run_dir"]), "holds a backtest")
    words = [
        "--column",
        "POSITION_X",
        "--transform",
        "diff",
        "--group",
        "TRACK_ID",
        "algorithm.simulations=2000",
    ]
    pooled = cli_json("fit", ROOT / "tests/faults/tracks.csv", *words, "--no-report")
    refused(cli("backtest", pooled["run_dir"]), "several series")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "score", "counts"), [("stable", 3.082, [22, 63]), ("volatility", 3.182, [15, 49])]
)
def test_the_dax_table(model, score, counts):
    run = abcstable.fit(
        shared("data/EuStockMarkets.csv"), "DAX", "log-returns", model=model, seed=1, report=False
    )
    found = abcstable.backtest(run, 800, report=False)
    assert found.log_score == pytest.approx(score, abs=0.01)
    assert [row["observed"] for row in found.levels.values()] == pytest.approx(counts, abs=4)


@pytest.mark.parametrize(("n", "p"), [(335, 0.01), (100, 0.05), (60, 0.01), (250, 0.025)])
def test_a_true_model_fails_the_count_at_most_once_in_a_hundred(n, p):
    counts = np.arange(40)
    p_values = np.array([Exceedances.of(np.arange(n) < count, p).coverage_p for count in counts])
    assert stats.binom.pmf(counts, n, p) @ (p_values < 0.01) <= 0.01
    assert stats.binom.pmf(counts, n, p) @ (p_values < 0.05) <= 0.05
    assert p_values[-1] < 0.01


@pytest.mark.slow
@pytest.mark.parametrize("algorithm", ["auto", "likelihood"])
def test_an_interrupted_refit_resumes_to_the_same_samples(algorithm):
    class Stopper(abcstable.experiment.observer.Observer):
        def progress(self, label, *_):
            if label.startswith("refit"):
                raise KeyboardInterrupt

    fitted = helpers.run(algorithm)
    whole = abcstable.backtest(fitted, 40, refit=20, report=False)
    with pytest.raises(KeyboardInterrupt):
        abcstable.backtest(fitted, 40, refit=20, report=False, out="stopped", observer=Stopper())
    (refit,) = Path("stopped").glob("*/refit-180")
    resumed = abcstable.resume(refit, report=False)
    assert helpers.samples_of(resumed.path) == helpers.samples_of(whole.refits[0].path)


@pytest.mark.parametrize("model", ["stable", "leverage"])
def test_the_advice_on_clustered_exceedances_fits_the_model(model):
    fitted = SimpleNamespace(config=SimpleNamespace(model=Model.named(model)()), checks=[])
    clustered = Backtest(Path(), fitted, fitted, None)
    clustered.exceedances = {Level(0.05): Exceedances.of(np.arange(200) < 10, 0.05)}
    found = helpers.check(clustered, "independence-0.05")
    assert (found.status, "Use a volatility model" in found.message) == ("fail", model == "stable")
