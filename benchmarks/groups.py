"""Many groups: against exact posteriors, and the cost."""

import json
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import abcstable
from abcstable.storage import write_columns
from benchmarks.standard import SHARED, span, timed
from benchmarks.timing import ROOT, Rows

FOLDER = SHARED / "groups"
EFFECTS, ERRORS = np.array([28.0, 8, -3, 7, -1, 1, 18, 12]), np.array([15.0, 10, 16, 11, 9, 11, 10, 18])


def schools() -> dict[str, dict[str, float]]:
    """The exact posterior of configs/schools.yaml, on a grid of its two common parameters."""
    mu, tau = (
        each.reshape(-1, 1) for each in np.meshgrid(np.linspace(-25, 30, 300), np.arange(0.025, 100, 0.05))
    )
    variance = ERRORS**2 + tau**2
    logs = -np.sum((EFFECTS - mu) ** 2 / variance + np.log(variance), axis=1) / 2
    weights = np.exp(logs - mu[:, 0] ** 2 / 50) / (1 + (tau[:, 0] / 5) ** 2)
    weights, pull = weights / weights.sum(), tau**2 / variance
    means = np.hstack([mu, tau, mu + pull * (EFFECTS - mu)])
    squares = means**2 + np.hstack([0 * mu, 0 * tau, pull * ERRORS**2])
    names = ["effect.mean", "effect.sd", *(f"effect[{school}]" for school in "ABCDEFGH")]
    moments = zip(names, weights @ means, weights @ squares, strict=True)
    return {name: {"mean": mean, "sd": np.sqrt(square - mean**2)} for name, mean, square in moments}


def cases() -> dict[str, tuple[Path, dict[str, dict[str, float]]]]:
    expected = json.loads((FOLDER / "expected.json").read_text()) if FOLDER.exists() else {}
    found = {name: (FOLDER / f"{name}.yaml", case["posterior"]) for name, case in expected.items()}
    return found | {"schools": (ROOT / "configs/schools.yaml", schools())}


def compared(result: Any, exact: dict[str, dict[str, float]]) -> tuple[np.ndarray, np.ndarray]:
    """Each parameter's shift, and its sd ratio."""
    found = np.array(
        [[result.summary[name][key] / row["sd"] for key in ("mean", "sd")] for name, row in exact.items()]
    )
    return np.abs(found[:, 0] - [row["mean"] / row["sd"] for row in exact.values()]), found[:, 1]


def accuracy() -> Rows:
    yield "case", "largest shift", "share within 0.25", "sd ratios", "most simulations", "alarms"
    for name, (config, exact) in cases().items():
        runs: list[Any] = [abcstable.run(config, seed=seed, report=False) for seed in (1, 2, 3)]
        shifts, ratios = np.hstack([compared(run, exact) for run in runs])
        alarms = [
            f"`{check.name}` {check.status}s"
            for run in runs
            for check in run.checks
            if check.status != "pass"
        ]
        most = max(run.record["simulations"] for run in runs)
        yield (
            name,
            f"{shifts.max():.2f}",
            f"{np.mean(shifts < 0.25):.0%}",
            span(ratios),
            f"{most:,}",
            ", ".join(alarms) or "none",
        )


def stable_groups() -> Rows:
    """Twelve groups of 500 under `auto`, against `likelihood`."""
    yield "twelve stable groups", "largest shift", "RMS shift", "sd ratios"
    pooled = {"priors.alpha": {"dist": "uniform", "low": 1, "high": 2, "shared": True}}
    found: dict[str, list[tuple[np.ndarray, np.ndarray]]] = {
        "in lone fits": [],
        "in one command": [],
        "with α pooled": [],
    }
    for seed in (1, 2, 3):
        rng, fit = np.random.default_rng(seed), partial(abcstable.fit, seed=seed, report=False)
        columns = {
            f"g{at}": abcstable.rvs(1.6, rng.uniform(-0.6, 0.6), 1 + at, size=500, rng=rng)
            for at in range(12)
        }
        write_columns(Path("wide.csv"), columns)
        together: Any = partial(fit, "wide.csv", each_column=True)
        exact = together(overrides={"algorithm": "likelihood"}).summary
        found["in one command"].append(compared(together(), exact))
        for label, values in columns.items():
            own = {name.partition("[")[0]: row for name, row in exact.items() if name.endswith(f"[{label}]")}
            found["in lone fits"].append(compared(fit(values), own))
        exact = together(overrides=pooled | {"algorithm": "likelihood"}).summary
        found["with α pooled"].append(compared(together(overrides=pooled, seed=seed + 3), exact))
    for way, runs in found.items():
        shifts, ratios = np.hstack(runs)
        yield way, f"{shifts.max():.2f}", f"{np.mean(shifts**2) ** 0.5:.2f}", span(ratios)


def calibration() -> Rows:
    """Six groups of six exponential waits, whose rates come from a log-normal population."""
    yield "parameter", "50% interval covers", "95% interval covers"
    Path("waits.py").write_text(
        "def simulate(rng, n, rate):\n    return rng.exponential(1 / rate[:, None], (len(rate), n))\n"
    )
    waits = np.random.default_rng(0).exponential(size=36)
    Path("waits.csv").write_text(
        "g,y\n" + "".join(f"{'ABCDEF'[at // 6]},{y}\n" for at, y in enumerate(waits))
    )
    population = {
        "dist": "log-normal",
        "mu": {"dist": "normal", "mean": 0, "sd": 1},
        "sigma": {"dist": "uniform", "low": 0.1, "high": 1},
    }
    config = {
        "model": {"file": "waits.py", "batched": True},
        "data": {"file": "waits.csv", "by": "g"},
        "priors": {"rate": population},
        "algorithm": "auto",
        "budget": {"simulations": 6000},
    }
    found = abcstable.calibrate(config, replicates=100, seed=1, report=False)
    for name, row in found.parameters.items():
        yield f"`{name}`", f"{row['coverage_50']:.0%}", f"{row['coverage_95']:.0%}"


def times() -> Rows:
    yield "case", "turns", "seconds", "MB", "least ESS"
    rng = np.random.default_rng(0)
    for count in (10, 100):
        columns = {
            f"g{at}": abcstable.rvs(rng.uniform(1.2, 1.9), 0.3, size=500, rng=rng) for at in range(count)
        }
        write_columns(Path("wide.csv"), columns)
        yield (
            f"{count} stable groups of 500",
            *timed("fit", "wide.csv", "--each-column", "--no-report", rounds=1),
        )
    for name, (config, _) in cases().items():
        yield name, *timed("run", config, "--no-report", rounds=1)
