"""The tables that set runs side by side, and those of a simulation study."""

from collections.abc import Mapping, Sequence
from typing import Any

from abcstable.checks import worst
from abcstable.experiment.config.schema import Config
from abcstable.experiment.result import TextTable, figure, to_precision
from abcstable.experiment.run.results import Run
from abcstable.experiment.run.tables import IN_WORDS
from abcstable.experiment.studies.comparison import Comparison
from abcstable.experiment.studies.replication import Study
from abcstable.experiment.studies.scores import Scores
from abcstable.options import Options

_AGAINST_EXACT = {"shift": "shift", "sd_ratio": "sd ratio", "wasserstein": "W1"}
_METHOD = ["algorithm", "statistic", "ε asked", "ε reached", "accepted", "simulations", "seconds"]
_MOST_PRIORS = 12  # that are spelled out


def question(runs: Sequence[Run]) -> list[str]:
    """The data and the priors, each as far as all the runs share it."""
    lines = []
    if len({run.record["data"] for run in runs}) == 1:
        config, truth = runs[0].config, runs[0].config.data.truth
        stated = ", ".join(f"{name} = {value:g}" for name, value in truth or ())
        data = runs[0].record["data"] if config.data.file else f"n = {config.data.n:,}, simulated"
        lines.append(f"Model: {config.model.name}. Data: {data}." + (f" Truth: {stated}." if truth else ""))
    if runs and all(run.config.priors == runs[0].config.priors for run in runs):
        priors = [f"{name} {_prior_in_words(spec)}" for name, spec in runs[0].config.priors]
        more = f"; and {len(priors) - _MOST_PRIORS} more" if len(priors) > _MOST_PRIORS else ""
        lines.append(f"Priors: {'; '.join(priors[:_MOST_PRIORS])}{more}.")
    return lines + ([locations] if (locations := _locations([run.config for run in runs])) else [])


def sweep_table(comparison: Comparison) -> TextTable:
    names = comparison.parameter_names
    rows = [
        [
            label,
            *(_mean_and_sd(run.summary[name]) if name in run.summary else "" for name in names),
            worst(run.checks),
        ]
        for label, run in zip(comparison.labels, comparison.runs, strict=True)
    ]
    rows += [[failure["name"], *["–"] * len(names), "failed"] for failure in comparison.failures]
    note = _locations([run.config for run in comparison.runs])
    return TextTable("Posterior mean±sd", ["run", *names, "checks"], rows, note)


def parameter_tables(comparison: Comparison) -> list[TextTable]:
    summaries = [
        (label, comparison.parameters(run))
        for label, run in zip(comparison.labels, comparison.runs, strict=True)
    ]
    return [
        _parameter_table(name, [(label, rows[name]) for label, rows in summaries if name in rows])
        for name in comparison.parameter_names
    ]


def cost_table(comparison: Comparison) -> TextTable:
    rows = [
        [label, *_method(run.config, run.as_json()), figure(run.ess, 1)]
        for label, (run, *_) in zip(comparison.fit_labels, comparison.runs_by_fit, strict=True)
    ]
    return _without_empty_columns(TextTable("Cost", ["run", *_METHOD, "ESS"], rows))


def study_tables(study: Study) -> list[TextTable]:
    rows = [
        [member.name, *_method(member.plan.config, each), str(each["failed"] or "–")]
        for member, each in zip(study.members, study.as_json()["members"], strict=True)
    ]
    note = f"Means over {len(study.members[0].replicates):,} replicates."
    cost = _without_empty_columns(TextTable("Cost", ["member", *_METHOD, "failed"], rows, note))
    tables = [_scores_table(name, by_member) for name, by_member in study.scores.items()]
    return [*tables[:-1], *(_explained(last, study) for last in tables[-1:]), cost]


def _scores_table(name: str, by_member: Mapping[str, Scores]) -> TextTable:
    truths = {row["truth"] for row in by_member.values()}
    rows = [
        [
            member,
            to_precision(row["mean"] or 0.0, row["spread"] or 0.0),
            figure(row["spread"], 2) if row["truth"] is None else "–",
            *(_with_error(row, key) for key in ("bias", "rmse")),
            "best" if row.get("excess_rmse") == 0 else _with_error(row, "excess_rmse"),
            _with_error(row, "coverage_95", percent=True),
            figure(row["width"]),
            _with_error(row, "wasserstein"),
        ]
        for member, row in by_member.items()
    ]
    header = ["member", "mean", "spread", "bias", "RMSE", "over best", "covers", "width", "W1"]
    title = name if len(truths) > 1 or None in truths else f"{name} (truth {truths.pop():g})"
    if len(rows) == 1:
        rows[0][header.index("over best")] = "–"
    return _without_empty_columns(TextTable(title, header, rows))


def _explained(table: TextTable, study: Study) -> TextTable:
    meanings = {
        "spread": "Spread is the sd of the posterior means between seeds.",
        "bias": "Each ± is a Monte Carlo error. Covers and width are of the 95% interval.",
        "over best": "Over best is the RMSE less the least one, with the error of that paired difference.",
        "W1": "W1 is the mean Wasserstein distance from the likelihood's posterior, in its sds.",
    }
    notes = [words for column, words in meanings.items() if column in table.header]
    notes.append(_locations([member.plan.config for member in study.members]))
    return TextTable(table.title, table.header, table.rows, " ".join(filter(None, notes)))


def _method(config: Config, figures: Mapping[str, Any]) -> list[str]:
    accepted = "–" if figures["acceptance"] is None else f"{figure(100 * figures['acceptance'], 2)}%"
    return [
        config.algorithm.name,
        config.statistic_name or "–",
        *map(figure, (config.epsilon_asked, figures["epsilon"])),
        accepted,
        "–" if figures["simulations"] is None else f"{figures['simulations']:,.0f}",
        "–" if figures["seconds"] is None else f"{figures['seconds']:.1f}",
    ]


def _parameter_table(title: str, rows: list[tuple[str, dict[str, float]]]) -> TextTable:
    present = {key for _, row in rows for key in row}
    estimates = {"mean": "mean", "sd": "sd", "low": "2.5%", "high": "97.5%"}
    notes, ratios = [], _AGAINST_EXACT if "shift" in present else {}
    if "error" in present:
        estimates["error"] = "error"
        notes.append("Error is the mean less the truth.")
    if ratios:
        notes.append("Shift of the mean and W1, the Wasserstein distance, are in sds of the likelihood run.")
    cells = [
        [
            label,
            *(to_precision(row[key], row["sd"]) if key in row else "" for key in estimates),
            *(f"{row[key]:z.2f}" if key in row else "" for key in ratios),
        ]
        for label, row in rows
    ]
    return TextTable(title, ["run", *estimates.values(), *ratios.values()], cells, " ".join(notes))


def _without_empty_columns(table: TextTable) -> TextTable:
    kept = [at for at in range(len(table.header)) if not at or any(row[at] != "–" for row in table.rows)]
    header, *rows = ([row[at] for at in kept] for row in (table.header, *table.rows))
    return TextTable(table.title, header, rows, table.note)


def _mean_and_sd(row: Mapping[str, float]) -> str:
    if not row["sd"]:
        return figure(row["mean"], 8)
    return f"{to_precision(row['mean'], 4 * row['sd'])}±{to_precision(row['sd'], 4 * row['sd'])}"


def _with_error(row: Scores, key: str, *, percent: bool = False) -> str:
    value, error = row.get(key), row.get(f"{key}_error")
    if value is None or error is None:
        return "–"
    if percent:
        return f"{100 * value:.0f}±{100 * error:.0f}%"
    return (
        f"{to_precision(value, 4 * error)}±{to_precision(error, 4 * error)}" if error > 0 else figure(value)
    )


def _locations(configs: Sequence[Config]) -> str:
    """In words, since S1 is also the name of a statistic."""
    used = sorted({config.parameterization for config in configs if config.model.parameterizations.several})
    return (
        f"Locations are in {' or '.join(IN_WORDS[each] for each in used)} parameterization." if used else ""
    )


def _prior_in_words(spec: Any) -> str:
    if not isinstance(spec, Options):
        return f"= {spec:g}"
    keys = {
        key: value for key, value in spec if isinstance(value, int | float) and not isinstance(value, bool)
    }
    return f"~ {dict(spec)['dist']}({', '.join(f'{key} {value:.4g}' for key, value in keys.items())})"
