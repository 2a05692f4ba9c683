"""The sensible command to run after each result."""

import math
from functools import singledispatch

from abcstable.checks import worst
from abcstable.experiment.calibration import Calibration
from abcstable.experiment.groups.results import Gathered
from abcstable.experiment.run.plan import CONFIG, OBSERVED
from abcstable.experiment.run.results import Run
from abcstable.experiment.studies.backtest import Backtest
from abcstable.experiment.studies.choice import Choice
from abcstable.experiment.studies.comparison import Comparison
from abcstable.experiment.studies.expectation import Expectation
from abcstable.experiment.studies.new_rows import NewRows
from abcstable.experiment.studies.prediction import Prediction
from abcstable.experiment.studies.rare_paths import RarePaths
from abcstable.models.capabilities import HasMovingScale, HasSeveralColumns
from abcstable.text import quoted


def hint(purpose: str, command: str) -> str:
    return f"Next, {purpose}:\n  abcstable {command}\n"


@singledispatch
def next_step(result: object) -> str:
    return ""


@next_step.register
def after_run(run: Run, *, diagnosed: bool = False) -> str:
    here = quoted(run.path)
    if run.record.get("can_go_on") and run.config.budget.simulations:
        return hint("to go on", f"resume {here} budget.simulations={10 * run.config.budget.simulations}")
    if worst(run.checks) == "fail":
        return (
            "Next, mend what failed, and fit again.\n"
            if diagnosed
            else hint("for every check", f"diagnose {here}")
        )
    doubts = {check.name for check in run.checks if check.status != "pass"}
    if isinstance(model := run.config.model, HasSeveralColumns) and run.config.data.file:
        shares = ",".join(f"{name}={1 / len(model.columns):.2g}" for name in model.columns)
        return hint("for quantiles of a weighted sum", f"predict {here} --weights {quoted(shares)}")
    if model.honours and doubts & {"season", "spacing"}:
        return "Next, run the command that the warning gives, and compare.\n"
    if (
        run.source.groups is None
        and run.observed.ndim == 1
        and not (run.config.data.inputs or run.config.data.measured.keys() - {"durations", "season"})
        and "volatility-clustering" in doubts
    ):
        return hint(
            "to model the calm and wild spells", f"fit {quoted(run.path / OBSERVED)} --model volatility"
        )
    if "leverage" in doubts and isinstance(model, HasMovingScale):
        richer = model.with_leverage
        return hint("to let falls and rises differ", f"fit {quoted(run.path / OBSERVED)} --model {richer}")
    if run.config.data.file and model.honours and not run.config.data.inputs:
        return hint("for quantiles of the next value", f"predict {here}")
    calibrate = f"calibrate {quoted(run.path / CONFIG)} --replicates 50"
    if diagnosed:
        return hint("to check that such intervals cover", calibrate)
    purpose = "to see every check, and to test that such intervals cover"
    return hint(purpose, f"diagnose {here}\n  abcstable {calibrate}")


@next_step.register
def _(comparison: Comparison) -> str:
    if not comparison.runs:
        return ""
    if comparison.runs[0].path.parent == comparison.path:
        return hint("for each parameter's errors and each run's cost", f"compare {quoted(comparison.path)}")
    doubtful = max(comparison.runs, key=lambda run: sum(check.status != "pass" for check in run.checks))
    return hint("for the checks of one run", f"diagnose {quoted(doubtful.path)}")


@next_step.register
def _(calibration: Calibration) -> str:
    config = quoted(calibration.path / CONFIG)
    if worst(calibration.checks) == "fail" and calibration.config.algorithm.name != "auto":
        return hint("to see whether auto does better", f"calibrate {config} algorithm=auto")
    return hint("to fit the data with these settings", f"run {config}")


@next_step.register
def _(result: Expectation) -> str:
    if "importance" in result.methods:
        return hint("for an event that takes many steps", "rare --low -3 --high 3 --steps 30 --method all")
    return hint("for a tail probability", "compare importance conditional mc --function tail")


@next_step.register
def _(prediction: Prediction) -> str:
    run, levels = prediction.run, ",".join(prediction.quantiles)
    is_plain = run.source.groups is None and not (run.group or run.config.data.inputs or run.config.data.lags)
    if run.config.model.provides("predictives") and is_plain and worst(run.checks) != "fail":
        return hint(
            "to test one-step quantiles on the past", f"backtest {quoted(run.path)} --levels {levels}"
        )
    return hint("for the checks of the fit", f"diagnose {quoted(run.path)}")


@next_step.register
def _(backtest: Backtest) -> str:
    if worst(backtest.fit.checks) == "fail":
        return hint("for why the fit to the earlier values failed", f"diagnose {quoted(backtest.fit.path)}")
    if worst(backtest.checks) == "fail":
        return hint("to look for a better model", f"choose {quoted(backtest.run.path / OBSERVED)}")
    levels = ",".join(backtest.levels)
    return hint("to forecast from all the data", f"predict {quoted(backtest.run.path)} --levels {levels}")


@next_step.register
def _(choice: Choice) -> str:
    if worst(choice.runs[0].checks) == "fail":
        return hint("for why even the best model failed", f"diagnose {quoted(choice.runs[0].path)}")
    return hint("to forecast with the best model", f"predict {quoted(choice.runs[0].path)}")


@next_step.register
def _(result: RarePaths) -> str:
    if result.question.impossible_step:
        return "Next, widen the interval at that step, or change --start.\n"
    if any(check.status != "pass" and check.name in ("error", "ess", "balance") for check in result.checks):
        return "Next, run it again as the check above advises, and compare.\n"
    return f"Next, for the paths step by step, open {quoted(result.path / 'steps.csv')}\n"


@next_step.register
def _(result: Gathered) -> str:
    if result.record.get("can_go_on"):
        seconds = math.ceil(10 * result.record["seconds"])
        return hint("to go on", f"resume {quoted(result.path)} budget.seconds={seconds}")
    return hint("for every check", f"diagnose {quoted(result.path)}")


@next_step.register
def _(result: NewRows) -> str:
    return f"Next, for every row's figures, open {quoted(result.path / 'predictions.csv')}\n"
