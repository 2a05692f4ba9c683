"""The tables of forecasts, backtests, choices of models and rare paths."""

import math

import numpy as np

from abcstable.checks import worst
from abcstable.experiment.result import TextTable, figure, to_precision
from abcstable.experiment.studies.backtest import Backtest
from abcstable.experiment.studies.choice import Choice
from abcstable.experiment.studies.new_rows import NewRows
from abcstable.experiment.studies.prediction import Prediction
from abcstable.experiment.studies.rare_paths import RarePaths
from abcstable.forecast.levels import Level
from abcstable.sequential.rare.methods import ChanceEstimate

_MOST_NEW_ROWS = 15


def prediction_table(prediction: Prediction) -> TextTable:
    rows = []
    for name, results in prediction.by_subject.items():
        for level, found in results.items():
            error = min((found.high - found.low) / 4 or math.inf, abs(found.value) / 20 or math.inf)
            value, low, high, *shortfall = (to_precision(each, error) for each in found)
            band = "" if math.isnan(found.expected_shortfall) else " to ".join(shortfall[1:])
            rows.append([f"{name} {level.percent}".strip(), value, f"{low} to {high}", shortfall[0], band])
    config, (name, (first, *_)) = prediction.run.config, next(iter(prediction.by_subject.items()))
    return TextTable(
        f"Forecast for {config.name} ({config.model.name})",
        ["level", "quantile", "95% band", "expected shortfall", "95% band"],
        rows,
        f"{prediction.units} The chance that {name or 'it'} falls {first.beyond} {rows[0][1]} is "
        f"{'' if config.model.continuous else 'at most '}{100 * first.tail:.12g}%; the expected shortfall "
        "is its mean in that tail.",
    )


def new_rows_table(result: NewRows) -> TextTable:
    """Of many rows it shows a few, evenly spread."""
    shown, rows = np.unique(np.linspace(0, result.count - 1, _MOST_NEW_ROWS).round().astype(int)), []
    for column, found in result.predictions.items():
        are_whole = not np.any(np.array([*found["quantiles"].values()], float) % 1)
        for at in shown:
            quantiles = [each[at] for each in found["quantiles"].values()]
            error = min(float(np.ptp(quantiles)) / 4 or math.inf, found["sd"][at] or math.inf)
            inputs = [x[at] if x.dtype.kind == "U" else figure(x[at], 5) for x in result.inputs.values()]
            quantiles = [int(x) if are_whole else x for x in quantiles]
            figures = ("–" if x is None else to_precision(x, error) for x in (found["mean"][at], *quantiles))
            rows.append(
                [f"{column} {at + 1}" if len(result.predictions) > 1 else str(at + 1), *inputs, *figures]
            )
    what = "each of the next rows, given the data" if result.is_ahead else "a new row at each row of inputs"
    note = f"The law of {what}, with the doubt about the parameters."
    note += f" They are {result.run.quantity}, as were fitted." if result.run.quantity != "values" else ""
    return TextTable(
        f"Predictions for {result.run.config.name} ({result.run.config.model.name})",
        [
            "ahead" if result.is_ahead else "row",
            *result.inputs,
            "mean",
            *(Level(float(key)).percent for key in found["quantiles"]),
        ],
        rows,
        note + (f" predictions.csv has all {result.count:,}." if result.count > shown.size else ""),
    )


def backtest_table(backtest: Backtest) -> TextTable:
    rows = [
        [
            f"{level.beyond} {level.percent}",
            figure(found.expected),
            f"{found.observed:,}",
            *(figure(p, 2) for p in (found.coverage_p, found.independence_p)),
        ]
        for level, found in backtest.exceedances.items()
    ]
    config = backtest.fit.config
    refits = f", with a new fit after every {backtest.refit:,}" if backtest.refits else ""
    return TextTable(
        f"Backtest of {config.name} ({config.model.name})",
        ["values", "expected", "observed", "coverage p", "independence p"],
        rows,
        f"Fitted to {backtest.fit.observed.size:,} values, then forecast one step ahead for the last "
        f"{backtest.later.size:,}{refits}. Log score {backtest.log_score:.3f}: higher is better, for the "
        "same values.",
    )


def choice_tables(choice: Choice) -> list[TextTable]:
    best, is_exact = choice.ranked[0].log_value, choice.differences is None
    header = [
        "model",
        *(["log marginal likelihood"] if is_exact else []),
        "behind by",
        "probability",
        "checks",
    ]
    rows = [
        [
            found.model,
            *([f"{found.log_value:.2f} ± {found.error:.2f}"] if is_exact else []),
            f"{best - found.log_value:.1f}",
            figure(row["probability"], 3 if row["probability"] > 0.1 else 2)
            if is_exact
            else f"{row['probability']:.3f} ± {row['probability_error']:.3f}",
            worst(run.checks),
        ]
        for found, row, run in zip(choice.ranked, choice.models, choice.runs, strict=True)
    ]
    blank = ["–"] * (len(header) - 2)
    rows += [[each["model"], *blank, "failed" if each["run_dir"] else "left out"] for each in choice.failed]
    tables = [TextTable("Models, best first", header, rows, choice.verdict)]
    if choice.differences:
        rows = [
            [name, figure(bits, 2), *(f"{x:.0%}" for x in below)] for name, bits, below in choice.differences
        ]
        note = (
            "Bits say how well a feature alone tells their simulations apart. Each share is that of a "
            "model's simulations below the data: near 0% or 100%, the feature speaks against it."
        )
        header = ["feature", "bits", *(found.model for found in choice.ranked)]
        tables.append(TextTable("What tells them apart", header, rows, note))
    return tables


def rare_table(result: RarePaths) -> TextTable:
    question, event = result.question, result.question.event
    rows = [
        [
            method,
            _chance(result.estimates[method]),
            "–" if math.isnan(found["relative_error"]) else f"{figure(100 * found['relative_error'], 2)}%",
            f"{found['seconds']:.1f}",
            figure(found["relative_error"] ** 2 * found["seconds"] / 1e-4, 2),
        ]
        for method, found in result.methods.items()
    ]
    law = question.laws[0]
    noise = (
        f"from the posterior of {question.source.config.name}, in its {question.source.quantity}"
        if question.source
        else f"({law.alpha:g}, {law.beta:g}, {law.gamma:g}, {law.delta:g}) in {law.parameterization}"
    )
    note = (
        f"X(k) = {event.phi:g} X(k-1) + stable noise {noise}; X(0) = {event.start:g}. Sampled by "
        f"{len(question.laws):,} replicates of {question.particles:,} particles, seed {question.seed}."
    )
    if (band := result.log10_band) is not None:
        low, _, high = (power_of_ten(end, 2) for end in band)
        note += f" The chance is its posterior mean; its 95% band is {low} to {high}."
    constant = len({*event.low}) == len({*event.high}) == 1
    where = f"({event.low[0]:g}, {event.high[0]:g})" if constant else "its bounds"
    return TextTable(
        f"The chance that X stays within {where} for {event.steps:,} step{'s' if event.steps > 1 else ''}",
        ["method", "probability", "standard error", "core seconds", "seconds for 1% error"],
        rows,
        note,
    )


def _chance(estimate: ChanceEstimate) -> str:
    near_one = 0 < estimate.complement < 0.01
    return f"1 - {estimate.complement:.3g}" if near_one else power_of_ten(estimate.log10_probability, 4)


def power_of_ten(log10: float, digits: int) -> str:
    """Of any size: a float ends at 1e-308."""
    if log10 > -300 or log10 == -math.inf:
        return f"{10**log10:.{digits}g}"
    return f"{10 ** (log10 % 1):.{digits}g}e{math.floor(log10)}"
