from pathlib import Path

import numpy as np
import pytest
from helpers import cli, cli_json, refused
from scipy import stats
from yardsticks import scipy_sample

import abcstable
from abcstable.integration import FUNCTIONS, METHODS, Study, named_integrand, online_estimate
from abcstable.stable.law import StableLaw

DEFAULT = StableLaw(1.7, 0.5)
THETAS = [(1.7, 0.5, 1, 0), (0.7, -0.8, 0.5, 1), (1.0, 0.6, 2, -1), (1.3, 1, 0.6, 0.3), (2.0, 0, 1.5, 1)]


def table(methods, function, threshold=None, points=4096, replicates=200):
    study = Study(methods, DEFAULT, named_integrand(function, DEFAULT, threshold), points, replicates, 1)
    return study.table(study.run())


@pytest.mark.parametrize(
    ("name", "value"), [("cos", 0.3560054), ("sin", -0.0927114), ("gauss", 0.4343425), ("identity", 0)]
)
def test_published_exact_values(name, value):
    assert named_integrand(name, DEFAULT).exact == pytest.approx(value, abs=1e-7)


def test_exact_values_elsewhere():
    assert named_integrand("tail", DEFAULT).exact == pytest.approx(2.556e-4, abs=1e-7)
    assert named_integrand("gauss", StableLaw(2, 0, 500, 900)).exact == pytest.approx(
        np.exp(-(900**2) / 1000001) / 1000001**0.5
    )
    draws = scipy_sample(0.25, 0.7, 3, 1, n=200_000)
    for name in ("cos", "gauss", "tail"):
        f = named_integrand(name, StableLaw(0.25, 0.7, 3, 1))
        assert abs(f(draws).mean() - f.exact) < 4 * stats.sem(f(draws))


@pytest.mark.slow
@pytest.mark.parametrize("form", ["S0", "S1"])
@pytest.mark.parametrize("theta", THETAS, ids=str)
def test_every_method_is_unbiased(theta, form):
    """4.5 standard errors, for some 300 comparisons; and one draw's worth, for events too rare to be seen."""
    law = StableLaw(*theta, form)
    cases = (
        [(name, None) for name in FUNCTIONS[:3]]
        + [("tail", 4.0), ("tail", -2.0)]
        + [("identity", None)] * (law.alpha == 2)
    )
    for name, threshold in cases:
        f = named_integrand(name, law, threshold)
        methods = [
            method for method in METHODS if name == "tail" or method not in ("importance", "conditional")
        ]
        for method, result in Study(methods, law, f, 256, 100, 1).run().items():
            assert abs(result.estimates.mean() - f.exact) < 4.5 * stats.sem(result.estimates) + 1 / (
                256 * 100
            ), (name, method)


@pytest.mark.parametrize("form", ["S0", "S1"])
def test_the_mean_under_infinite_variance(form):
    """A mean of m draws is stable too, with scale m^(1/α − 1); it exceeds 20 scales 2 times in 1,000."""
    law = StableLaw(1.7, 0.9, 1, 3, form)
    f = named_integrand("identity", law)
    for result in Study(list(METHODS)[:5], law, f, 4096, 100, 1).run().values():
        assert abs(result.estimates.mean() - f.exact) < 20 * 409_600 ** (1 / 1.7 - 1)


def test_the_default_comparison():
    found = cli_json("compare", "rqmc", "mc", "--seed", 1)
    mc, rqmc = (found["methods"][name] for name in ("mc", "rqmc"))
    assert found["exact"] == pytest.approx(0.356005, abs=5e-7)
    assert mc["sd"] == pytest.approx(0.0094, rel=4 / np.sqrt(1000))
    assert mc["sd"] > 7 * rqmc["sd"]
    assert {"report.html", "summary.csv", "replicates.csv"} <= {
        path.name for path in Path(found["run_dir"]).iterdir()
    }


@pytest.mark.slow
def test_variance_reduction():
    tails = table(["importance", "conditional"], "tail", replicates=1500)
    assert tails["importance"]["variance_reduction"] > 100
    assert tails["conditional"]["variance_reduction"] > 1
    assert table(["control"], "gauss")["control"]["variance_reduction"] > 2


def test_online_control_variate_on_a_known_integral():
    control = np.cos(np.random.default_rng(0).uniform(0, np.pi / 2, 200_000)) ** 2
    values = np.pi * np.exp(control)
    estimate, (coefficient,) = online_estimate(values, control[:, None] - 0.5)
    error = (values - 5.3432 * control).std() / np.sqrt(control.size)
    assert estimate == pytest.approx(5.50843, abs=4 * error + 1e-4)
    assert coefficient == pytest.approx(-5.3432, abs=5 * error / control.std())


def test_any_vectorised_function():
    result = abcstable.compare_methods(
        ["rqmc"], np.square, alpha=2, exact=2, replicates=30, seed=1, report=False
    )
    row = result.methods["rqmc"]
    assert abs(row["mean"] - 2) < 4 * row["sd"] / np.sqrt(30)


def test_remarks():
    assert (
        "infinite variance"
        in cli("compare", "mc", "--function", "identity", "--replicates", 9, "--no-report").stdout
    )
    harmed = cli(
        "compare", "antithetic", "--beta", 0, "--alpha", 1, "--points", 64, "--seed", 1, "--no-report"
    )
    assert "antithetic does harm" in harmed.stdout


@pytest.mark.parametrize(
    ("words", "phrase"),
    [
        ("importance", "only to tail probabilities"),
        ("mc --function identity --alpha 0.9", "no mean"),
        ("rqmc --points 1000", "512 or 1024"),
        ("rqmc cm", "'cm' is neither a method nor a run folder"),
        ("mc --function tan", "Choose from: cos"),
        ("mc --threshold 3", "--function tail"),
        ("mc .", "not both"),
    ],
)
def test_refusals(words, phrase):
    refused(cli("compare", *words.split()), phrase)
