"""The way in to the reports. Importing this module does not import matplotlib, which is slow."""

import math
from importlib import import_module
from typing import Any

from abcstable.experiment.observer import Observer


def prepare() -> None:
    for module in (
        "abcstable.report.page",
        "abcstable.report.plots.run_plots",
        "matplotlib.backends.backend_svg",
        "matplotlib.backends.backend_agg",
    ):
        import_module(module)


def write(result: Any, observer: Observer | None = None, figure_format: str = "svg") -> None:
    """The result's own, and first those of any runs that it made."""
    from abcstable.report import page
    from abcstable.report.views import view_of

    view, observer = view_of(result, whole=True), observer or Observer()
    for done, part in enumerate(view.parts):
        observer.progress("writing the report", done / len(view.parts) or math.nan, "")
        write(part)
    page.write(view, result.path, figure_format)
