"""`predict --at` and `--ahead`."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import cli, cli_json, refused
from scipy import signal, stats

import abcstable
from benchmarks import ahead

LINE = """
import numpy as np

def mean(level, slope, extra, dose, task):
    return level + slope * dose + extra * (np.unique(task, return_inverse=True)[1] == 1)

def simulate(rng, n, level, slope, extra, dose, task):
    return rng.normal(mean(level, slope, extra, dose, task), 1)

def log_likelihood(x, level, slope, extra, dose, task):
    return -((x - mean(level, slope, extra, dose, task)) ** 2).sum() / 2
"""
MEMORY = """
import numpy as np
from scipy.signal import lfilter

def simulate(rng, n, mu, phi):
    return mu + lfilter([1], [1, -phi], rng.standard_normal(n)) {}

def log_likelihood(x, mu, phi):
    return -((x - mu - phi * np.append(0, x[:-1] - mu)) ** 2).sum() / 2
"""
WIDE, LEVELS = {"dist": "uniform", "low": -20, "high": 20}, (0.05, 0.5, 0.95)


def statuses(found):
    return {check["name"]: check["status"] for check in found["checks"] if check["status"] != "pass"}


@pytest.fixture(scope="module")
def line(tmp_path_factory):
    home, rng = tmp_path_factory.mktemp("line"), np.random.default_rng(0)
    data = pd.DataFrame({"dose": rng.uniform(0, 4, 10), "task": ["easy", "=hard <b>"] * 5})
    data["time (s)"] = 1 + 2 * data.dose + 3 * (data.task == "easy") + rng.standard_normal(10)
    data.to_csv(home / "data.csv", index=False)
    (home / "line.py").write_text(LINE)
    settings = {"priors": dict.fromkeys(("level", "slope", "extra"), WIDE), "algorithm": "likelihood"}
    options = {"model": home / "line.py", "inputs": ["dose", "task"], "out": home, "seed": 1, "report": False}
    return abcstable.fit(home / "data.csv", "time (s)", overrides=settings, **options), data


@pytest.mark.slow
def test_at_matches_a_linear_models_closed_form(line):
    run, data = line
    new = pd.DataFrame({"Task": ["easy", "easy", "=hard <b>"], "note": "a", "dose": [1, 9, 2]})
    new.to_csv("new.csv", index=False)
    found = cli_json("predict", run.path, "--at", "new.csv")
    old, x = (
        np.column_stack([np.ones(len(task)), dose, task == "easy"])
        for dose, task in ((data.dose, data.task), (new.dose, new.Task))
    )
    mean = x @ np.linalg.lstsq(old, data["time (s)"])[0]
    sd = np.sqrt(1 + np.diag(x @ np.linalg.inv(old.T @ old) @ x.T))
    predicted = found["predictions"]["time (s)"]
    assert np.all(np.abs(predicted["mean"] - mean) < 0.1 * sd)
    for level in LEVELS:
        assert np.all(
            np.abs(predicted["quantiles"][str(level)] - stats.norm.ppf(level, mean, sd)) < 0.15 * sd
        )
    assert statuses(found) == {"extrapolation": "warn"}
    saved = pd.read_csv(Path(found["run_dir"], "predictions.csv"))
    assert (saved["q0.95"].tolist(), saved.task[2]) == (
        pytest.approx(predicted["quantiles"]["0.95"]),
        "'=hard <b>",
    )
    assert "hard <b>" not in Path(found["run_dir"], "report.html").read_text()
    alone = abcstable.predict(run, at={"dose": [1], "task": ["easy"]}, report=False)  # with one label only
    assert alone.predictions["time (s)"]["mean"] == pytest.approx(mean[:1], abs=0.1 * sd[0])


@pytest.mark.parametrize(
    ("text", "flags", "said"),
    [
        ("dose\n1\n", (), "new.csv: it has no column 'task'"),
        ("dose,task\n1,easy\n2,esay\n", (), "row 3: the fit has never seen 'esay' as its task"),
        ("dose,task\n1,easy\n,easy\n2,easy\n", (), "row 3: the input 'dose' has no value"),
        ("dose,task\nlow,easy\n", (), "row 2: 'low' is not a number"),
        ("dose,task\n1,easy\n", ("--ahead", 2), "has 1 rows"),
        ("dose,task\n1,easy\n", ("--horizon", 2), "take no --horizon"),
    ],
)
def test_bad_new_inputs_are_named(line, text, flags, said):
    Path("new.csv").write_text(text)
    refused(cli("predict", line[0].path, "--at", "new.csv", *flags), said)
    refused(cli("predict", line[0].path, "--ahead", 2), "need their dose, task")


@pytest.mark.slow
def test_at_on_a_stable_regression_has_the_quantiles_of_its_draws():
    rng = np.random.default_rng(1)
    data = pd.DataFrame({"site": rng.choice(["north", "south"], 300)})
    data["y"] = 30 + 4 * (data.site == "south") + abcstable.rvs(1.5, 0.5, size=300, rng=rng)
    run = abcstable.fit(data, "y", inputs=["site"], seed=1, report=False)
    Path("new.csv").write_text("site\nsouth\n")
    found = abcstable.predict(run, [0.01, 0.5, 0.99], at="new.csv", report=False).predictions["y"]
    alpha, beta, gamma, delta, slope = run.draws(300, rng).T
    for level, (x,) in found["quantiles"].items():
        chance = abcstable.cdf(x, alpha, beta, gamma, delta + slope, "S0").mean()
        assert chance == pytest.approx(float(level), abs=0.001 if level != "0.5" else 0.01)
    assert found["sd"] == [None]


def memory_run(extra=""):
    shocks = np.random.default_rng(2).standard_normal(150)
    shocks[-3:] = 2.5  # The last value is nearly four sds from the mean.
    data = 5 + signal.lfilter([1], [1, -0.8], shocks)
    Path("memory.py").write_text(MEMORY.format(extra))
    priors = {"mu": WIDE, "phi": {"dist": "uniform", "low": 0, "high": 0.99}}
    return abcstable.fit(
        data, model="memory.py", overrides={"priors": priors, "algorithm": "likelihood"}, seed=1, report=False
    )


def assert_follows(predicted, mu, phi, sigma, last):
    """The exact law is a mixture of normal ones over the posterior's draws."""
    steps = np.arange(1, 11)[:, None]
    means, sds = mu + phi**steps * (last - mu), sigma * np.sqrt((1 - phi ** (2 * steps)) / (1 - phi**2))
    exact = np.random.default_rng(0).normal(means, sds, (20, *means.shape))
    for level in LEVELS:
        errors = predicted["quantiles"][str(level)] - np.quantile(exact, level, axis=(0, 2))
        assert np.all(np.abs(errors) < 0.3 * exact.std(axis=(0, 2)))


@pytest.mark.slow
def test_ahead_starts_from_the_last_value():
    run = memory_run()
    found = cli_json("predict", run.path, "--ahead", 10)
    assert_follows(
        found["predictions"]["x"], *run.draws(2000, np.random.default_rng(0)).T, 1, run.observed[-1]
    )
    assert statuses(found).keys() <= {"posterior"}
    assert Path(found["run_dir"], "figures/fan.svg").exists()
    assert abcstable.predict(run, ahead=10, workers=1, report=False).predictions == found["predictions"]
    refused(cli("predict", run.path, "--at", "new.csv"), "has no inputs")


@pytest.mark.slow
def test_a_model_that_changes_with_its_length_fails():
    run = memory_run("+ np.linspace(-2, 2, n)")
    assert statuses(cli_json("predict", run.path, "--ahead", 100, "--no-report"))["more-rows"] == "fail"


@pytest.mark.slow
def test_ahead_on_a_built_in_autoregression():
    data = 5 + signal.lfilter(
        [1], [1, -0.8], np.append(np.random.default_rng(3).standard_normal(200), [2, 2])
    )
    run = abcstable.fit(data, lags=1, overrides={"priors": {"alpha": 2, "beta": 0}}, seed=1, report=False)
    _, _, gamma, delta, phi = run.draws(2000, np.random.default_rng(0)).T
    (predicted,) = abcstable.predict(run, ahead=10, report=False).predictions.values()
    assert_follows(predicted, delta / (1 - phi), phi, gamma * 2**0.5, data[-1])


@pytest.mark.slow
def test_the_past_is_followed_through_heavy_tails_seasons_and_wild_spells():
    assert max(float(row[-1]) for row in [*ahead.closed_forms()][1:]) < 0.3


@pytest.mark.slow
def test_intervals_cover_over_many_epidemics():
    _, first, last = ahead.epidemics()
    assert 84 <= int(first[2]) <= 96
    assert 84 <= int(last[2]) <= 96
    assert float(first[3]) < 0.8
