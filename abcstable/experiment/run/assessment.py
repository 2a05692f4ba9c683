"""Every check that applies to a run."""

import json
import math
import os
import shlex
from dataclasses import dataclass
from typing import Any

import numpy as np

from abcstable.arrays import Floats, Mask
from abcstable.checks import UNCHECKED, Check, gravest
from abcstable.data.measured.timing import timing_of
from abcstable.data.values.date_columns import is_monotone
from abcstable.diagnostics.chains import diagnose_chains
from abcstable.diagnostics.extremes import clipping_checks
from abcstable.diagnostics.goodness import goodness_check, wider_law_check
from abcstable.diagnostics.priors import Touch, prior_checks
from abcstable.diagnostics.series import has_spells, leverage_check, residual_checks, series_checks
from abcstable.diagnostics.undeclared import inputs_check, season_check, spacing_check, tail_checks
from abcstable.diagnostics.weighted import narrowing_check, weight_checks, weight_figures
from abcstable.experiment.config.schema import Config
from abcstable.experiment.run.plan import OBSERVED
from abcstable.experiment.run.results import PREDICTIVE, Run
from abcstable.models.base import DEFAULT_MODEL
from abcstable.models.multivariate import Multivariate
from abcstable.models.user.table import TableModel
from abcstable.text import quoted


@dataclass(frozen=True)
class Diagnosis:
    checks: list[Check]
    figures: dict[str, Any]

    def as_json(self) -> dict[str, Any]:
        return {"checks": self.checks} | self.figures


def assess(run: Run, *, thorough: bool) -> Diagnosis:
    """`thorough` adds the slower diagnostics for chains."""
    model = run.config.model
    # Faults of the data come first, since they are the usual cause of the others.
    checks = [Check(**check) for check in run.record.get("data_checks", ())]
    checks += [] if isinstance(model, TableModel) else _timing_checks(run) + _series_checks(run)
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
    is_calm = model.provides("without_spells") and not has_spells(run.observed)
    advice = model.without_spells(run.weights.mean(theta)) if is_calm else ""
    checks += prior_checks(theta, run.weights, run.config.prior, touched, without_spells=advice)
    if isinstance(model, TableModel):
        return Diagnosis(checks, figures | {"predictive_quantiles": []})
    if run.joint:
        checks += run.joint.checks(run.source.rows)
        return Diagnosis(checks, figures | {"predictive_quantiles": run.joint.quantile_table()})
    if not run.predictive:
        seen = f"The fit is not checked: {PREDICTIVE} is missing. Restore it, or run config.yaml again."
        return Diagnosis([*checks, Check("fit-body", "warn", seen)], figures | {"predictive_quantiles": []})
    if run.hidden:
        checks += residual_checks(run.observed, run.hidden.below, run.source.rows)
        if model.with_leverage:
            checks.append(leverage_check(run.hidden.below, refit_command(run, model.with_leverage)))
    elif any((check.name, check.status) == ("tolerance", "fail") for check in checks):
        seen = "Not assessed: under so wide an ε, data drawn from the fit would differ whatever the model."
        checks.append(Check("fit-body", "pass", seen))
    elif not any(check.name == UNCHECKED for check in checks):
        checks += run.predictive.outlier_checks(run.residuals, run.source.rows)
        checks += run.predictive.checks(run.values, run.source.rows, model.design, len(run.free))
        # Clipped tails always end too soon. The checks of the tails would give that a second, wrong remedy.
        if not any(check.name == "clipping" and check.status == "fail" for check in checks):
            checks += law_checks(run) + _tail_checks(run)
        if model.measurement and model.design and model.design.inputs:
            regressors = {name: x[_fitted(run)] for name, x in model.design.regressors.items()}
            checks += [inputs_check(run.residuals[_fitted(run)], regressors)] if regressors else []
    return Diagnosis(checks, figures | {"predictive_quantiles": run.predictive.quantile_table()})


def _timing_checks(run: Run) -> list[Check]:
    """For a key that was turned off, or that the model cannot take."""
    model, data, source = run.config.model, run.config.data, run.source
    if not model.honours or (source.times is None and source.steps is None):
        return []

    def command(key: str) -> str:
        able = model.name if key in model.honours else DEFAULT_MODEL
        return f"abcstable fit {_own_copy(run)}{_flags(run)}{_model_flag(able)} --{key}"

    found: list[Check | None] = []
    for x in (columns := run.residuals.reshape(len(run.residuals), -1).T):
        timing = timing_of(x, source.times, source.steps)
        if not (data.durations or data.lags):
            found.append(spacing_check(timing, command("durations")))
        if len(columns) == 1 and not data.season:
            found.append(season_check(timing, source.times, command("season")))
    return gravest(filter(None, found))


def law_checks(run: Run) -> list[Check]:
    if not (run.maximum and run.goodness):
        return []
    model, checks = run.config.model, [goodness_check(run.goodness, f"abcstable choose {_own_copy(run)}")]
    if model.wider_laws() and run.config.data.file and run.parameters[0] in run.free:
        checks.append(
            wider_law_check(model, run.observed, run.maximum.theta, f"abcstable fit {_own_copy(run)}")
        )
    return checks


def _tail_checks(run: Run) -> list[Check]:
    if not (run.predictive and run.predictive.has_quantiles and "truncated" in run.config.model.honours):
        return []
    ends = ", ".join(
        f"{end:.4g}"
        for end in run.observed[[run.observed.argmin(), run.observed.argmax()]]
        + 1e-3 * np.abs(run.observed).max() * np.array([-1, 1])
    )
    same = f"{_own_copy(run)}{_flags(run)}"
    truncate = f"abcstable fit {same}{_model_flag(run.config.model.name)} 'data.truncated=[{ends}]'"
    levels, quantiles = (run.predictive.arrays[key] for key in ("levels", "quantiles"))
    can_temper = "tempered" in run.config.model.wider_laws()
    temper = f"abcstable fit {same} --model tempered" if can_temper else ""
    checks = tail_checks(levels, quantiles, run.observed.size, f"abcstable choose {same}", truncate, temper)
    # Under lags these are the tails of the shocks, which show no limit of the values, and can be given none.
    return [check for check in checks if not (run.config.data.lags and check.name == "tail-end")]


def _series_checks(run: Run) -> list[Check]:
    model, groups = run.config.model, run.source.groups
    if groups is not None and run.config.data.lags:
        groups = np.add.reduceat(_fitted(run).astype(int), np.cumsum(groups) - groups)
        groups = groups[groups > 0]

    def of(values: Floats, flags: str = "") -> list[Check]:
        command = refit_command(run, f"volatility{flags}")
        found = series_checks(
            values,
            continuous=model.continuous,
            independent=model.independent,
            next_command=command,
            has_lags=bool(run.config.data.lags),
            groups=groups,
            is_sorted=_is_sorted(run, values),
        )
        return [*(clipping_checks(values) if model.continuous else ()), *found]

    if not isinstance(model, Multivariate):
        return of(run.residuals[_fitted(run)])
    return gravest(
        check.about(f"column '{name}'")
        for name, values in zip(model.columns, run.observed.T, strict=True)
        for check in of(values, f" --column {quoted(name)}")
    )


def _fitted(run: Run) -> Mask:
    """Under lags, the first rows and those after a gap are given, and have no residual."""
    measurement = run.config.model.measurement
    return ~measurement.given if measurement and measurement.lags else np.ones(len(run.observed), bool)


def _is_sorted(run: Run, values: Floats) -> bool:
    """Whether the rows are listed by size, in each of any groups, and no time says otherwise."""
    if run.source.times is not None or run.source.clock is not None or run.config.data.lags:
        return False
    ends = np.empty(0, int) if run.source.groups is None else np.cumsum(run.source.groups)[:-1]
    columns = run.observed.reshape(len(values), -1).T
    return any(all(map(is_monotone, np.split(each, ends))) for x in columns for each in (x, np.abs(x)))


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
    return f"abcstable fit {_own_copy(run)} --model {model}" + (" --season" if run.config.data.season else "")


def _own_copy(run: Run) -> str:
    """For one of many groups, with the flag that tells them apart."""
    by = run.record.get("by")
    return quoted(os.path.relpath(run.path / OBSERVED)) + (f" --by {shlex.quote(by)}" if by else "")


def _model_flag(name: str) -> str:
    return f" --model {name}" if name != DEFAULT_MODEL else ""


def _flags(run: Run) -> str:
    """Those that declare again how the data were measured."""
    data = run.config.data
    flags = [f"--input {shlex.quote(name)}" for name in data.inputs or ()]
    flags += [shlex.quote(f"data.{key}={json.dumps(value)}") for key, value in data.measured.items()]
    return "".join(f" {flag}" for flag in flags)
