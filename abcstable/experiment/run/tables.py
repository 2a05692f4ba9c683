"""Tables as text cells, ready for the terminal, Markdown or HTML."""

import math
import re
from dataclasses import dataclass

from abcstable.data.options import measured_in_words
from abcstable.experiment.run.results import Run
from abcstable.models.base import DEFAULT_MODEL
from abcstable.models.parameterizations import WORKING
from abcstable.text import one_line

_MARKDOWN_SPECIAL = re.compile(r"([\\`*_\[\]<>|&~$])")


@dataclass(frozen=True)
class TextTable:
    title: str
    header: list[str]
    rows: list[list[str]]
    note: str = ""

    def markdown(self) -> str:
        def line(cells: list[str]) -> str:
            return "| " + " | ".join(map(_escaped, cells)) + " |"

        rule = "|---|" + "---:|" * (len(self.header) - 1)
        table = "\n".join([line(self.header), rule, *map(line, self.rows)])
        return "\n\n".join(filter(None, [_escaped(self.title), table, _escaped(self.note)])) + "\n"


def figure(value: float | None, digits: int = 3) -> str:
    if value is None or not math.isfinite(value):
        return "–"
    return f"{value:,.0f}" if 10**digits <= abs(value) < 1e9 else f"{value:.{digits}g}"


def to_precision(value: float, error: float) -> str:
    """With as many digits as show two of the error."""
    if isinstance(value, int):
        return str(value)
    if not (0 < error < math.inf and math.isfinite(value)):
        return figure(value, 8)
    decimals = 1 - math.floor(math.log10(error))
    if -3 <= decimals <= 7:
        return f"{value:z.{max(decimals, 0)}f}"
    return f"{value:.{min(max(decimals + math.floor(math.log10(abs(value) or error)), 1), 15)}e}"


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
    setting = [model.name] * (model.name != DEFAULT_MODEL)
    setting += [f"{run.config.parameterization} parameterization"] * model.parameterizations.several
    notes = _measured_note(run), model.parameterizations.caution * run.location_misleads, _modes_note(run)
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


def _escaped(text: str) -> str:
    return _MARKDOWN_SPECIAL.sub(r"\\\1", " ".join(one_line(text).split()))
