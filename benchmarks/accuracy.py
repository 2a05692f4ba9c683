"""Posteriors against the exact one."""

import json
from pathlib import Path

import numpy as np
import yaml

import abcstable
from benchmarks.standard import Case, cases, model_cases, span
from benchmarks.timing import ROOT, Rows, command

_SEEDS = {"auto": 20, "likelihood": 1}
_BETAS, _TIGHTNESS = (0, 0.5, 1, -1), (0.3, 1, 3)


def against_exact() -> Rows:
    yield from _accuracy(
        [
            (name, case, algorithm, seeds)
            for name, case in cases().items()
            for algorithm, seeds in _SEEDS.items()
        ]
    )


def other_models() -> Rows:
    known = {name: case for name, case in model_cases().items() if case.model != "stable"}
    exact = [(name, case, "likelihood", 1) for name, case in known.items() if not case.model.endswith(".py")]
    yield from _accuracy([(name, case, "auto", 3) for name, case in known.items()] + exact)


def corners() -> Rows:
    yield "α", *(f"β = {beta}" for beta in _BETAS)
    for alpha in (0.6, 0.7, 0.85, 1, 1.3, 1.7, 2):
        cells = []
        for seed, beta in enumerate(_BETAS):
            x = abcstable.sample(alpha, beta, n=400, seed=seed)
            settings = {"parameterization": "S0", "priors.alpha": {"dist": "uniform", "low": 0.3, "high": 2}}
            shift, ratio = Case({}, {}, _fit(x, "likelihood", settings)).errors(_fit(x, "auto", settings))
            cells.append(f"{np.abs(shift).max():.2f}; {span(ratio)}")
        yield str(alpha), *cells


def prior_conflict() -> Rows:
    """A normal prior on one parameter, five combined sds from where the data put it."""
    yield "prior on", *(f"{tightness} times as wide as the likelihood" for tightness in _TIGHTNESS)
    x = abcstable.sample(1.7, 0, n=1000, seed=3)
    summary = _fit(x, "likelihood", {})
    for name in ("beta", "gamma", "delta"):  # `likelihood` takes no normal prior on α
        cells, flat = [], summary[name]
        for tightness in _TIGHTNESS:
            errors, sd = [], tightness * flat["sd"]
            for side in (-1, 1):
                mean = flat["mean"] + side * 5 * float(np.hypot(flat["sd"], sd))
                prior = {f"priors.{name}": {"dist": "normal", "mean": mean, "sd": sd}}
                errors.append(Case({}, {}, _fit(x, "likelihood", prior)).errors(_fit(x, "auto", prior)))
            shifts, ratios = np.swapaxes(errors, 0, 1)
            cells.append(f"{np.abs(shifts).max():.2f}; {span(ratios)}")
        yield name, *cells


def _fit(x: np.ndarray, algorithm: str, settings: dict[str, object]) -> dict[str, dict[str, float]]:
    return abcstable.fit(x, overrides=settings | {"algorithm": algorithm}, seed=1, report=False).summary


def _accuracy(jobs: list[tuple[str, Case, str, int]]) -> Rows:
    yield "data", "algorithm", "seeds", "largest shift", "sd ratios", "spread over MC error"
    for name, case, algorithm, seeds in jobs:
        summaries = [
            abcstable.run(case.config(algorithm=algorithm), seed=seed, report=False).summary
            for seed in range(seeds)
        ]
        shifts, ratios = np.array([case.errors(summary) for summary in summaries]).swapaxes(0, 1)
        means, errors = (
            np.array([[summary[p][key] for p in case.exact] for summary in summaries])
            for key in ("mean", "mcse")
        )
        spread = span(means.std(axis=0, ddof=1) / errors.mean(axis=0)) if seeds >= 20 else ""
        yield name, f"`{algorithm}`", str(seeds), f"{np.abs(shifts).max():.2f}", span(ratios), spread


def fifteen_pairs() -> Rows:
    yield (
        "pair",
        "α",
        "β",
        "γ",
        "δ",
        "sd ratio γ, δ",
        "largest error",
        "simulations",
        "seconds",
        "simulating",
        "R-hat",
    )
    case = cases()["benchmark_n1000"]
    sweep = yaml.safe_load((ROOT / "configs/table.yaml").read_text())["sweep"]
    process = command("run", case.config(sweep=sweep), "--no-report", "--json")
    yield "exact", *_estimates(case.exact), *[""] * 6
    for run in process.json["runs"]:
        shift, ratio = case.errors(run["summary"])
        record, checks = (
            json.loads(Path(run["run_dir"], name).read_text()) for name in ("run.json", "diagnostics.json")
        )
        rhats = [row["rhat"] for row in checks.get("parameters", {}).values()]
        yield (
            run["name"],
            *_estimates(run["summary"]),
            f"{ratio[2]:.1f}, {ratio[3]:.1f}",
            f"{np.abs(shift / ratio).max():.1f}",
            f"{run['simulations']:,}",
            f"{run['seconds']:.0f}",
            f"{record['simulating_seconds'] / run['seconds']:.0%}",
            f"{max(rhats):.3f}" if rhats else "",
        )
    yield "whole sweep", *[""] * 7, f"{process.seconds:.0f}", "", ""


def _estimates(summary: dict[str, dict[str, float]]) -> list[str]:
    return [f"{row['mean']:.2f}±{row['sd']:.2f}" for row in summary.values()]
