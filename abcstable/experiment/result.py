"""What every command gives, and its tables: for a terminal, or as Markdown, LaTeX or HTML."""

import math
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from typing import Any, ClassVar

from abcstable.checks import verdict
from abcstable.storage import to_csv, to_json, write_text
from abcstable.text import one_line

_MARKDOWN_SPECIAL = re.compile(r"([\\`*_\[\]<>|&~$])")
_LATEX = {each: f"\\{each}" for each in "&%$#_{}"} | {each: f"{{{each}}}" for each in "[]*`"}
_LATEX |= {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}", "–": "--"}
_LATEX |= {each: f"${each}$" for each in "<>|"} | {"±": r"$\pm$", "−": "$-$", '"': "''", "-": "-{}"}
_LATEX |= {"≤": r"$\le$", "≥": r"$\ge$", "∞": r"$\infty$", "ο": "o", "λ": r"$\lambda$", "Λ": r"$\Lambda$"}
_MINUS = re.compile(r"(?<![\w.-])-(?=\d)")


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

    def latex(self) -> str:
        """It needs the package booktabs."""

        def line(cells: list[str]) -> str:
            return " & ".join(map(_in_latex, cells)) + r" \\"

        lines = [
            r"\begin{table}[htbp]",
            r"\centering\small",
            rf"\caption{{{_in_latex(f'{self.title}. {self.note}')}}}",
            rf"\begin{{tabular}}{{l{'r' * (len(self.header) - 1)}}}",
            *(r"\toprule", line(self.header), r"\midrule", *map(line, self.rows), r"\bottomrule"),
            r"\end{tabular}",
            r"\end{table}",
        ]
        return "\n".join(lines) + "\n"


def write_tables(stem: Path, tables: Sequence[TextTable]) -> None:
    """As Markdown and LaTeX. The first is also written as CSV, unless one with every digit is there."""
    write_text(stem.with_suffix(".md"), "\n".join(table.markdown() for table in tables))
    write_text(stem.with_suffix(".tex"), "\n".join(table.latex() for table in tables))
    if not (file := stem.with_suffix(".csv")).exists():
        write_text(file, to_csv([dict(zip(tables[0].header, row, strict=True)) for row in tables[0].rows]))


class Result:
    """It lies in a folder, and has JSON and tables. `report/views.py` may add plots and a next step."""

    table_name: ClassVar[str] = "summary"  # of the files that hold its tables

    path: Path

    def __init_subclass__(cls) -> None:
        cls.__repr__ = Result.__repr__  # type: ignore[method-assign]  # A dataclass's would print every draw.

    def __repr__(self) -> str:
        checks = getattr(self, "checks", ())
        return f"<{type(self).__name__} in {self.path}{f': {verdict(checks)}' if checks else ''}>"

    def _repr_markdown_(self) -> str:
        """For Jupyter. Views lie in a later package than results, and so are found by name."""
        view = import_module("abcstable.report.views").view_of(self)
        doubts = (
            f"- **{each.name}**: {_escaped(each.message)}" for each in view.checks if each.status != "pass"
        )
        closing = [f"**{verdict(view.checks)}**", "\n".join(doubts)] if view.checks else []
        return "\n\n".join(
            [*(table.markdown() for table in view.tables), *map(_escaped, view.remarks), *closing]
        )

    def as_json(self) -> dict[str, Any]:
        """It holds Python objects, such as paths and checks."""
        raise NotImplementedError

    def to_json(self) -> str:
        """The text that --json prints."""
        return to_json(self.as_json())

    def tables(self) -> list[TextTable]:
        return []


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


def _escaped(text: str) -> str:
    return _MARKDOWN_SPECIAL.sub(r"\\\1", " ".join(one_line(text).split()))


def _in_latex(text: str) -> str:
    """Greek letters become mathematics. Other scripts stay as they are, for XeLaTeX or LuaLaTeX."""

    def spelled(character: str) -> str:
        greek = re.fullmatch(r"GREEK (SMALL|CAPITAL) LETTER (\w+)", unicodedata.name(character, ""))
        if character in _LATEX or not greek or (greek[1] == "CAPITAL" and character not in "ΓΔΘΞΠΣΥΦΨΩ"):
            return _LATEX.get(character, character)
        return f"$\\{greek[2].lower() if greek[1] == 'SMALL' else greek[2].title()}$"

    spelling = "".join(map(spelled, _MINUS.sub("−", " ".join(one_line(text).split()))))
    return re.sub(r"-\{}(?!-)", "-", spelling)  # Only two hyphens in a row must be kept apart.
