"""Commands that do inference: fit, run, resume and calibrate."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Exit, Option

import abcstable
from abcstable.cli.flags import (
    RUNS,
    ConfigFile,
    Json,
    Model,
    NoReport,
    Out,
    Overrides,
    Quiet,
    Scheduler,
    Seed,
    Strict,
    Workers,
)
from abcstable.cli.session import Session
from abcstable.errors import InputError

if TYPE_CHECKING:
    from abcstable.api.running import Execution
    from abcstable.experiment.launch import Result


def fit(
    file: Annotated[
        str,
        Argument(
            metavar="FILE",
            help="Text, a workbook, JSON, Parquet or npy, perhaps compressed; - is standard input.",
        ),
    ],
    overrides: Overrides = None,
    column: Annotated[
        str | None, Option(metavar="NAME", help="Its name, or number from 1. Needed if several are numeric.")
    ] = None,
    transform: Annotated[
        str, Option(metavar="KIND", help="none, log-returns, returns or diff. For prices, use log-returns.")
    ] = "none",
    model: Model = "stable",
    where: Annotated[
        list[str] | None, Option(metavar="NAME=VALUE", help="Keep the rows that match. Repeatable.")
    ] = None,
    group: Annotated[
        list[str] | None,
        Option(metavar="NAME", help="Order and transform within each value of this column, then pool."),
    ] = None,
    out: Out = RUNS,
    seed: Seed = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    as_json: Json = False,
    strict: Strict = False,
    no_report: NoReport = False,
    quiet: Quiet = False,
) -> None:
    """Fit a model to a column of data, with no tuning.

    \b
    abcstable fit prices.csv --column Close --transform log-returns
    """
    with Session(as_json=as_json, quiet=quiet, strict=strict) as session:
        execution = _execution(session, workers, scheduler, no_report)
        result = abcstable.fit(
            file,
            column,
            transform,
            overrides or (),
            model=model,
            where=_conditions(where or []),
            group=group,
            out=out,
            seed=seed,
            **execution,
        )
        _present(session, result)


def run(
    config: ConfigFile,
    overrides: Overrides = None,
    out: Out = RUNS,
    seed: Seed = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    as_json: Json = False,
    strict: Strict = False,
    no_report: NoReport = False,
    quiet: Quiet = False,
) -> None:
    """Run the experiment or sweep in a YAML config.

    \b
    abcstable run config.yaml algorithm=smc-prc algorithm.particles=500
    """
    with Session(as_json=as_json, quiet=quiet, strict=strict) as session:
        execution = _execution(session, workers, scheduler, no_report)
        _present(session, abcstable.run(config, overrides or (), out=out, seed=seed, **execution))


def resume(
    folder: Annotated[Path, Argument(metavar="RUN", help="The folder of a run, sweep or calibration.")],
    overrides: Annotated[
        list[str] | None,
        Argument(metavar="KEY=VALUE", help="A larger budget.simulations or budget.seconds."),
    ] = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    as_json: Json = False,
    strict: Strict = False,
    no_report: NoReport = False,
    quiet: Quiet = False,
) -> None:
    """Go on from the last checkpoint.

    After an interrupt or a crash, the samples are those of an uninterrupted run.
    A run that its budget stopped goes on if you give a larger one.
    """
    with Session(as_json=as_json, quiet=quiet, strict=strict) as session:
        _present(
            session,
            abcstable.resume(folder, overrides or (), **_execution(session, workers, scheduler, no_report)),
        )


def calibrate(
    config: ConfigFile,
    overrides: Overrides = None,
    replicates: Annotated[int, Option(metavar="N", help="Data sets to draw from the prior and fit.")] = 100,
    out: Out = RUNS,
    seed: Seed = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    as_json: Json = False,
    strict: Strict = False,
    no_report: NoReport = False,
    quiet: Quiet = False,
) -> None:
    """Check that a config's intervals cover as they claim.

    Draws parameters from the prior, simulates data of the config's size, infers, and repeats.
    Intervals that are too narrow fail; ones that are merely wide give a warning.
    """
    with Session(as_json=as_json, quiet=quiet, strict=strict) as session:
        execution = _execution(session, workers, scheduler, no_report)
        _present(
            session,
            abcstable.calibrate(
                config, overrides or (), replicates=replicates, out=out, seed=seed, **execution
            ),
        )


def _conditions(texts: list[str]) -> dict[str, str]:
    conditions: dict[str, str] = {}
    for text in texts:
        name, equals, value = (part.strip() for part in text.partition("="))
        if not (name and equals):
            raise InputError(f"--where '{text}' is not a condition. Write NAME=VALUE, such as symbol=BBB.")
        if conditions.setdefault(name, value) != value:
            raise InputError(
                f"--where gives '{name}' two values, and no row has both. Give one, or use --group."
            )
    return conditions


def _execution(session: Session, workers: int | None, scheduler: str | None, no_report: bool) -> "Execution":
    return {"workers": workers, "scheduler": scheduler, "report": not no_report, "observer": session}


def _present(session: Session, result: "Result") -> None:
    from abcstable.report import terminal

    if session.as_json:
        session.json(result.as_json())
    else:
        session.show(terminal.results(result))
    session.caution(terminal.cautions(result))
    if not session.as_json:
        session.write(f"\n{terminal.locations(result.path)}\n")
    if getattr(result, "failures", None):
        raise Exit(1)
    session.finish(result.checks)
