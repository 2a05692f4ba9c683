"""Results on a terminal. Everything is built as Text, so no user's words are read as markup."""

import sys
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from rich import box
from rich.console import RenderableType
from rich.table import Table
from rich.text import Text

from abcstable.checks import Check, verdict, worst
from abcstable.experiment.result import TextTable
from abcstable.report.text import concerns
from abcstable.report.views import View
from abcstable.text import fits_streams, one_line, quoted

_COLOURS = {"pass": "green", "warn": "yellow", "fail": "red", "failed": "red"}


def plain(text: str, style: str = "") -> Text:
    return Text(one_line(text), style)


def table(source: TextTable) -> Iterator[RenderableType]:
    drawn = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, 0, 0, 1))
    for position, heading in enumerate(source.header):
        drawn.add_column(plain(heading), justify="right" if position else "left", overflow="fold")
    for label, *cells in source.rows:
        drawn.add_row(plain(label), *(plain(cell, _COLOURS.get(cell, "")) for cell in cells))
    yield from (Text(), plain(source.title, "bold"), drawn)
    if source.note:
        yield plain(source.note)


def check_lines(checks: Sequence[Check]) -> Table:
    drawn = Table.grid(padding=(0, 1))
    drawn.add_column()
    drawn.add_column(overflow="fold")
    for check in checks:
        drawn.add_row(
            Text(check.status.upper(), _COLOURS[check.status]), plain(f"{check.name}: {check.message}")
        )
    return drawn


def verdict_line(checks: Sequence[Check]) -> Text:
    return Text(verdict(checks), f"bold {_COLOURS[worst(checks)]}")


def results(view: View) -> Iterator[RenderableType]:
    for each in view.tables:
        yield from table(each)
    if view.checks:
        yield Text()
    yield from map(plain, view.remarks)
    if view.checks:
        yield verdict_line(view.checks)


def cautions(view: View) -> Iterator[RenderableType]:
    """What did not pass."""
    if found := concerns(view.checks):
        yield check_lines(found)
    for subject, (gravest, *others), _ in view.alarms:
        also = f" Also: {', '.join(check.name for check in others)}." if others else ""
        yield check_lines([Check(f"{subject}: {gravest.name}", gravest.status, gravest.message + also)])
    if any(each.checks[1:] for each in view.alarms):
        yield Text("For every message, run `abcstable diagnose` on a member's folder.")


def catalogue(groups: Mapping[str, Mapping[str, Mapping[str, Any]]]) -> Iterator[RenderableType]:
    for group, entries in groups.items():
        drawn = Table.grid(padding=(0, 2))
        drawn.add_column(no_wrap=True)
        drawn.add_column(overflow="fold")
        for name, entry in entries.items():
            alias = f" ({entry['alias']})" if entry.get("alias") else ""
            drawn.add_row(plain(f"  {name}{alias}", "bold"), plain(entry["description"]))
            for key, words in entry.get("parameters", {}).items():
                drawn.add_row(plain(f"    {key}"), plain(words, "dim"))
            for key, option in entry["options"].items():
                default = (
                    "" if option["default"] is None else f" [{str(option['default']).lower().strip('()')}]"
                )
                drawn.add_row(plain(f"    {key}"), plain(option["description"] + default, "dim"))
        yield from (Text(group.capitalize(), "bold underline"), drawn, Text())


def locations(folder: Path) -> str:
    report = folder / "report.html"
    return f"Run folder: {_shown(folder)}" + (f"\nReport: {_shown(report)}" if report.exists() else "")


def _shown(path: Path) -> str:
    """Respelled, it would name another path. Windows' shells have no way to write its bytes."""
    text = one_line(str(path))
    return text if fits_streams(text) or sys.platform == "win32" else quoted(path)
