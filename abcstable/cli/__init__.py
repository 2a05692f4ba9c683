"""The command line. Each command parses, calls the API and prints; heavy imports wait until it runs."""

import gc
from typing import Annotated

import typer

from abcstable import __version__
from abcstable.cli import examine, infer, tools

app = typer.Typer(
    help="Bayesian inference for alpha-stable laws by approximate Bayesian computation (ABC).",
    epilog="Start with `abcstable fit FILE` on your data, or `abcstable init` for an experiment.",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for command in (
    infer.fit,
    infer.run,
    tools.init,
    infer.resume,
    examine.diagnose,
    examine.compare,
    infer.calibrate,
):
    app.command()(command)
app.command(context_settings={"allow_extra_args": True, "ignore_unknown_options": True})(tools.sample)
app.command("list")(tools.list_plugins)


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
    gc.set_threshold(50_000)
    try:
        app(prog_name="abcstable")
    finally:
        gc.freeze()
