"""Commands that do inference: fit, run, resume and calibrate."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import abcstable
from abcstable.cli import flags
from abcstable.cli.flags import Grouping, Machines, Measuring, NewFolder, Output, Reading, spread


@spread
def fit(
    file: flags.DataFile,
    overrides: flags.Overrides = None,
    *,
    reading: Reading,
    model: flags.Model = "",
    measuring: Measuring,
    grouping: Grouping,
    reuse: flags.Reuse = None,
    new: NewFolder,
    machines: Machines,
    output: Output,
) -> None:
    """Fit a model to data, with no tuning.

    By default the model is stable for one column, and elliptical for several.

    \b
    abcstable fit prices.csv --column Close --transform log-returns
    """
    with output.session(machines) as session:
        options = (
            reading.keywords()
            | vars(measuring)
            | vars(grouping)
            | vars(new)
            | output.execution(session, machines)
        )
        session.present(
            abcstable.fit(file, overrides=overrides or (), model=model or None, reuse=reuse, **options)
        )


@spread
def run(
    config: flags.ConfigFile,
    overrides: flags.Overrides = None,
    *,
    grouping: Grouping,
    reuse: flags.Reuse = None,
    replicates: Annotated[
        int | None, Option(metavar="N", help="Repeat it on N new data sets, for bias, RMSE and coverage.")
    ] = None,
    new: NewFolder,
    machines: Machines,
    output: Output,
) -> None:
    """Run the experiment, sweep or study in a YAML config.

    \b
    abcstable run config.yaml algorithm=smc-prc algorithm.particles=500
    """
    with output.session(machines) as session:
        options = vars(grouping) | vars(new) | output.execution(session, machines)
        session.present(abcstable.run(config, overrides or (), reuse=reuse, replicates=replicates, **options))


@spread
def resume(
    folder: Annotated[
        Path, Argument(metavar="RUN", help="The folder of a run, sweep, study, calibration or choice.")
    ],
    overrides: Annotated[
        list[str] | None, Argument(metavar="KEY=VALUE", help="A larger budget.simulations or budget.seconds.")
    ] = None,
    *,
    machines: Machines,
    output: Output,
) -> None:
    """Go on from the last checkpoint.

    After an interrupt or a crash, the samples are those of an uninterrupted run.
    A run that its budget stopped goes on if you give a larger one.
    """
    with output.session(machines) as session:
        session.present(abcstable.resume(folder, overrides or (), **output.execution(session, machines)))


@spread
def calibrate(
    config: flags.ConfigFile,
    overrides: flags.Overrides = None,
    replicates: Annotated[int, Option(metavar="N", help="Data sets to draw from the prior and fit.")] = 100,
    *,
    new: NewFolder,
    machines: Machines,
    output: Output,
) -> None:
    """Check that a config's intervals cover as they claim.

    Draws parameters from the prior, simulates data of the config's size, infers, and repeats.
    Intervals that are too narrow fail; ones that are merely wide give a warning.
    """
    with output.session(machines) as session:
        options = vars(new) | output.execution(session, machines)
        session.present(abcstable.calibrate(config, overrides or (), replicates=replicates, **options))
