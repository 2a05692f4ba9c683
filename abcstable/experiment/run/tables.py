"""The CI table of a run, which its folder keeps as Markdown."""

from abcstable.data.options import measured_in_words
from abcstable.experiment.result import TextTable, figure, to_precision
from abcstable.experiment.run.results import Run
from abcstable.models.base import DEFAULT_MODEL
from abcstable.models.parameterizations import WORKING


def summary_table(run: Run) -> TextTable:
    truth = ["truth"] if run.config.data.truth else []
    model, location = run.config.model, run.s0_location
    working = (
        {f"{run.parameters[model.affine[1]]} ({WORKING})": location} if location and model.affine else {}
    )
    rows = []
    for name, row in (run.summary | working).items():
        cells = [to_precision(row[key], row["sd"]) for key in ("mean", "sd", "median", "low", "high")]
        fixed = name in run.parameters and name not in run.free
        estimate = [cells[0], "fixed", "", "", "", ""] if fixed else [*cells, figure(row["mcse"], 2)]
        digits = 12 if name in run.parameters else 4
        rows.append([name, *(figure(row.get(key), digits) for key in truth), *estimate])
    setting = [model.name] if model.name != DEFAULT_MODEL else []
    setting += [f"{run.config.parameterization} parameterization"] if model.parameterizations.several else []
    caution = model.parameterizations.caution if run.location_misleads else ""
    notes = _measured_note(run), caution, _modes_note(run)
    return TextTable(
        f"Posterior for {run.config.name} ({', '.join(setting)})",
        ["", *truth, "mean", "sd", "median", "2.5%", "97.5%", "MC error"],
        rows,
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
