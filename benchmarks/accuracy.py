"""Posteriors against the exact one."""

import json
from pathlib import Path

import numpy as np
import yaml

import abcstable
from benchmarks.standard import cases, span
from benchmarks.timing import ROOT, Rows, command

_SEEDS = {"auto": 20, "likelihood": 1}


def against_exact() -> Rows:
    yield "data", "algorithm", "seeds", "largest shift", "sd ratios"
    for name, case in cases().items():
        for algorithm, seeds in _SEEDS.items():
            runs = (
                abcstable.run(case.config(algorithm=algorithm), seed=seed, report=False)
                for seed in range(seeds)
            )
            shifts, ratios = np.array([case.errors(run.summary) for run in runs]).swapaxes(0, 1)
            yield name, f"`{algorithm}`", str(seeds), f"{np.abs(shifts).max():.2f}", span(ratios)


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
