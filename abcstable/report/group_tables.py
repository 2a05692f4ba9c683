"""The tables of many groups, of a choice between models, and of what a table's summaries tell."""

from typing import Any

from abcstable.checks import SEVERITY
from abcstable.experiment.groups.results import Gathered, Groups, ModelChoice, name_in
from abcstable.experiment.result import TextTable, figure, to_precision

MOST_SHOWN = 12  # rows of a table on a terminal

_HEADER = ("mean", "sd", "median", "2.5%", "97.5%")


def groups_table(result: Groups, most: int | None = None) -> TextTable:
    def cell(group: str, name: str) -> str:
        row = result.summary.get(name_in(group, name))
        return f"{to_precision(row['mean'], row['sd'])}±{to_precision(row['sd'], row['sd'])}" if row else "–"

    names = result.own_parameters
    rows = [
        [group, *(cell(group, name) for name in names), _status(result, group)] for group in result.groups
    ]
    return _cut(
        TextTable(f"Posterior mean±sd for {result.record['name']}", ["", *names, "checks"], rows), most
    )


def common_table(result: Groups) -> TextTable:
    rows = [
        [name, *_cells(result.summary[name]), figure(result.summary[name]["mcse"], 2)]
        for name in result.results["common"]
    ]
    return TextTable("What the groups have in common", ["", *_HEADER, "MC error"], rows)


def differences_table(result: Groups) -> TextTable:
    rows = [
        [name, *_cells(row), f"{row['above_zero']:.1%}"]
        for name, row in result.results["differences"].items()
    ]
    return TextTable(
        f"The difference: {result.groups[1]} minus {result.groups[0]}", ["", *_HEADER, "above 0"], rows
    )


def _cells(row: dict[str, float]) -> list[str]:
    return [to_precision(row[key], row["sd"]) for key in ("mean", "sd", "median", "low", "high")]


def models_table(result: ModelChoice, most: int | None = None) -> TextTable:
    prior = result.results["prior"]
    by_row = result.models if result.groups else {"the data": result.models}
    rows = [[group, *(f"{chances[name]:.3f}" for name in prior)] for group, chances in by_row.items()]
    shares = ", ".join(f"{name} {share:.2f}" for name, share in prior.items())
    note = f"These rest on the summaries alone. The prior is the table's own shares: {shares}."
    return _cut(TextTable("The probability of each model", ["", *prior], rows, note), most)


def confusion_table(result: ModelChoice) -> TextTable:
    rows = [[true, *(f"{share:.0%}" for share in row.values())] for true, row in result.confusion.items()]
    title = f"The likeliest model for {result.results['held_out']:,} held-out rows"
    return TextTable(title, ["true model", *result.confusion], rows)


def summaries_table(ranking: list[dict[str, Any]], most: int | None = None) -> TextTable:
    rows = [[each["name"], f"{each['bits']:.2f}", "yes" if each["used"] else "no"] for each in ranking]
    note = "Each bit halves the uncertainty of one quantity. Summaries may tell the same thing."
    return _cut(TextTable("What each summary tells alone", ["summary", "bits", "used"], rows, note), most)


def tables_of(result: Gathered, most: int | None = None) -> list[TextTable]:
    ranking = [summaries_table(found, most)] if (found := result.results.get("summaries")) else []
    if isinstance(result, ModelChoice):
        return [models_table(result, most), confusion_table(result), *ranking]
    assert isinstance(result, Groups)
    common = [common_table(result)] if result.results.get("common") else []
    differences = [differences_table(result)] if result.results.get("differences") else []
    return [*common, *([groups_table(result, most)] if result.own_parameters else []), *differences, *ranking]


def cost(result: Gathered) -> str:
    record, alone = result.record, result.results.get("trained_alone")
    training = (
        f" {len(alone):,} of {len(result.groups):,} rows needed a training of their own." if alone else ""
    )
    is_exact = record["algorithm"] == "likelihood" or result.results.get("likelihood") == "exact"
    work = f"{record['simulations']:,} {'evaluations of the exact likelihood' if is_exact else 'simulations'}"
    work = f"{record['reused']:,} earlier simulations, fitted" if "reused" in record else work
    return f"{record['algorithm']}, seed {record['seed']}: {work} in {record['seconds']:.1f} s.{training}"


def _status(result: Gathered, group: str) -> str:
    return max(result.results["group_checks"][group].values(), key=SEVERITY.__getitem__, default="pass")


def _cut(table: TextTable, most: int | None) -> TextTable:
    if most is None or len(table.rows) <= most:
        return table
    note = f"{table.note} The report has all {len(table.rows):,}.".lstrip()
    return TextTable(table.title, table.header, table.rows[:most], note)
