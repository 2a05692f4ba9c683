"""Features that are fitted to data or simulations, against scores and posteriors in closed form."""

import json
from pathlib import Path

import numpy as np
import pytest
from helpers import cli_json, samples_of, write_config
from scipy import signal

import abcstable
from abcstable.data.design import Design
from abcstable.inference.features.auxiliary import AuxiliaryModel
from abcstable.inference.features.extended import telling_components
from abcstable.inference.features.neighbours import variograms
from abcstable.summaries.regression import Regression, least_squares
from abcstable.summaries.series import Rhythm, autocorrelations, levinson

RNG = np.random.default_rng
LAG = 17
ECHO = f"""
def simulate(rng, n, echo):
    y = rng.standard_normal((n, len(echo)))
    for t in range({LAG}, n):
        y[t] += echo * y[t - {LAG}]
    return y.T
"""


def echoes(rng, n, echo):
    scope = {}
    exec(ECHO, scope)
    return scope["simulate"](rng, n, np.asarray(echo))


def echo_config(n=300, **algorithm):
    Path("echo.py").write_text(ECHO)
    np.savetxt("y.csv", y := echoes(RNG(0), n, [0.5])[0], header="y", comments="")
    config = {
        "seed": 1,
        "model": {"file": "echo.py", "batched": True},
        "data": {"file": "y.csv"},
        "priors": {"echo": {"dist": "uniform", "low": -0.9, "high": 0.9}},
        "algorithm": {"name": "auto"} | algorithm,
    }
    squares = y[:-LAG] @ y[:-LAG]
    return config, y[LAG:] @ y[:-LAG] / squares, squares**-0.5


def test_levinson_gives_an_autoregression_its_slopes_and_no_partial_autocorrelation_beyond():
    y = signal.lfilter([1], [1, -0.5, 0.3], RNG(1).standard_normal((1, 40_000)))
    slopes, partials = levinson(autocorrelations(y, 5))
    assert slopes[0] == pytest.approx([0.5, -0.3, 0, 0, 0], abs=4 * 1.2 / 200)
    assert partials[0] == pytest.approx([0.5 / 1.3, -0.3, 0, 0, 0], abs=4 / 200)


def auxiliary_features(design, observed, datasets):
    model = AuxiliaryModel.fit(design, observed[None], with_estimates=True)
    return model, np.hstack([*model.named(design, datasets).values()])


def unexplained(features, true):
    """The share of the true score's variance that a regression on the features leaves, on new data sets."""
    errors = true[3000:] - least_squares(features[:3000], true[:3000, None])(features[3000:])[:, 0]
    return errors.var() / true.var()


def test_the_scores_of_an_auxiliary_model_hold_the_true_score_of_a_far_lag():
    y = echoes(RNG(4), 300, np.full(4001, 0.4))
    model, features = auxiliary_features(Design.plain(300), y[0], y[1:])
    true = np.sum((y[1:, LAG:] - 0.4 * y[1:, :-LAG]) * y[1:, :-LAG], axis=1)
    assert LAG in model.lags
    assert unexplained(features, true) < 0.1  # That is, the sd of the posterior would grow by 5% at most.


def test_an_auxiliary_model_follows_an_input_when_the_rows_are_shuffled():
    rng = RNG(10)
    y, order = signal.lfilter([1], [1, -0.6], rng.standard_normal((4001, 150))), rng.permutation(150)
    design = Design(("y",), np.ones((150, 1), bool), {"time": order.astype(float)})
    features = auxiliary_features(design, y[0, order], y[1:, order])[1]
    assert unexplained(features, np.sum((y[1:, 1:] - 0.6 * y[1:, :-1]) * y[1:, :-1], axis=1)) < 0.1


def test_a_variogram_is_that_of_its_field_in_any_order_of_the_rows():
    rng, (row, column) = RNG(11), np.indices((12, 15)).reshape(2, -1).astype(float)
    # Only steps down the rows are tied, so the mean squared step is 2 (1 - 0.7) that way, and 2 across.
    steps = np.sqrt(1 - 0.7**2) * rng.standard_normal((400, 60, 15))
    fields, order = (
        signal.lfilter([1], [1, -0.7], steps, axis=1)[:, -12:].reshape(400, -1),
        rng.permutation(180),
    )
    design = Design(("y",), np.ones((180, 1), bool), {"row": row[order], "column": column[order]})
    (logs,) = variograms(design, fields[:, order]).values()
    squares = np.exp(logs[:, :2])
    assert np.all(np.abs(squares.mean(axis=0) - [2, 0.6]) < 4 * squares.std(axis=0) / 20)


@pytest.mark.parametrize("values", ["counts", "binary", "rare"])
def test_an_auxiliary_model_of_values_that_tie_gives_finite_features(values):
    rate = {"counts": 3, "binary": 0.7, "rare": 0.03}[values]
    y = RNG(12).poisson(rate, (50, 200)).clip(0, 1 if values == "binary" else None).astype(float)
    y[1], y[2] = 0, 1e30 * y[2]
    with np.errstate(all="ignore"):
        assert np.isfinite(auxiliary_features(Design.plain(200), y[0], y[1:])[1]).all()


def test_the_peak_of_the_spectrum_is_as_sharp_as_the_cramer_rao_bound():
    n, frequency = 400, 0.0731
    series = np.sin(2 * np.pi * frequency * np.arange(n)) + RNG(5).standard_normal((300, n))
    peaks = next(iter(Rhythm(series[0], np.arange(n))(series).values()))
    bound = np.sqrt(24 / n**3) / (2 * np.pi)
    assert np.sqrt(np.mean((peaks - frequency) ** 2)) == pytest.approx(bound, rel=4 / np.sqrt(2 * 300))


def test_only_the_components_that_follow_theta_are_kept():
    rng, shape = RNG(6), np.linspace(-1, 1, 200) / np.linalg.norm(np.linspace(-1, 1, 200))
    theta = rng.standard_normal((2000, 1))
    values = 10 * theta * shape + rng.standard_normal((2000, 200))
    (component,) = telling_components(values.astype(np.float32), theta, rng)
    assert abs(component @ shape) > 0.99


def test_stepwise_selection_drops_a_proxy_once_its_sources_are_in():
    rng = RNG(7)
    x = rng.standard_normal((5000, 20))
    y = x[:, [3]] + x[:, [8]] + 0.3 * rng.standard_normal((5000, 1))
    x[:, 0] = x[:, 3] + x[:, 8] + 0.5 * x[:, 0]
    assert Regression(x, y).stepwise(np.atleast_2d(y.var()), 20 / 5000, np.arange(20)).tolist() == [3, 8]


@pytest.mark.slow
def test_an_echo_that_no_fixed_feature_sees_is_learned():
    config, mean, sd = echo_config(simulations=3000)
    result = cli_json("run", write_config(config), "--no-report")
    assert result["features"] == "learned"
    assert abs(result["summary"]["echo"]["mean"] - mean) < 0.5 * sd
    assert 0.85 < result["summary"]["echo"]["sd"] / sd < 1.25


@pytest.mark.slow
def test_fixed_features_can_be_asked_for_and_mark_the_folder():
    run = abcstable.run(echo_config(simulations=1000, features="fixed")[0], report=False)
    assert run.record["features"] == "fixed"
    assert all(row["low_echo"] < row["high_echo"] for row in run.history)


@pytest.mark.slow
def test_learned_features_give_the_same_samples_for_any_workers_on_dask_and_after_resume():
    config = echo_config(simulations=3000, pilots=12)[0]
    whole = abcstable.run(config, report=False, workers=1)
    for execution in ({"workers": 2}, {"scheduler": "local", "workers": 2}):
        assert samples_of(abcstable.run(config, report=False, **execution).path) == samples_of(whole.path)
    budget = {"budget": {"simulations": int(whole.history[1]["simulations"]) + 500}}
    stopped = abcstable.run(config | budget, report=False)
    assert json.loads((stopped.path / "run.json").read_text())["status"] == "stopped"
    resumed = abcstable.resume(stopped.path, ["budget.simulations=100000"], report=False)
    assert samples_of(resumed.path) == samples_of(whole.path)


@pytest.mark.slow
def test_the_noise_about_a_curve_is_read_from_all_its_residuals_even_where_they_are_smooth():
    Path("line.py").write_text(
        "import numpy as np\n"
        "def simulate(rng, n, level, slope, sd):\n"
        "    return rng.normal(level + slope * np.linspace(-1, 1, n), sd)\n"
    )
    x, flat = np.linspace(-1, 1, 40), {"dist": "uniform", "low": -10, "high": 10}
    y = 2 * x + signal.lfilter([1], [1, -0.3], RNG(8).standard_normal(40))
    priors = {"level": flat, "slope": flat, "sd": {"dist": "log-uniform", "low": 0.1, "high": 10}}
    run = abcstable.fit(y, model="line.py", overrides={"priors": priors}, seed=1, report=False)
    exact = np.sqrt(np.sum((y - np.polyval(np.polyfit(x, y, 1), x)) ** 2) / RNG(9).chisquare(38, 100_000))
    assert abs(run.summary["sd"]["mean"] - exact.mean()) < 0.5 * exact.std()
