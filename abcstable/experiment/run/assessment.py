"""Every check that applies to a run."""

import math
import os
from dataclasses import dataclass
from typing import Any

import numpy as np

from abcstable.arrays import Floats
from abcstable.checks import UNCHECKED, Check, gravest
from abcstable.diagnostics.against_prior import prior_checks
from abcstable.diagnostics.chains import diagnose_chains
from abcstable.diagnostics.extremes import clipping_checks
from abcstable.diagnostics.prior_bounds import Touch
from abcstable.diagnostics.residuals import leverage_check, residual_checks
from abcstable.diagnostics.series import has_spells, series_checks
from abcstable.diagnostics.weighted import narrowing_check, weight_checks, weight_figures
from abcstable.experiment.config.schema import Config
from abcstable.experiment.run.plan import OBSERVED
from abcstable.experiment.run.results import PREDICTIVE, Run
from abcstable.models.capabilities import HasMovingScale, HasSeveralColumns
from abcstable.storage import JsonResult
from abcstable.text import quoted


@dataclass(frozen=True)
class Diagnosis(JsonResult):
    checks: list[Check]
    figures: dict[str, Any]

    def as_json(self) -> dict[str, Any]:
        return {"checks": self.checks} | self.figures


def assess(run: Run, *, thorough: bool) -> Diagnosis:
    """`thorough` adds the slower diagnostics for chains."""
    model = run.config.model
    # Faults of the data come first, since they are the usual cause of the others.
    checks = [Check(**check) for check in run.record.get("data_checks", ())]
    checks += _series_checks(run)
    checks += [Check(**check) for check in run.record["runner_checks"]]
    checks += filter(None, [approximation_check(run.config)])
    theta = np.column_stack([*_spread(run, dict(zip(run.parameters, run.theta.T, strict=True))).values()])
    figures: dict[str, Any]
    if run.chains:
        chains = diagnose_chains(_spread(run, run.chains), thorough=thorough)
        checks, figures = checks + chains.checks, chains.figures
    else:
        weights = weight_figures(theta, run.weights)
        checks += weight_checks(weights)
        figures = {"weights": weights, "generations": run.history}
        generations = [row for row in run.history if math.isfinite(row.get(f"sd_{run.free[0]}", math.nan))]
        if len(generations) > 1:
            checks.append(
                narrowing_check({name: [row[f"sd_{name}"] for row in generations] for name in run.free})
            )

    stored = run.record.get("touched_bounds")
    touched = None if stored is None else [Touch(**touch) for touch in stored]
    advice = ""
    if isinstance(model, HasMovingScale) and not has_spells(run.observed):
        advice = model.without_spells(run.weights.mean(theta))
    checks += prior_checks(theta, run.weights, run.config.prior, touched, without_spells=advice)
    if run.joint:
        checks += run.joint.checks(run.source.rows)
        return Diagnosis(checks, figures | {"predictive_quantiles": run.joint.quantile_table()})
    if not run.predictive:
        seen = f"The fit is not checked: {PREDICTIVE} is missing. Restore it, or run config.yaml again."
        return Diagnosis([*checks, Check("fit-body", "warn", seen)], figures | {"predictive_quantiles": []})
    if run.hidden:
        checks += residual_checks(run.observed, run.hidden.below, run.source.rows)
        if isinstance(model, HasMovingScale) and model.with_leverage:
            checks.append(leverage_check(run.hidden.below, refit_command(run, model.with_leverage)))
    elif not any(check.name == UNCHECKED for check in checks):
        checks += run.predictive.outlier_checks(run.observed, run.source.rows) + run.predictive.checks(
            run.values, run.source.rows, model.design
        )
    return Diagnosis(checks, figures | {"predictive_quantiles": run.predictive.quantile_table()})


def _series_checks(run: Run) -> list[Check]:
    model = run.config.model

    def of(values: Floats, flags: str = "") -> list[Check]:
        command = refit_command(run, f"volatility{flags}")
        found = series_checks(
            values, continuous=model.continuous, independent=model.independent, next_command=command
        )
        return [*(clipping_checks(values) if model.continuous else ()), *found]

    if not isinstance(model, HasSeveralColumns):
        return of(run.observed)
    return gravest(
        check.about(f"column '{name}'")
        for name, values in zip(model.columns, run.observed.T, strict=True)
        for check in of(values, f" --column {quoted(name)}")
    )


def approximation_check(config: Config) -> Check | None:
    if config.algorithm.name != "auto" or not config.model.exact_by_default:
        return None
    message = (
        f"auto only approximates the posterior of {config.model.name}. The exact one is sharper, and as "
        "quick: set algorithm=likelihood."
    )
    return Check("approximation", "pass", message)


def _spread(run: Run, draws: dict[str, Floats]) -> dict[str, Floats]:
    """With whole numbers spread over their unit intervals again: one sure value is no stuck sampler."""
    rng = np.random.default_rng(0)
    return {
        name: x + rng.uniform(-0.5, 0.5, x.shape) if name in run.whole else x for name, x in draws.items()
    }


def refit_command(run: Run, model: str) -> str:
    """The folder's own copy of the data needs no flags, and brings its dates along."""
    if run.source.groups is not None:
        return ""
    return f"abcstable fit {quoted(os.path.relpath(run.path / OBSERVED))} --model {model}"
