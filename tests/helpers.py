"""Running the product in tests."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import yaml
from typer.testing import CliRunner

import abcstable
from abcstable.cli import app
from abcstable.stable.law import PARAMETERS

ROOT = Path(__file__).parents[1]
DEFAULTS = ROOT / "tests/faults/defaults"
COMMAND = [sys.executable, "-m", "abcstable"]
DEADLINE = 240  # seconds for any child process, so that a hang fails its test

# With these fixed, a volatility model of a short series of prices is fitted in a tenth of the time.
PINNED = ["priors.alpha=1.9", "priors.beta=0", "priors.phi=0.97"]

TRUTH = {"alpha": 1.7, "beta": 0.9, "gamma": 10, "delta": 10}
STANDARD_PRIORS = {
    "alpha": {"dist": "uniform", "low": 1.1, "high": 2},
    "beta": {"dist": "uniform", "low": -1, "high": 1},
    "gamma": {"dist": "uniform", "low": 0, "high": 300},
    "delta": {"dist": "uniform", "low": -300, "high": 300},
}
QUICK = {
    "auto": {"name": "auto", "simulations": 12_000},
    "rejection": {
        "name": "rejection",
        "samples": 300,
        "simulations": 20_000,
        "pilot_simulations": 18_000,
        "batch": 2000,
    },
    "mcmc": {
        "name": "mcmc",
        "chains": 48,
        "draws": 100,
        "thin": 3,
        "warmup": 240,
        "acceptance": 0.12,
        "pilot_simulations": 18_000,
    },
    "smc-prc": {"name": "smc-prc", "particles": 300, "min_acceptance": 0.08},
    "likelihood": {"name": "likelihood", "chains": 2, "draws": 250, "warmup": 120},
}


def fit(values, seed=0, **settings):
    return abcstable.fit(values, overrides=settings, seed=seed, report=False, workers=1)


def experiment(algorithm="auto", n=200, algorithm_options=None, **settings):
    base = {"seed": 1, "data": {"truth": TRUTH, "n": n}, "priors": STANDARD_PRIORS}
    return base | {"algorithm": QUICK[algorithm] | (algorithm_options or {})} | settings


def run(algorithm="auto", n=200, workers=1, **settings):
    return abcstable.run(experiment(algorithm, n, **settings), report=False, workers=workers)


def write_config(settings, name="config.yaml"):
    Path(name).write_text(yaml.safe_dump(settings))
    return name


def write_last_oil_prices(name, rows):
    header, *prices = (ROOT / "configs/data/wti.csv").read_text().splitlines(keepends=True)
    Path(name).write_text("".join([header, *prices[-rows:]]))


def cli(*words, stdin=None):
    return CliRunner().invoke(app, [str(word) for word in words], input=stdin, catch_exceptions=False)


def cli_json(*words, code=0):
    result = cli(*words, "--json")
    assert result.exit_code == code, result.stderr
    return json.loads(result.stdout, parse_constant=pytest.fail)


def refused(result, *phrases):
    assert result.exit_code == 2, result.output
    assert not result.stdout
    for phrase in phrases:
        assert phrase in result.stderr


def spawn(*words):
    return subprocess.Popen(
        [*COMMAND, *map(str, words)], stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True
    )


def column(result, key):
    return np.array([result.summary[name][key] for name in PARAMETERS])


def check(result, name):
    (found,) = [item for item in getattr(result, "checks", result) if item.name == name]
    return found


def alarms(result):
    """The name and the status of each check that did not pass."""
    return {each.name: each.status for each in result.checks if each.status != "pass"}


def samples_of(folder):
    return (Path(folder) / "samples.csv").read_bytes()
