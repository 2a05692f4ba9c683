"""A run's CI table, as text."""

from abcstable.data.options import measured_in_words
from abcstable.experiment.result import TextTable, figure, to_precision
from abcstable.experiment.run.results import Run
from abcstable.models.base import DEFAULT_MODEL
from abcstable.models.parameter import WORKING
from abcstable.models.vectors import LONG_VECTOR, vectors_in

IN_WORDS = {"S0": "the continuous", "S1": "SciPy's"}  # the parameterizations

_ESTIMATES = {"mean": "mean", "sd": "sd", "median": "median", "low": "2.5%", "high": "97.5%"}


def summary_tables(run: Run, *, whole: bool = True) -> list[TextTable]:
    """The CI table; and one for each value of a switch, since the parameters may mean other things there."""
    tables = [summary_table(run, whole=whole)]
    for name, values in run.given.items():
        for value, (probability, summary) in ((key, each.values()) for key, each in values.items()):
            rows = [
                [other, *(to_precision(row[key], row["sd"]) for key in _ESTIMATES)]
                for other, row in summary.items()
                if other != name and other in (*run.free, *run.derived)
            ]
            title = f"Given {name} = {value}, which has probability {figure(probability)}"
            header = ["", *_ESTIMATES.values()]
            tables += [TextTable(title, header, rows if whole else _shortened(rows))] if rows else []
    return tables


def _shortened(rows: list[list[str]]) -> list[list[str]]:
    """With only the first and last elements of each long vector."""
    for names in vectors_in((row[0] for row in rows), LONG_VECTOR).values():
        first = next(at for at, row in enumerate(rows) if row[0] == names[0])
        gap = [f"… {len(names) - 5} more", *[""] * (len(rows[0]) - 1)]
        rows = [*rows[: first + 3], gap, *rows[first + len(names) - 2 :]]
    return rows


def summary_table(run: Run, *, whole: bool = True) -> TextTable:
    truth = ["truth"] if run.config.data.truth else []
    model, location = run.config.model, run.s0_location
    working = (
        {f"{run.parameters[model.affine[1]]} ({WORKING})": location} if location and model.affine else {}
    )
    rows = []
    for name, row in (run.summary | working).items():
        cells = [to_precision(row[key], row["sd"]) for key in _ESTIMATES]
        fixed = name in run.parameters and name not in run.free
        estimate = [cells[0], "fixed", "", "", "", ""] if fixed else [*cells, figure(row["mcse"], 2)]
        digits = 12 if name in run.parameters else 4
        rows.append([name, *(figure(row.get(key), digits) for key in truth), *estimate])
    setting = [model.name] if model.name != DEFAULT_MODEL else []
    if model.parameterizations.several:
        form = run.config.parameterization  # A member of a sweep may be named for the statistic S1.
        setting.append(f"{IN_WORDS[form] if 'S1' in run.config.name.split() else form} parameterization")
    caution = model.parameterizations.caution if run.location_misleads else ""
    notes = _measured_note(run), caution, _modes_note(run)
    return TextTable(
        f"Posterior for {run.config.name} ({', '.join(setting)})",
        ["", *truth, *_ESTIMATES.values(), "MC error"],
        rows if whole else _shortened(rows),
        " ".join(filter(None, notes)),
    )


def _measured_note(run: Run) -> str:
    """So that a reader of the table alone knows what was allowed for."""

    said = measured_in_words(run.config.data.measured)
    usual = " The parameters are those of the usual step." if run.config.data.durations else ""
    return said and f"The values are taken as {said}.{usual}"


def _modes_note(run: Run) -> str:
    def listed(name: str) -> str:
        sd = run.summary[name]["sd"]
        each = [f"{to_precision(mode.median, sd)} ({mode.weight:.0%})" for mode in run.modes[name]]
        return f"{name} near {', '.join(each[:-1])} and {each[-1]}"

    found = "; ".join(map(listed, run.modes))
    return found and f"A mean and an interval hide several modes, here with their weights: {found}."
