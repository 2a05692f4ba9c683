"""The leverage model and the laws of several columns: against exact posteriors, and their cost."""

import numpy as np

import abcstable
from benchmarks.standard import SHARED, model_cases, span, timed
from benchmarks.timing import Rows, command

_SEEDS = 5
_DAX = (SHARED / "data/EuStockMarkets.csv", "--column", "DAX", "--transform", "log-returns")


def accuracy() -> Rows:
    yield "data", "algorithm", "largest shift", "sd ratios", "largest error of the evidence", "least ESS"
    for name, case in model_cases("joint").items():
        for algorithm in ("auto", "likelihood")[: 1 if name == "three_masses" else 2]:
            seeds = range(3 if (case.model, algorithm) == ("leverage", "auto") else _SEEDS)
            runs = [
                abcstable.run(case.config(algorithm=algorithm), seed=seed, report=False) for seed in seeds
            ]
            shifts, ratios = np.swapaxes([case.errors(run.summary) for run in runs], 0, 1)
            misses = [abs(run.record.get("log_marginal_likelihood", 0) - case.log_evidence) for run in runs]
            evidence = f"{max(misses):.2f}" if algorithm == "likelihood" else ""
            ess = f"{min(run.ess for run in runs):,.0f}"
            yield name, f"`{algorithm}`", f"{np.abs(shifts).max():.2f}", span(ratios), evidence, ess


def times() -> Rows:
    yield "data and model", "algorithm", "turns", "seconds", "MB", "least ESS"
    if not (known := model_cases("joint")):
        return
    for model in ("volatility", "leverage"):
        yield (
            f"DAX, `{model}`, default priors",
            "`likelihood`",
            *timed("fit", *_DAX, "--model", model, "--no-report", rounds=3),
        )
    for name, algorithm in (
        ("indices_elliptical", "likelihood"),
        ("indices_elliptical", "auto"),
        ("three_masses", "auto"),
    ):
        yield (
            name,
            f"`{algorithm}`",
            *timed("run", known[name].config(algorithm=algorithm), "--no-report", rounds=2),
        )


def length() -> Rows:
    yield "model", "algorithm", "rows", "seconds", "for ten times the rows", "times", "MB then"
    for model, parameters, algorithm, n in (
        ("volatility", ["--phi", 0.98, "--sigma", 0.12], "likelihood", 1859),
        ("leverage", ["--phi", 0.98, "--sigma", 0.12], "likelihood", 1859),
        ("elliptical", ["--rho_a_b", 0.5, "--rho_c_d", 0.5], "likelihood", 1859),
        ("elliptical", ["--rho_a_b", 0.5, "--rho_c_d", 0.5], "auto", 1859),
        ("spectral", [], "auto", 500),
    ):
        done = []
        for rows in (n, 10 * n):
            command("sample", "--model", model, *parameters, "-n", rows, "--seed", 1, "--output", "x.csv")
            done.append(
                command(
                    "fit", "x.csv", "--model", model, f"algorithm={algorithm}", "--seed", 1, "--no-report"
                )
            )
        short, long = (each.seconds for each in done)
        figures = f"{short:.1f}", f"{long:.1f}", f"{long / short:.1f}", f"{done[1].megabytes:.0f}"
        yield f"`{model}`", f"`{algorithm}`", f"{n:,}", *figures
