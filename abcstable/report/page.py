"""Writing report.html: one page that needs no network, with its figures also saved as files."""

import base64
import contextlib
import io
import warnings
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from importlib.resources import files
from pathlib import Path

import jinja2
from markupsafe import Markup

from abcstable.checks import Check, worst
from abcstable.experiment.run.tables import TextTable
from abcstable.report.plots.canvas import STYLE, Plot
from abcstable.report.plots.plotting import only_style
from abcstable.report.text import concerns, verdict, without_folders
from abcstable.storage import replacing, write_text
from abcstable.text import printable
from abcstable.version import __version__


@dataclass(frozen=True)
class Page:
    title: str
    lines: Sequence[str]
    tables: Sequence[TextTable]
    plots: Iterable[Plot]  # lazy, so that they are drawn in the report's style
    checks: Sequence[Check] = ()
    settings: str = ""

    def write(self, folder: Path, figure_format: str = "svg") -> None:
        with contextlib.suppress(OSError):  # writing the first figure reports the cause
            (folder / "figures").mkdir(exist_ok=True)
        with only_style(STYLE), warnings.catch_warnings():
            warnings.filterwarnings(
                "ignore", "Glyph .* missing"
            )  # the browser draws the text, with its own fonts
            images = [(plot, _save(plot, folder / "figures", figure_format)) for plot in self.plots]

        environment = jinja2.Environment(autoescape=True, finalize=_as_text, trim_blocks=True)
        html = environment.from_string(files(__package__).joinpath("page.html").read_text("utf-8")).render(
            page=self,
            images=images,
            status=worst(self.checks),
            verdict=verdict(self.checks),
            concerns=concerns(self.checks),
            passed=[check for check in self.checks if check.status == "pass"],
            version=__version__,
            without_folders=without_folders,
        )
        write_text(folder / "report.html", html.lstrip())


def _save(plot: Plot, folder: Path, figure_format: str) -> str:
    """Save the figure, and give its SVG in base 64."""
    rendered = {kind: io.BytesIO() for kind in ("svg", figure_format)}
    for kind, buffer in rendered.items():
        undated = {"Date": None} if kind == "svg" else None  # the same results give the same file
        plot.figure.savefig(buffer, format=kind, dpi=130 if kind == "svg" else 200, metadata=undated)
        with replacing(folder / f"{plot.name}.{kind}") as file:
            file.write(buffer.getvalue())
    return base64.b64encode(rendered["svg"].getvalue()).decode()


def _as_text(value: object) -> object:
    return value if isinstance(value, Markup) else printable(str(value))
