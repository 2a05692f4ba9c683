"""The command line. Each command parses, calls the API and prints; heavy imports wait until it runs."""

import gc
import os
import re
from importlib import import_module
from itertools import groupby
from typing import Annotated, Any

import typer
from typer.core import TyperCommand, TyperGroup

from abcstable.cli import streams
from abcstable.execution.groups import notice_children
from abcstable.version import __version__


class Grouped(TyperGroup):
    def format_commands(self, ctx: Any, formatter: Any) -> None:
        commands: dict[str, Any] = dict(self.commands)
        for heading, names in groupby(commands, lambda name: commands[name].rich_help_panel):
            with formatter.section(heading):
                formatter.write_dl(
                    [(name.ljust(9), commands[name].get_short_help_str(200)) for name in names]
                )


class Plain(TyperCommand):
    def collect_usage_pieces(self, ctx: Any) -> list[str]:
        return ["[OPTIONS]", *map(_in_usage, self._of_kind("argument", ctx))]

    def format_options(self, ctx: Any, formatter: Any) -> None:
        if arguments := self._of_kind("argument", ctx):
            with formatter.section("Arguments"):
                formatter.write_dl([(argument.metavar, argument.help or "") for argument in arguments])
        records = [option.get_help_record(ctx) for option in self._of_kind("option", ctx)]
        with formatter.section("Options"):
            formatter.write_dl([(name, re.sub(r"\s+\\?\[x>=0]", "", text)) for name, text in records])

    def _of_kind(self, kind: str, ctx: Any) -> list[Any]:
        return [parameter for parameter in self.get_params(ctx) if parameter.param_type_name == kind]


def _in_usage(argument: Any) -> str:
    name = argument.metavar + ("..." if argument.nargs != 1 else "")
    return name if argument.required else f"[{name}]"


_COMMANDS = {
    "Experiments": ["tools.init", "infer.run", "infer.fit", "infer.resume"],
    "Checks": ["examine.diagnose", "examine.compare", "infer.calibrate"],
    "From a posterior to an answer": ["decide.predict", "decide.choose", "decide.backtest"],
    "Tools": ["decide.rare", "tools.sample", "tools.list_plugins", "tools.schema"],
}

app = typer.Typer(
    cls=Grouped,
    help="Bayesian inference by simulation, for stable laws and for your own simulator, with no tuning.",
    epilog="Start with `abcstable init` for an experiment, `abcstable init --model mine.py` for your own "
    "simulator, or `abcstable fit FILE` for a file of heavy-tailed data.",
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for heading, places in _COMMANDS.items():
    for module, function in (place.split(".") for place in places):
        takes_any = dict.fromkeys(("allow_extra_args", "ignore_unknown_options"), function == "sample")
        add = app.command(
            function.partition("_")[0], cls=Plain, rich_help_panel=heading, context_settings=takes_any
        )
        add(getattr(import_module(f"{__name__}.{module}"), function))


def _print_version(wanted: bool) -> None:
    if wanted:
        typer.echo(f"abcstable {__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version and exit."),
    ] = False,
) -> None:
    pass


def main() -> None:
    # Imports make many objects and no garbage; collecting among them, or at exit, only costs time.
    gc.set_threshold(200_000)
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # it would start threads that we never use
    streams.make_harmless()
    notice_children()
    try:
        app(prog_name="abcstable")
    finally:
        gc.freeze()
