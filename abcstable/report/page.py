"""Writing report.html: one page that needs no network, with its figures also saved as files."""

import base64
import contextlib
import os
import warnings
from collections.abc import Mapping
from functools import cache, partial
from importlib.resources import files
from pathlib import Path
from typing import Any
from urllib.parse import quote

import jinja2
from markupsafe import Markup

import abcstable.report.plots.plotting  # noqa: F401 - it must be the first to import matplotlib
from abcstable.checks import verdict, worst
from abcstable.experiment.config import yaml_text
from abcstable.report.plots.canvas import STYLE, Plot
from abcstable.report.plots.plotting import only_style
from abcstable.report.text import concerns, without_folders
from abcstable.report.views import View
from abcstable.storage import remove_drafts, replacing, write_text
from abcstable.text import printable, seen_from
from abcstable.version import __version__


def write(view: View, folder: Path, figure_format: str = "svg") -> None:
    remove_drafts(folder)
    figures = folder / "figures"
    with contextlib.suppress(OSError):  # writing the first figure reports the cause
        figures.mkdir(exist_ok=True)
    with only_style(STYLE), warnings.catch_warnings():
        warnings.filterwarnings(
            "ignore", "Glyph .* missing"
        )  # the browser draws the text, with its own fonts
        images = [(plot, _saved(plot, figures, figure_format)) for plot in view.plots]
    html = _template().render(
        page=view,
        images=images,
        status=worst(view.checks),
        verdict=verdict(view.checks),
        concerns=concerns(view.checks),
        passed=[check for check in view.checks if check.status == "pass"],
        settings=yaml_text.dump(_to_send_on(view.settings)) if view.settings else "",
        link_to=partial(_link, folder),
        version=__version__,
        without_folders=without_folders,
    )
    write_text(folder / "report.html", html.lstrip())


def _link(folder: Path, run: Path | None) -> str:
    """To the report of a run in this folder or beside it. A longer way would tell of the sender's disk."""
    if not (run and (run / "report.html").exists()):
        return ""
    way = Path(seen_from(folder, run))
    is_near = run.resolve().is_relative_to(folder.resolve().parent)
    return quote(os.fsencode((way / "report.html").as_posix())) if is_near else ""


@cache
def _template() -> jinja2.Template:
    environment = jinja2.Environment(autoescape=True, finalize=_as_text, trim_blocks=True)
    return environment.from_string(files(__package__).joinpath("page.html").read_text("utf-8"))


def _saved(plot: Plot, folder: Path, figure_format: str) -> str:
    """Gives the SVG in base 64, for the page to hold."""
    for kind in {"svg", figure_format}:
        undated = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}.get(kind)  # so that files repeat
        with replacing(folder / f"{plot.name}.{kind}") as file:
            plot.figure.savefig(file, format=kind, dpi=130 if kind == "svg" else 200, metadata=undated)
    return base64.b64encode((folder / f"{plot.name}.svg").read_bytes()).decode()


def _to_send_on(value: Any) -> Any:
    """A setting such as model.simulations holds a whole path, which tells of the sender's machine."""
    if isinstance(value, Mapping):
        return {key: _to_send_on(each) for key, each in value.items()}
    return without_folders(value) if isinstance(value, str) else value


def _as_text(value: object) -> object:
    return value if isinstance(value, Markup) else printable(str(value))
