"""Forecast quantiles and shortfalls against closed forms, quadrature and plain simulation."""

import shutil
import signal
import threading
from pathlib import Path

import numpy as np
import pytest
from helpers import QUICK, ROOT, check, cli, cli_json, fit, refused
from scipy import integrate, special, stats
from test_models import against_reference
from yardsticks import reference, scipy_sample, shared

import abcstable
from abcstable.data.options import FileOptions
from abcstable.data.reading import read_series
from abcstable.errors import InputError
from abcstable.experiment import folder
from abcstable.forecast.levels import Level
from abcstable.forecast.quantiles import Part, predictive_quantile
from abcstable.models.base import Model
from abcstable.models.student_t import StudentT

WTI = ROOT / "configs/data/wti.csv"


def forecast(name, theta, p, horizon=1, observed=None):
    rng, model = np.random.default_rng(0), Model.named(name)(name=name)
    predictives = model.predictives(observed, np.atleast_2d(theta).astype(float))
    return predictive_quantile([Part.of(each, [Level(p)], horizon, rng) for each in predictives], Level(p))


def mean_excess(alpha, beta, x):
    """E max(Z − x, 0) for standard S1, from E|Z − x| = (2/π) ∫ (1 − Re φ(t) exp(−itx)) / t² dt."""
    skew = beta * np.tan(np.pi * alpha / 2)

    def integrand(t):
        return (
            2 * np.exp(-(t**alpha)) * np.sin((skew * t**alpha - t * x) / 2) ** 2 - np.expm1(-(t**alpha))
        ) / t**2

    absolute = (
        2 / np.pi * (integrate.quad(integrand, 0, 30, points=[1e-3, 0.1, 1, 3], limit=2000)[0] + 1 / 30)
    )
    return (absolute - x) / 2


@pytest.mark.parametrize("horizon", [1, 10])
@pytest.mark.parametrize("p", [0.01, 0.95])
@pytest.mark.parametrize(("alpha", "beta"), [(1.7, 0), (1.5, 0.8), (1.15, -0.6), (1.9, 1), (1.3, -1), (2, 0)])
def test_stable_quantiles_and_shortfalls(alpha, beta, p, horizon):
    found = forecast("stable", [alpha, beta, 2, 0.5 + 2 * beta * np.tan(np.pi * alpha / 2)], p, horizon)
    scale, side, z = 2 * horizon ** (1 / alpha), np.sign(p - 0.5), stats.levy_stable.ppf(p, alpha, beta)
    shortfall = z + side * mean_excess(alpha, side * beta, side * z) / min(p, 1 - p)
    assert found.value == found.low == found.high == pytest.approx(0.5 * horizon + scale * z, rel=1e-3)
    assert found.expected_shortfall == pytest.approx(0.5 * horizon + scale * shortfall, rel=1e-3)


@pytest.mark.parametrize("p", [1e-6, 0.05, 0.5, 0.999])
def test_laws_without_a_mean(p):
    assert forecast("stable", [0.5, 1, 1, 1], p, 3).value == pytest.approx(stats.levy.ppf(p, 0, 9), rel=2e-3)
    assert forecast("stable", [1, 0, 1, 1], p, 3).value == pytest.approx(stats.cauchy.ppf(p, 3, 3), rel=2e-3)
    cauchy = forecast("student-t", np.tile([1, 1, 1], (200, 1)), p, 3)
    assert cauchy.value == pytest.approx(stats.cauchy.ppf(p, 3, 3), rel=0.02)
    assert np.isinf(cauchy.expected_shortfall)


def test_skewed_sums_at_alpha_one():
    exact = 4 * stats.levy_stable.ppf(0.9, 1, 0.7) + 2 / np.pi * 0.7 * 4 * np.log(4)
    assert forecast("stable", [1, 0.7, 1, 0], 0.9, 4).value == pytest.approx(exact, rel=1e-3)


@pytest.mark.parametrize("nu", [1.2, 4, 90])
def test_student_t_against_its_closed_form(nu):
    found, z = forecast("student-t", [nu, 2, 1], 0.01), stats.t.ppf(0.01, nu)
    assert found.value == pytest.approx(1 + 2 * z, rel=1e-3)
    mean = -(nu + z * z) / (nu - 1) * stats.t.pdf(z, nu) / 0.01
    assert found.expected_shortfall == pytest.approx(1 + 2 * mean, rel=1e-3)


@pytest.mark.parametrize("nu", [1.5, 3, 30])
def test_sums_of_student_t_against_their_characteristic_function(nu):
    def phi(t):
        s = nu**0.5 * t
        return (special.kv(nu / 2, s) * s ** (nu / 2) / special.gamma(nu / 2) / 2 ** (nu / 2 - 1)) ** 10

    def integral(function):
        return integrate.quad(function, 0, 8, points=[1e-3, 0.1, 1], limit=2000)[0]

    found = forecast("student-t", np.tile([nu, 1, 0], (200, 1)), 0.99, 10)
    x = found.value
    assert 0.5 - integral(lambda t: phi(t) * np.sin(t * x) / t) / np.pi == pytest.approx(0.01, rel=0.02)
    excess = (integral(lambda t: (1 - phi(t) * np.cos(t * x)) / t**2) + 1 / 8) / np.pi - x / 2
    assert found.expected_shortfall == pytest.approx(x + excess / 0.01, rel=0.02)


def test_the_value_inverts_the_mean_of_the_cdfs():
    found = forecast("stable", [[2, 0, 1, 0], [2, 0, 1.1, 0], [2, 0, 5, 0], [2, 0, 6, 1]], 0.01)
    assert stats.norm.cdf(
        found.value, [0, 0, 0, 1], 2**0.5 * np.array([1, 1.1, 5, 6])
    ).mean() == pytest.approx(0.01, rel=1e-3)


@pytest.mark.parametrize(("name", "shape"), [("volatility", [1.6, 0.7]), ("volatility-t", [4])])
def test_volatility_horizons_against_simulated_futures(name, shape):
    """The past is three large values; h is weighted by their density, and then run on."""
    rng, past, count = np.random.default_rng(0), np.array([4.0, -5, 6]), 400_000
    noise = stats.t(4) if len(shape) == 1 else stats.levy_stable(*shape, loc=-0.7 * np.tan(np.pi * 0.8))
    grid = np.sinh(np.linspace(-6, 6, 241))
    log_pdf, h, logs, total = noise.logpdf(grid), rng.normal(0, 0.4 / 0.19**0.5, count), 0, 0
    for value in past:
        logs = logs + np.interp((value - 0.1) * np.exp(-h / 2), grid, log_pdf) - h / 2
        h = 0.9 * h + rng.normal(0, 0.4, count)
    for _ in range(5):
        total = total + 0.1 + np.exp(h / 2) * noise.rvs(count, random_state=rng)
        h = 0.9 * h + rng.normal(0, 0.4, count)
    weights = np.exp(logs) / np.exp(logs).sum()
    found = forecast(name, np.tile([*shape, 1, 0.1, 0.9, 0.4], (100, 1)), 0.05, 5, past)
    assert weights @ (total < found.value) == pytest.approx(
        0.05, abs=4 * (0.05 * weights @ weights) ** 0.5 + 3e-4
    )


@pytest.mark.parametrize("at", [0, 1])
def test_tomorrow_at_the_reference_points(at):
    point = reference("models")["points"][at]
    options = {key: value for key, value in point["data"].items() if key != "file"}
    x = read_series(str(shared(f"data/{point['data']['file']}")), FileOptions(**options)).values
    for p, exact in point["next_quantiles"].items():
        assert forecast("volatility", [*point["theta"].values()], float(p), 1, x).value == pytest.approx(
            exact, rel=2e-3
        )


@pytest.mark.slow
def test_tomorrow_from_a_posterior():
    run, entry, *_ = against_reference("gbpusd_volatility", algorithm="likelihood")
    found = abcstable.predict(run, entry["next_quantiles"], report=False).quantiles
    assert {p: row["value"] for p, row in found.items()} == pytest.approx(entry["next_quantiles"], rel=0.02)


def contents(path):
    return {file: file.read_bytes() for file in Path(path).rglob("*") if file.is_file()}


@pytest.mark.slow
def test_the_command_says_its_units_and_leaves_the_run_unchanged():
    first = cli_json("fit", WTI, "--transform", "log-returns", "algorithm.simulations=4000", "--no-report")
    copy = cli_json(
        "fit",
        Path(first["run_dir"], "observed.csv"),
        "--model",
        "student-t",
        "algorithm.simulations=4000",
        "--no-report",
    )
    path, before = copy["run_dir"], contents(copy["run_dir"])
    shown = cli("predict", path, "--horizon", 10)
    assert "sum of the next 10 values, in log-returns" in shown.stdout
    assert "volatility-clustering" in shown.stderr
    found, again = (
        cli_json(
            "predict", path, "--levels", "0.01,0.99", "--horizon", 3, "--no-report", "--workers", workers
        )
        for workers in (1, 3)
    )
    assert found["quantiles"] == again["quantiles"]
    lower, upper = found["quantiles"].values()
    assert lower["expected_shortfall"] < lower["low"] < lower["value"] < lower["high"] < 0
    assert 0 < upper["low"] < upper["value"] < upper["high"] < upper["expected_shortfall"]
    assert Path(found["run_dir"], "quantiles.csv").exists()
    assert contents(path) == before


@pytest.mark.slow
def test_an_output_folder_stands_for_its_only_run():
    run = fit(scipy_sample(1.6, 0, n=200), algorithm="likelihood")
    assert abcstable.diagnose("runs", report=False).path == run.path
    assert abcstable.predict("runs", out="forecasts", report=False).run.path == run.path
    assert abcstable.resume("runs", report=False).path == run.path
    newest = fit(scipy_sample(1.6, 0, n=200), algorithm="likelihood")
    refused(cli("diagnose", "runs"), "holds run folders", newest.path.name)


@pytest.mark.parametrize(("algorithm", "status"), [("likelihood", "pass"), (QUICK["auto"], "warn")])
def test_an_idle_parameter_casts_no_doubt_on_an_exact_forecast(algorithm, status):
    run = fit(
        stats.norm.ppf(np.random.default_rng(0).permutation(np.arange(1, 300)) / 300), algorithm=algorithm
    )
    assert check(run, "learning").status == "warn"
    inherited = check(abcstable.predict(run, out="forecasts", report=False), "posterior")
    assert (inherited.status, "learning" in inherited.message) == (status, True)


def test_no_shortfall_without_a_mean():
    run = fit(scipy_sample(0.9, 0.2, n=200), algorithm=QUICK["auto"])
    found = abcstable.predict(run, [0.05, 1e-4])
    assert found.quantiles["0.05"]["expected_shortfall"] is None
    assert "infinite" in check(found, "shortfall").message
    assert check(found, "reach").status == "warn"


def test_bad_input():
    path = shutil.copytree(ROOT / "tests/folders/format-1-chains", "old")
    for level in ("0", "1", "5", "-0.1", "nan", "1%", "0.1,,0.2"):
        refused(cli("predict", path, "--levels", level), "--levels", "between 0 and 1")
    for horizon in (0, 10**400, -(10**400)):
        refused(cli("predict", path, "--horizon", horizon), "--horizon")
    refused(cli("predict", path, "--out", "old/inside"), "inside the run")
    folder.update_record(Path(path), status="failed", stop_reason="No draw fitted.")
    refused(cli("predict", path), "failed", "No draw fitted")
    assert not Path("runs").exists()


def own_run(body, x, prior):
    Path("own.py").write_text(f"import numpy as np\ndef simulate(rng, n, a):\n    return {body}\n")
    settings = {"priors.a": prior, "algorithm.simulations": 6000}
    return abcstable.fit(x, overrides=settings, model="own.py", seed=1, report=False, workers=1)


@pytest.mark.slow
def test_a_users_model_of_independent_values():
    x = np.random.default_rng(0).exponential(2, 400)
    run = own_run("rng.exponential(a, n)", x, {"dist": "uniform", "low": 1, "high": 3})
    row, law = abcstable.predict(run, 0.95, 2, report=False).quantiles["0.95"], stats.gamma(2, scale=x.mean())
    assert row["value"] == pytest.approx(law.ppf(0.95), rel=0.03)
    assert row["expected_shortfall"] == pytest.approx(
        law.expect(lb=law.ppf(0.95), conditional=True), rel=0.03
    )
    with pytest.raises(InputError, match="cannot be backtested"):
        abcstable.backtest(run, 100)
    heavy = own_run(
        "a * rng.standard_cauchy(n)",
        stats.cauchy.rvs(size=200, random_state=0),
        {"dist": "uniform", "low": 0.5, "high": 2},
    )
    assert abcstable.predict(heavy, 0.05, report=False).quantiles["0.05"]["expected_shortfall"] is None


@pytest.mark.slow
@pytest.mark.parametrize(
    "body",
    [
        "a + np.convolve(rng.normal(size=n + 1), [1, 0.3], 'valid')",
        "a + rng.normal(size=n) + np.linspace(-1, 1, n)",
        "a + rng.normal(size=n) * rng.lognormal()",
    ],
    ids=["memory", "trend", "shared scale"],
)
def test_a_users_model_with_memory_is_refused(body):
    run = own_run(body, np.random.default_rng(0).normal(size=60), {"dist": "uniform", "low": -1, "high": 1})
    with pytest.raises(InputError, match="has memory"):
        abcstable.predict(run)


def test_an_interrupt_ends_the_threads_of_a_long_forecast(monkeypatch, request):
    run = fit(scipy_sample(1.7, 0, n=200), model="student-t", algorithm=QUICK["auto"])
    summed, steps = StudentT.summed, []

    def interrupted(self, theta, scales, *rest):
        def counted():
            for scale in scales:
                steps.append(1)
                if len(steps) == 50:
                    signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
                yield scale

        return summed(self, theta, counted(), *rest)

    monkeypatch.setattr(StudentT, "summed", interrupted)
    signal.siginterrupt(signal.SIGINT, False)  # Importing polars does this too.
    request.addfinalizer(lambda: signal.siginterrupt(signal.SIGINT, True))
    with pytest.raises(KeyboardInterrupt):
        abcstable.predict(run, horizon=100_000, workers=2)
    for thread in threading.enumerate():
        if thread.name.startswith("abcstable_"):
            thread.join(5)
    assert len(steps) < 2000
