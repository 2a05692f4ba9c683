"""Small commands: init, sample, list and schema."""

from itertools import zip_longest
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Context, Option

from abcstable.cli import flags
from abcstable.cli.session import Session
from abcstable.errors import InputError
from abcstable.text import one_line, quoted


def init(
    path: Annotated[Path, Argument(metavar="PATH", help="The file to write.")] = Path("config.yaml"),
    model: flags.Model = "stable",
    force: Annotated[bool, Option("--force", help="Replace the config if it exists.")] = False,
) -> None:
    """Write a starter config, and perhaps a model to edit."""
    with Session() as session:
        from abcstable.cli.starters import starter_files
        from abcstable.storage import write_text

        path = path / "config.yaml" if path.is_dir() else path
        _refuse_existing(path, force=force)
        contents = starter_files(path, model)
        for file in contents:
            _check_folder(file)
        for file, text in contents.items():
            write_text(file, text)
        written = one_line(" and ".join(map(str, contents)))
        session.write(f"Wrote {written}. Next:\n  abcstable run {quoted(path)}\n")


def sample(
    context: Context,
    model: flags.Model = "stable",
    parameterization: flags.Parameterization = None,
    n: Annotated[float, Option("-n", metavar="N", help="How many draws.")] = 1000,
    seed: Annotated[
        int | None, Option(min=0, metavar="N", help="Left out, the draws differ each time.")
    ] = None,
    method: Annotated[
        str,
        Option(
            metavar="mc|rqmc",
            help="rqmc gives evenly spread points, for integration, and needs a power of two. "
            "They are not an independent sample: never fit them as data.",
        ),
    ] = "mc",
    output: Annotated[
        Path | None,
        Option("--output", "-o", metavar="FILE", help="A .npy or .csv file; else one draw a line."),
    ] = None,
    force: Annotated[bool, Option("--force", help="Replace the file if it exists.")] = False,
    as_json: flags.Json = False,
) -> None:
    """Draw from a model. Give its parameters as --NAME VALUE; `abcstable list` shows them.

    \b
    abcstable sample --alpha 1.5 --beta 0.5 --gamma 2 --delta 1 -n 100
    abcstable sample --model student-t --nu 3
    """
    with Session() as session:
        import numpy as np

        from abcstable import storage
        from abcstable.api.law import model_table

        suffix = output.suffix.lower() if output else ""
        if output:
            if suffix not in (".npy", ".csv"):
                raise InputError(
                    f"--output must end in .npy or .csv, not '{output.name}'. Leave "
                    "it out to print the draws."
                )
            _check_folder(output)
            _refuse_existing(output, force=force)
        form: Any = (parameterization or "S1").upper()
        count: Any = int(n) if float(n).is_integer() else n  # read as a float, so that 1e6 will do
        names, draws = model_table(model, _parameters(context.args), count, form, seed, method)
        columns, count = dict(zip(names, draws.reshape(len(draws), -1).T, strict=True)), len(draws)

        if output and suffix == ".npy":
            with storage.replacing(output) as file:
                np.save(file, draws)
        elif output:
            storage.write_columns(output, columns)
        if as_json:
            named = {"columns": names} if len(names) > 1 else {}
            session.json({"n": count} | named | ({"output": output} if output else {"draws": draws}))
        elif output:
            if method == "mc":
                chosen = f" --model {quoted(model)}" if model != "stable" else ""
                how = f"init{chosen}" if model.endswith(".py") else f"fit {quoted(output)}{chosen}"
                session.hint(f"Next, to infer the parameters back:\n  abcstable {how}")
        else:
            pieces = storage.column_text(columns)
            if len(names) == 1:
                next(pieces)  # one column needs no header
            for piece in pieces:
                if not session.write(piece):
                    break


def list_plugins(as_json: flags.Json = False) -> None:
    """List the models, algorithms, statistics and methods."""
    with Session() as session:
        from abcstable.experiment.config.catalogue import catalogue
        from abcstable.report import terminal

        if as_json:
            session.json(catalogue())
        else:
            session.show(terminal.catalogue(catalogue()))
            session.write("Next, for a config to try them in:\n  abcstable init\n")


def schema() -> None:
    """Print the JSON Schema of a config, for an editor to check it by."""
    with Session() as session:
        from abcstable.experiment.config.json_schema import json_schema

        session.json(json_schema())


def _parameters(words: list[str]) -> dict[str, float | list[float]]:
    """From --name value, --name=value or name=value. An input has several values, with commas."""
    parts = [part for word in words for part in word.split("=", 1)]
    values: dict[str, float | list[float]] = {}
    for name, text in zip_longest(parts[::2], parts[1::2], fillvalue=""):
        try:
            values[name.lstrip("-")] = (
                [*map(float, text.rstrip(",").split(","))] if "," in text else float(text)
            )
        except ValueError:
            raise InputError(
                f"'{name}' is no option, or lacks its number. Write a parameter as --NAME VALUE."
            ) from None
    return values


def _check_folder(file: Path) -> None:
    if not file.parent.is_dir():
        raise InputError(f"The folder {file.parent} does not exist. Create it, or give another path.")


def _refuse_existing(file: Path, *, force: bool) -> None:
    if file.exists() and not force:
        raise InputError(f"{file} exists already. Give another path, or --force to replace it.")
