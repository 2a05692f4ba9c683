"""Every check that applies to a run."""

import math
from dataclasses import dataclass
from typing import Any

from abcstable.checks import Check
from abcstable.diagnostics.against_prior import prior_checks
from abcstable.diagnostics.chains import diagnose_chains
from abcstable.diagnostics.extremes import clipping_checks, outlier_checks
from abcstable.diagnostics.predictive import Predictive
from abcstable.diagnostics.series import series_checks
from abcstable.diagnostics.weighted import narrowing_check, weight_checks, weight_figures
from abcstable.experiment.plan import Stream
from abcstable.experiment.results import Run


@dataclass(frozen=True)
class Diagnosis:
    checks: list[Check]
    figures: dict[str, Any]

    def as_json(self) -> dict[str, Any]:
        return {"checks": self.checks} | self.figures


def assess(run: Run, *, thorough: bool) -> Diagnosis:
    """`thorough` adds the slower diagnostics for chains."""
    # Faults of the data come first, since they are the usual cause of the others.
    checks = [Check(**check) for check in run.record.get("data_checks", ())]
    checks += clipping_checks(run.observed) + series_checks(run.observed)
    checks += [Check(**check) for check in run.record["runner_checks"]]
    figures: dict[str, Any]
    if run.chains:
        chains = diagnose_chains(run.chains, thorough=thorough)
        checks, figures = checks + chains.checks, chains.figures
    else:
        weights = weight_figures(run.theta, run.weights)
        checks += weight_checks(weights)
        figures = {"weights": weights, "generations": run.history}
        generations = [row for row in run.history if math.isfinite(row.get("sd_alpha", math.nan))]
        if len(generations) > 1:
            checks.append(
                narrowing_check({name: [row[f"sd_{name}"] for row in generations] for name in run.free})
            )

    predictive = Predictive(run.observed, run.theta, run.weights, Stream.CHECKS.rng(run.config.seed))
    checks += prior_checks(run.theta, run.weights, run.config.prior)
    checks += outlier_checks(run.observed, predictive.extremes, run.source.rows) + predictive.checks()
    return Diagnosis(checks, figures | {"predictive_quantiles": predictive.quantile_table()})
