from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from helpers import cli_json, experiment, write_config
from scipy import stats
from scipy.signal import lfilter

from abcstable.algorithms.auto import Auto
from abcstable.diagnostics.coverage import fractional_rank
from abcstable.inference.weights import Weights

SMALL = experiment(n=60, algorithm_options={"simulations": 3000})


def calibrate(*words, replicates=50, code=0):
    found = cli_json(
        "calibrate", write_config(SMALL), "--replicates", replicates, "--strict", *words, code=code
    )
    return found | {"status": {item["name"]: item["status"] for item in found["checks"]}}


def rescale_gamma(monkeypatch, factor):
    honest = Auto.posterior

    def rescaled(self, problem, state):
        posterior = honest(self, problem, state)
        theta, centre = posterior.theta.copy(), posterior.weights.mean(posterior.theta[:, 2])
        theta[:, 2] = centre * (theta[:, 2] / centre) ** factor
        return replace(posterior, theta=theta)

    monkeypatch.setattr(Auto, "posterior", rescaled)


@pytest.mark.slow
def test_an_honest_sampler_passes():
    found = calibrate()
    assert set(found["status"].values()) == {"pass"}
    assert found["parameters"]["alpha"].keys() >= {
        "coverage_50",
        "coverage_95",
        "rank_p",
        "bias",
        "rmse",
        "width",
    }
    assert (Path(found["run_dir"]) / "figures/ranks.svg").exists()


@pytest.mark.slow
def test_an_overconfident_sampler_fails(monkeypatch):
    rescale_gamma(monkeypatch, 0.4)
    assert calibrate("--no-report", code=3)["status"]["coverage-gamma"] == "fail"


@pytest.mark.slow
def test_a_sampler_that_is_merely_wide_warns(monkeypatch):
    rescale_gamma(monkeypatch, 3)
    assert calibrate("--no-report", "parameterization=S0")["status"]["coverage-gamma"] == "warn"


def test_failed_replicates_are_counted(monkeypatch):
    honest = Auto.posterior
    monkeypatch.setattr(
        Auto,
        "posterior",
        lambda self, problem, state: honest(self, problem, state) if problem.median > 0 else None,
    )
    found = calibrate("--no-report", replicates=12, code=3)
    assert 0 < found["failed"] < 12
    assert (found["status"]["failed-replicates"], found["status"]["replicates"]) == ("fail", "warn")
    assert (Path(found["run_dir"]) / "replicates.csv").read_text().count("failed") == found["failed"]


def test_chains_on_any_number_of_workers():
    config = write_config(experiment("likelihood", n=30, algorithm_options={"draws": 40, "warmup": 24}))
    one, two = (
        cli_json("calibrate", config, "--replicates", 3, "--workers", n, "--no-report") for n in (1, 2)
    )
    assert one["parameters"] == two["parameters"]


@pytest.mark.parametrize("kind", ["weighted", "correlated"])
def test_ranks_are_uniform_for_a_right_posterior(kind):
    rng, ranks = np.random.default_rng(0), []
    for _ in range(2000):
        if kind == "weighted":
            draws = rng.normal(1, 2, 300)
            weights = Weights(-0.5 * draws**2 + 0.125 * (draws - 1) ** 2)
            ess = weights.ess
        else:
            draws = lfilter([np.sqrt(1 - 0.95**2)], [1, -0.95], rng.normal(size=800))[200:]
            weights, ess = Weights.equal(600), 600 * 0.05 / 1.95
        ranks.append(fractional_rank(draws, weights, ess, rng.normal(), rng))
    assert stats.kstest(ranks, "uniform").pvalue > 1e-3
