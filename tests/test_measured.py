"""Heavy-tailed data as people measure them. tails/expected.json has the exact answers."""

import json
import shlex
from pathlib import Path

import numpy as np
import pytest
from helpers import ROOT, check, cli, cli_json, refused, samples_of
from scipy import integrate, signal, stats
from yardsticks import scipy_sample

import abcstable
from abcstable.data.declared import declared
from abcstable.data.design import Design
from abcstable.data.options import FileOptions
from abcstable.data.reading import read_series
from abcstable.models.base import Model
from abcstable.models.measured import measured_model

FOLDER = ROOT / "tests/tails"
CASES = json.loads((FOLDER / "expected.json").read_text())
QUICK = {"algorithm": {"name": "likelihood", "chains": 4, "draws": 300}}
RNG = np.random.default_rng


def run_case(case, *more):
    command, file, *rest = shlex.split(case["command"])
    return cli_json(command, FOLDER / file, *rest, *more, "--seed", 1, "--no-report")


def assert_close(result, exact, shift, ratios):
    for name, row in exact.items():
        assert abs(result["summary"][name]["mean"] - row["mean"]) < shift * row["sd"], name
        assert ratios[0] < result["summary"][name]["sd"] / row["sd"] < ratios[1], name


def is_slow(case):
    return any(
        word in case["command"]
        for word in (
            "choose",
            "volatility",
            "radio",
            "ticks",
            "arena.csv '",
            "uneven.csv --transform diff --d",
            "--season",
        )
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    "case",
    [pytest.param(case, id=case["command"], marks=[pytest.mark.slow] * is_slow(case)) for case in CASES],
)
def test_a_command_gives_its_known_result(case):
    turned_off = {"spacing": ["data.durations=false"], "season": ["data.season=false"]}
    result = run_case(case, *turned_off.get(case.get("alarm"), ()))
    alarms = {each["name"]: each["status"] for each in result["checks"] if each["status"] != "pass"}
    if "posterior" in case:
        assert_close(result, case["posterior"], 0.2, (0.88, 1.12))
        assert (result["algorithm"], alarms) == ("likelihood", {})
    if "alarm" in case:
        assert any(case["alarm"] in name for name in alarms)
    if "alpha_above" in case:
        assert result["summary"]["alpha"]["mean"] > case["alpha_above"]
    if "first" in case:
        result = result["models"][0]
        assert result["model"] in case["first"]
    for level, value in case.get("quantile", {}).items():
        found = cli_json("predict", result["run_dir"], "--levels", level, "--no-report")
        assert found["quantiles"][level]["value"] == pytest.approx(value, rel=0.4)


@pytest.mark.slow
@pytest.mark.parametrize("at", [0, 6, 9, 10])
def test_auto_comes_near_the_exact_posterior(at):
    assert_close(run_case(CASES[at], "algorithm=auto"), CASES[at]["posterior"], 0.5, (0.85, 1.3))


@pytest.mark.parametrize(
    ("name", "theta", "law"),
    [
        ("student-t", [3, 2, 1], stats.t(3, 1, 2)),
        ("log-normal", [1, 0.7], stats.lognorm(0.7, scale=np.e)),
        ("pareto", [0.3, 2, 0.2], stats.genpareto(0.3, 0.2, 2)),
    ],
)
def test_rounding_and_limits_together_match_scipy_in_the_likelihood_and_the_draws(name, theta, law):
    options = FileOptions(rounded=0.5, censored=(None, 9), truncated=(0.75, None))
    design = Design.plain(4000)
    model = measured_model(
        Model.named(name)(name=name), Design(design.columns, design.present, {}, {}, declared(options, 4000))
    )
    (x,) = model.simulate(np.array([theta], float), 4000, RNG(1))
    values, counts = np.unique(x, return_counts=True)
    chances = (np.where(values == 9, 1, law.cdf(values + 0.25)) - law.cdf(values - 0.25)) / law.sf(0.75)
    assert stats.chisquare(counts, 4000 * chances).pvalue > 1e-4
    assert model.likelihood(x)(np.array([theta], float))[0] == pytest.approx(
        counts @ np.log(chances), abs=0.5
    )


def test_the_evidence_of_the_log_normal_law_matches_quadrature():
    x = RNG(2).lognormal(2, 0.5, 40)
    priors = {"mu": {"dist": "normal", "mean": 0, "sd": 3}, "sigma": 0.5}
    run = abcstable.fit(x, model="log-normal", overrides={"priors": priors}, seed=1, report=False)
    exact = integrate.quad(
        lambda mu: stats.lognorm.pdf(x, 0.5, scale=np.exp(mu)).prod() * stats.norm.pdf(mu, 0, 3),
        1,
        3,
        epsabs=0,
    )
    assert (
        abs(run.record["log_marginal_likelihood"] - np.log(exact[0]))
        < 4 * run.record["log_marginal_likelihood_error"]
    )


def test_a_forecast_starts_from_the_last_values_and_a_negative_slope_turns_the_skew():
    y = signal.lfilter([1], [1, 1.5, 0.7], scipy_sample(1.6, 0.8, n=300))
    fixed = {
        "priors": {
            "alpha": 1.6,
            "beta": 0.8,
            "gamma": 1,
            "b_lag1": -1.5,
            "b_lag2": -0.7,
            "delta": {"dist": "uniform", "low": -1e-4, "high": 1e-4},
        }
    }
    run = abcstable.fit(y, lags=2, overrides=fixed | QUICK, seed=1, report=False)
    first, shocks = -1.5 * y[-1] - 0.7 * y[-2], scipy_sample(1.6, 0.8, n=(2, 200_000), seed=1)
    second = -1.5 * (first + shocks[0]) - 0.7 * y[-1] + shocks[1]
    for horizon, sums in ((1, first + shocks[0]), (2, first + shocks[0] + second)):
        found = abcstable.predict(run, 0.05, horizon=horizon, report=False).quantiles["0.05"]["value"]
        assert np.mean(sums < found) == pytest.approx(0.05, abs=4 * (0.05 / 200_000) ** 0.5)


@pytest.mark.slow
def test_a_forecast_keeps_within_the_limits_and_the_folder_runs_again():
    x = scipy_sample(1.2, 0, n=150).clip(-4, 4)
    run = abcstable.fit(x, overrides={"data.censored": [-4, 4]} | QUICK, seed=1)
    assert abcstable.predict(run.path, 0.01, report=False).quantiles["0.01"]["value"] == -4
    assert samples_of(abcstable.run(run.path / "config.yaml", report=False).path) == samples_of(run.path)
    assert cli("backtest", run.path, "--no-report").exit_code == 0


@pytest.mark.slow
def test_the_table_says_how_the_values_were_taken():
    x, declared = (
        scipy_sample(1.5, 0).clip(None, 3).round(1),
        {"data.rounded": 0.1, "data.censored": [None, 3]},
    )
    run = abcstable.fit(x[:200], overrides=QUICK | declared, seed=1, report=False)
    assert "taken as rounded to 0.1, and censored above 3." in (run.path / "summary.md").read_text()


@pytest.mark.slow
def test_rows_with_a_gap_in_an_input_are_dropped_and_counted():
    lines = (FOLDER / "regression.csv").read_text().splitlines()[:61]
    lines[3], lines[7] = "1.5,,0.2,east", "1.5,0.1,0.2,"
    Path("gaps.csv").write_text("\n".join(lines))
    run = abcstable.fit("gaps.csv", "y", inputs=["x1", "site"], overrides=QUICK, model="student-t", seed=1)
    assert "2 rows with a gap in an input dropped" in run.record["data"]
    assert abcstable.load_run(run.path).parameters[3:] == ("b_x1", "b_site_north", "b_site_west")
    assert samples_of(abcstable.run(run.path / "config.yaml", report=False).path) == samples_of(run.path)


@pytest.mark.parametrize(
    ("words", "phrases"),
    [
        ("--input one", ["'one' is constant"]),
        ("--input x --input twice", ["'twice' is collinear with 'x'"]),
        ("data.truncated=[-1,null]", ["data.truncated", "the first in row"]),
        ("data.censored=[3,1]", ["data.censored", "lower limit comes first"]),
        ("data.counts=x", ["data.counts", "row 2", "whole number"]),
        ("--lags 1 data.rounded=1", ["data.lags", "data.rounded"]),
        ("--durations", ["data.durations", "--transform"]),
        ("--season", ["data.season", "time of day"]),
        ("--model volatility data.rounded=1", ["data.rounded", "volatility", "student-t"]),
        ("--model log-normal", ["positive values"]),
    ],
)
def test_what_cannot_be_is_refused_by_name(words, phrases):
    y, x = RNG(3).standard_normal((2, 40))
    np.savetxt(
        "d.csv",
        np.column_stack([y, x, 2 * x + 1, np.ones(40)]),
        delimiter=",",
        header="y,x,twice,one",
        comments="",
    )
    refused(cli("fit", "d.csv", "--column", "y", *words.split()), *phrases)
    assert not Path("runs").exists()


@pytest.mark.slow
def test_ties_and_clipping_give_the_keys_that_model_them():
    off = QUICK | {"data.rounded": False, "data.censored": False}
    run = abcstable.fit(scipy_sample(1.5, 0, 0.5).clip(-3, 3).round(), overrides=off, seed=1, report=False)
    assert "data.rounded=1." in check(run, "ties").message
    assert "Remove" not in check(run, "ties").message
    run = abcstable.fit(scipy_sample(1.5, 0).clip(None, 3), overrides=off, seed=1, report=False)
    assert "data.censored=[null, 3]" in check(run, "clipping").message
    assert not [each for each in run.checks if "data.truncated" in each.message]


@pytest.mark.slow
def test_the_command_that_spacing_prints_mends_it():
    run = abcstable.fit(FOLDER / "uneven.csv", transform="diff", durations=False, seed=1, report=False)
    words = shlex.split(check(run, "spacing").message.partition("abcstable ")[2])
    assert_close(cli_json(*words, "--no-report", "--seed", 1), CASES[3]["posterior"], 0.2, (0.88, 1.12))


def test_groups_of_different_scales_are_told_from_spells():
    table = {"x": scipy_sample(1.8, 0, n=600) * np.repeat([1, 6, 1, 6], 150), "id": np.repeat([*"abcd"], 150)}
    run = abcstable.fit(table, "x", group="id", overrides=QUICK, seed=1, report=False)
    assert "groups have different scales" in check(run, "volatility-clustering").message


@pytest.mark.parametrize("form", ["({0.real}{0.imag:+}j)", "{0.real}{0.imag:+}i"])
def test_complex_text_reads_as_two_columns(form):
    z = np.load(FOLDER / "radio.npy")[:60]
    Path("z.csv").write_text("\n".join(["z", *map(form.format, z.tolist())]))
    run = abcstable.fit("z.csv", overrides=QUICK, seed=1, report=False)
    assert run.config.model.columns == ("real", "imag")
    np.testing.assert_array_equal(run.observed, np.column_stack([z.real, z.imag]))


def test_a_complex_variable_is_never_passed_over_in_silence():
    assert "z is complex" in read_series(str(FOLDER / "radio.mat"), FileOptions()).description


@pytest.mark.slow
def test_durations_serve_several_columns():
    rng, hours = RNG(4), RNG(5).geometric(0.4, 600)
    steps = np.sqrt(2 * hours)[:, None] * rng.standard_normal((600, 2)) + 0.2 * hours[:, None]
    table = {
        "time": np.datetime64("2024-01-01T00") + hours.cumsum(),
        "x": steps[:, 0].cumsum(),
        "y": steps[:, 1].cumsum(),
    }
    run = abcstable.fit(table, ["x", "y"], "diff", seed=1)
    for name, value in {"gamma_x": 1, "delta_y": 0.2}.items():
        assert abs(run.summary[name]["mean"] - value) < 4 * run.summary[name]["sd"]
    assert run.summary["alpha"]["mean"] > 1.93


@pytest.mark.slow
def test_a_season_serves_the_volatility_model():
    run = abcstable.fit(
        FOLDER / "intraday.csv", transform="log-returns", model="volatility-t", season=True, seed=1
    )
    assert abcstable.predict(run.path, 0.01).quantiles["0.01"]["value"] == pytest.approx(-0.0186, rel=0.4)


@pytest.mark.slow
@pytest.mark.parametrize(
    "data",
    [
        {"file": str(FOLDER / "regression.csv"), "column": "y", "inputs": ["x1"], "where": ["site=east"]},
        {"truth": {"nu": 3, "gamma": 1, "delta": 0}, "n": 150, "rounded": 1, "censored": [-3, 3]},
    ],
)
def test_calibration_covers(data):
    priors = {
        name: {"dist": "uniform", "low": low, "high": high}
        for name, low, high in [("nu", 1, 6), ("gamma", 0.7, 2), ("delta", -1, 1)]
    }
    config = {"seed": 1, "model": "student-t", "data": data, "priors": priors} | QUICK
    assert {found.status for found in abcstable.calibrate(config, replicates=60, report=False).checks} == {
        "pass"
    }


@pytest.mark.slow
def test_daily_prices_are_neither_uneven_nor_seasonal():
    run = abcstable.fit(ROOT / "configs/data/wti.csv", transform="log-returns", seed=1, report=False)
    assert run.source.steps.max() > 2 * run.source.steps.min()
    assert not {"spacing", "season"} & {found.name for found in run.checks}
