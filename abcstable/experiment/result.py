"""What every command gives, and the tables in which it is shown on a terminal, in Markdown or in HTML."""

import math
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from abcstable.storage import to_json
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


class Result:
    """It lies in a folder, and has JSON and tables. `report/views.py` may add plots and a next step."""

    path: Path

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
