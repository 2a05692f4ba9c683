"""The way in to the reports. Importing this module does not import matplotlib, which is slow."""

import contextlib
from functools import partial
from importlib import import_module
from typing import Any

from abcstable.errors import InputError, suggest
from abcstable.execution.executor import Executor
from abcstable.experiment.observer import Observer

FIGURE_FORMATS = ("svg", "pdf", "png")


def prepare() -> None:
    for module in (
        "abcstable.report.page",
        "abcstable.report.plots.run_plots",
        "matplotlib.backends.backend_svg",
        "matplotlib.backends.backend_agg",
    ):
        import_module(module)


def valid_format(figures: str) -> str:
    if figures.lower() not in FIGURE_FORMATS:
        raise InputError(f"--figures: unknown format '{figures}'. {suggest(figures, FIGURE_FORMATS)}")
    return figures.lower()


def save_tables(result: Any) -> None:
    """Those of its report, for a paper. They are written with or without that report."""
    from abcstable.experiment.result import write_tables
    from abcstable.report.views import view_of

    if tables := (view := view_of(result, whole=True)).tables:
        write_tables(result.path / result.table_name, tables)
    for part in view.parts:
        if not (part.path / f"{part.table_name}.tex").exists():
            save_tables(part)


def write_parts(result: Any, executor: Executor, observer: Observer, figure_format: str) -> None:
    """The reports of any runs that it made."""
    from abcstable.report.views import view_of

    parts = view_of(result).parts
    with contextlib.closing(executor.map(partial(write, figure_format=figure_format), parts)) as written:
        for done, _ in enumerate(written, start=1):
            observer.progress("writing the reports", done / len(parts), "")


def write(result: Any, figure_format: str = "svg") -> None:
    from abcstable.report import page
    from abcstable.report.views import view_of

    page.write(view_of(result, whole=True), result.path, figure_format)
