"""Small commands: init, sample and list."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import abcstable
from abcstable.cli import flags
from abcstable.cli.session import Session
from abcstable.errors import InputError
from abcstable.text import one_line, quoted


def init(
    path: Annotated[Path, Argument(metavar="PATH", help="The file to write.")] = Path("config.yaml"),
    force: Annotated[bool, Option("--force", help="Replace the file if it exists.")] = False,
) -> None:
    """Write a commented starter config."""
    with Session() as session:
        from importlib.resources import files

        from abcstable.experiment.storage import write_text

        path = path / "config.yaml" if path.is_dir() else path
        if path.exists() and not force:
            raise InputError(f"{path} exists already. Give another path, or --force to replace it.")
        _check_folder(path)
        write_text(path, files(__package__).joinpath("starter.yaml").read_text("utf-8"))
        session.write(f"Wrote {one_line(str(path))}. Next:\n  abcstable run {quoted(path)}\n")


def sample(
    alpha: flags.Alpha = 1.7,
    beta: flags.Beta = 0.0,
    gamma: flags.Gamma = 1.0,
    delta: flags.Delta = 0.0,
    parameterization: flags.Parameterization = "S1",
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
    as_json: flags.Json = False,
) -> None:
    """Draw from a stable law."""
    with Session() as session:
        import numpy as np

        from abcstable.experiment import storage

        suffix = output.suffix.lower() if output else ""
        if output:
            if suffix not in (".npy", ".csv"):
                raise InputError(
                    f"--output must end in .npy or .csv, not '{output.name}'. Leave "
                    "it out to print the draws."
                )
            _check_folder(output)
        form: Any = parameterization.upper()
        count: Any = int(n) if float(n).is_integer() else n  # read as a float, so that 1e6 will do
        draws = abcstable.sample(
            alpha, beta, gamma, delta, count, parameterization=form, seed=seed, method=method
        )

        existed = output is not None and output.exists()
        if output and suffix == ".npy":
            with storage.replacing(output) as file:
                np.save(file, draws)
        elif output:
            storage.write_columns(output, {"x": draws})
        if existed:
            session.warn(f"{output} existed already, and was overwritten. To keep a file, give a new name.")
        if as_json:
            session.json({"n": count, "output": output} if output else {"n": count, "draws": draws})
        elif not output:
            pieces = storage.column_text({"x": draws})
            next(pieces)  # the header
            for piece in pieces:
                if not session.write(piece):
                    break


def list_plugins(as_json: flags.Json = False) -> None:
    """List the algorithms, statistics and methods, with options."""
    with Session() as session:
        from abcstable.experiment.catalogue import catalogue
        from abcstable.report import terminal

        if as_json:
            session.json(catalogue())
        else:
            session.show(terminal.catalogue(catalogue()))


def _check_folder(file: Path) -> None:
    if not file.parent.is_dir():
        raise InputError(f"The folder {file.parent} does not exist. Create it, or give another path.")
