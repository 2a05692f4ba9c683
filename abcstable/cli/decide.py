"""Commands that turn data and posteriors into decisions: choose, predict, backtest and rare."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import abcstable
from abcstable.cli import flags
from abcstable.cli.flags import Machines, Measuring, NewFolder, Output, Reading, spread


@spread
def choose(
    file: Annotated[
        str, Argument(metavar="FILE", help="A data file; or the first rival, as a config or a finished run.")
    ],
    overrides: Annotated[
        list[str] | None, Argument(metavar="RIVAL_OR_KEY=VALUE", help="More rivals, and settings to change.")
    ] = None,
    *,
    reading: Reading,
    measuring: Measuring,
    models: Annotated[
        str | None,
        Option(
            metavar="A,B",
            help="By default normal, stable, student-t, volatility, volatility-t and leverage; for "
            "positive values, log-normal and pareto too.",
        ),
    ] = None,
    new: NewFolder,
    machines: Machines,
    output: Output,
) -> None:
    """Rank models by their evidence.

    For a data file, built-in models are fitted by their exact likelihoods. Rivals may be any models,
    with a likelihood or without. Each fit is an ordinary run folder.

    \b
    abcstable choose prices.csv --column Close --transform log-returns
    abcstable choose sir.yaml seir.yaml
    """
    with output.session(machines) as session:
        from abcstable.api.forecasting import names_a_rival

        data: Any = file
        settings = overrides or []
        if names_a_rival(file):
            data = [file, *(word for word in settings if "=" not in word or Path(word).exists())]
            settings = [word for word in settings if word not in data]
        options = reading.keywords() | vars(measuring) | vars(new) | output.execution(session, machines)
        session.present(abcstable.choose(data, overrides=settings, models=models, **options))


@spread
def predict(
    run: flags.RunFolder,
    levels: Annotated[
        str | None,
        Option(
            metavar="P,P", help="Of the quantiles. By default 0.01,0.05; for new rows, from 0.05 to 0.95."
        ),
    ] = None,
    horizon: Annotated[int, Option(metavar="N", help="Forecast the sum of the next N values.")] = 1,
    *,
    at: Annotated[
        str | None, Option(metavar="FILE", help="Predict a new row at each row of these inputs.")
    ] = None,
    ahead: Annotated[
        int | None, Option(metavar="N", help="Predict each of the next N rows, given the data.")
    ] = None,
    weights: Annotated[
        list[str] | None, Option(metavar="A=X,B=Y", help="For a run of several columns: this weighted sum.")
    ] = None,
    new: NewFolder,
    workers: flags.Workers = None,
    output: Output,
) -> None:
    """Predict new rows, or forecast quantiles and expected shortfall.

    \b
    abcstable predict runs/x --ahead 30
    abcstable predict runs/x --levels 0.01,0.99 --horizon 10
    """
    with output.session(machines := Machines(workers)) as session:
        options = {"at": at, "ahead": ahead} | vars(new) | output.execution(session, machines)
        session.present(
            abcstable.predict(run, levels, horizon, weights=",".join(weights) if weights else None, **options)
        )


@spread
def backtest(
    run: flags.RunFolder,
    last: Annotated[
        int | None, Option(metavar="N", help="How many values to forecast; by default a quarter.")
    ] = None,
    levels: flags.Levels = "0.01,0.05",
    *,
    refit: Annotated[int | None, Option(metavar="N", help="Fit again after every N values.")] = None,
    new: NewFolder,
    machines: Machines,
    output: Output,
) -> None:
    """Test a run's quantiles on values it has not seen.

    Fits the earlier values again, and forecasts each later one from those before it.

    \b
    abcstable backtest runs/x --last 500 --strict
    """
    with output.session(machines) as session:
        session.present(
            abcstable.backtest(
                run, last, levels, refit=refit, **vars(new), **output.execution(session, machines)
            )
        )


@spread
def rare(
    low: Annotated[float | None, Option(metavar="X", help="The lower bound, or -inf.")] = None,
    high: Annotated[float | None, Option(metavar="X", help="The upper bound, or inf.")] = None,
    bounds: Annotated[
        Path | None,
        Option(metavar="FILE", help="A table with the columns low and high, and a row for each step."),
    ] = None,
    steps: Annotated[
        int | None, Option(metavar="N", help="By default 100, or as many as --bounds has.")
    ] = None,
    phi: Annotated[float, Option(metavar="X", help="1 is a random walk, and 0 has no memory.")] = 1.0,
    start: Annotated[float, Option(metavar="X", help="Where the path is before the first step.")] = 0.0,
    alpha: flags.Alpha = None,
    beta: flags.Beta = None,
    gamma: flags.Gamma = None,
    delta: flags.Delta = None,
    parameterization: flags.Parameterization = None,
    from_run: Annotated[
        Path | None,
        Option("--from", metavar="RUN", help="Take the noise, and its uncertainty, from a stable run."),
    ] = None,
    method: Annotated[
        str,
        Option(
            metavar="NAME",
            help="truncated, importance, bootstrap or mc; all sets them side by side.",
            autocompletion=flags.words("truncated", "importance", "bootstrap", "mc", "all"),
        ),
    ] = "truncated",
    particles: Annotated[
        int | None, Option(metavar="N", help="In each replicate; by default 2500, or 1000 with --from.")
    ] = None,
    replicates: Annotated[
        int | None, Option(metavar="N", help="They give the error; by default 32, or 256 with --from.")
    ] = None,
    *,
    new: NewFolder,
    machines: Machines,
    output: Output,
) -> None:
    """Find the chance that a path stays within bounds.

    The path is X(k) = phi X(k-1) + stable noise. The chance may be as small as you like.

    \b
    abcstable rare --alpha 1.7 --phi 0.9 --low -2 --high 2 --steps 60
    """
    with output.session(machines) as session:
        frame: Any = parameterization and parameterization.upper()
        result = abcstable.rare(
            *(alpha, beta, gamma, delta),
            parameterization=frame,
            from_run=from_run,
            phi=phi,
            start=start,
            low=low,
            high=high,
            bounds=bounds,
            steps=steps,
            method=method,
            particles=particles,
            replicates=replicates,
            **vars(new),
            **output.execution(session, machines),
        )
        session.present(result)
