"""The tables of runs, calibrations, Monte Carlo methods and chains."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from abcstable.experiment.calibration import Calibration
from abcstable.experiment.result import TextTable, figure, to_precision
from abcstable.experiment.run.results import Run
from abcstable.experiment.studies.expectation import Expectation
from abcstable.models.multivariate import Multivariate
from abcstable.models.user.table import TableModel


def cost(run: Run) -> str:
    work = "simulations" if run.config.algorithm.simulates else "likelihood evaluations"
    value, error = (run.record.get(f"log_marginal_likelihood{end}") for end in ("", "_error"))
    evidence = f" Log marginal likelihood {value:.2f} ± {error:.2f}." if error and error < math.inf else ""
    used = ", ".join(f"{run.record[key]} {key}" for key in ("learner", "features") if key in run.record)
    learner = f" ({used})" if used else ""
    counts = [f"{run.record['simulations']:,} {work}"] if not run.record.get("from_table") else []
    counts += (
        [f"{run.record.get('reused', 0):,} earlier simulations, fitted"] if "reused" in run.record else []
    )
    return (
        f"{run.config.algorithm.name}{learner}, seed {run.config.seed}: {' and '.join(counts)} "
        f"in {run.record['seconds']:.1f} s, ESS {figure(run.ess, 1)}.{evidence}"
    )


def correlation_tables(run: Run) -> list[TextTable]:
    """One, for a model that has correlations."""
    if not (isinstance(model := run.config.model, Multivariate) and model.provides("correlation_name")):
        return []

    name_of = model.correlation_name

    def cell(first: str, second: str) -> str:
        row = run.summary[name_of(first, second)]
        mean, low, high = (to_precision(row[key], row["sd"]) for key in ("mean", "low", "high"))
        return f"{mean} ({low} to {high})" if row["sd"] else f"{mean} (fixed)"

    names = model.columns
    rows = [
        [second, *(cell(first, second) for first in names[:at]), *[""] * (len(names) - 1 - at)]
        for at, second in enumerate(names[1:], start=1)
    ]
    note = (
        "Means and 95% intervals. They are those of the normal vector behind the rows, which have no "
        "variance."
    )
    return [TextTable("Correlations", ["", *names[:-1]], rows, note)]


def calibration_table(calibration: Calibration) -> TextTable:
    rows = [
        [
            name,
            *(f"{100 * row[f'coverage_{p}']:.1f}±{100 * row[f'coverage_{p}_error']:.1f}" for p in (50, 95)),
            *(
                figure(row[key], digits)
                for key, digits in (("rank_p", 2), ("bias", 2), ("rmse", 3), ("width", 3))
            ),
        ]
        for name, row in calibration.parameters.items()
    ]
    counts = calibration.as_json()
    is_table = isinstance(calibration.config.model, TableModel)
    return TextTable(
        f"Calibration of {calibration.config.algorithm.name} "
        + ("on rows held out of the table" if is_table else f"at n = {calibration.n:,}")
        + (
            f" ({calibration.config.parameterization})"
            if calibration.config.model.parameterizations.several
            else ""
        ),
        ["", "50% covers", "95% covers", "rank p", "bias", "RMSE", "95% width"],
        rows,
        f"{counts['replicates']} replicates; {counts['failed']} failed, {counts['stopped']} "
        "stopped early. Coverage is in percent, ± its binomial error.",
    )


def methods_table(result: Expectation) -> TextTable:
    study, law = result.study, result.study.law
    spread = (
        {"sd": "sd", "rmse": "RMSE"}
        if study.integrand.finite_variance
        else {"median_absolute_error": "median |error|"}
    )
    gains = (
        {"variance_reduction": "reduction", "efficiency": "efficiency"}
        if study.integrand.finite_variance
        else {}
    )
    columns = spread | {"seconds": "seconds"} | gains
    rows = [
        [method, f"{row['mean']:.6g}", *(figure(row[key]) for key in columns)]
        for method, row in result.methods.items()
    ]
    mean = (
        f"P({study.integrand.label})"
        if study.integrand.threshold is not None
        else f"E[{study.integrand.label}]"
    )
    note = f"{study.replicates:,} replicates of {study.points:,} points, seed {study.seed}."
    if gains:
        note += " Reduction is mc's variance over the method's; efficiency is the same for equal time."
    return TextTable(
        f"{mean} at θ = ({law.alpha:g}, {law.beta:g}, {law.gamma:g}, {law.delta:g}) in "
        f"{law.parameterization}: exact {figure(result.exact, 6)}",
        ["method", "mean", *columns.values()],
        rows,
        note,
    )


def chains_table(figures: Mapping[str, Any]) -> TextTable:
    rows = [
        [
            name,
            _factor(row["rhat"]),
            _factor(row["psrf"]),
            figure(row["ess_bulk"], 1),
            figure(row["ess_tail"], 1),
            figure(row["mcse_mean"], 2),
        ]
        for name, row in figures["parameters"].items()
    ]
    note = f"Multivariate PSRF: {_factor(figures['mpsrf'])}" if "mpsrf" in figures else ""
    return TextTable("Chains", ["", "R-hat", "PSRF", "bulk ESS", "tail ESS", "MC error"], rows, note)


def of_residuals(run: Run) -> str:
    """A sentence for a note or a caption, if the fit is checked on other numbers than the data's own."""
    are_values = np.allclose(run.residuals, run.observed, atol=0)
    return "" if are_values else " Each value is shown less its own location, and at the usual scale."


def predictive_table(quantiles: Sequence[Mapping[str, Any]], remark: str = "") -> TextTable:
    rows = [
        [
            f"{row.get('column', '')} {row['level']:.0%}".strip(),
            *(
                to_precision(row[key], (row["high"] - row["low"]) / 4)
                for key in ("observed", "median", "low", "high")
            ),
        ]
        for row in quantiles
    ]
    note = "The interval is for the same quantile of a new data set of this size, drawn from the fit."
    return TextTable(
        "Quantiles of the data, and of data drawn from the fit",
        ["quantile", "observed", "predicted", "2.5%", "97.5%"],
        rows,
        note + remark,
    )


def _factor(value: float | None) -> str:
    return "–" if figure(value) == "–" else f"{value:.3f}"
