"""Commands that look into results: diagnose and compare."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Context, Option

import abcstable
from abcstable.cli import flags
from abcstable.cli.session import Session
from abcstable.errors import InputError, suggest

_METHOD_OPTIONS = (
    "function",
    "threshold",
    "alpha",
    "beta",
    "gamma",
    "delta",
    "parameterization",
    "points",
    "replicates",
    "seed",
)


@flags.spread
def diagnose(
    source: Annotated[
        list[str],
        Argument(
            metavar="RUN_OR_FILE",
            help="A run folder; or files of chains: tables, Stan's CSV, or the CODA files of JAGS and BUGS.",
        ),
    ],
    reference: Annotated[
        Path | None, Option(metavar="RUN", help="Plot the chains' distance to this run's posterior.")
    ] = None,
    out: flags.Out = flags.RUNS,
    *,
    output: flags.Output,
) -> None:
    """Say whether a run or a set of chains can be trusted.

    \b
    abcstable diagnose output_1.csv output_2.csv
    """
    with output.session() as session:
        from abcstable.experiment.run.results import Run
        from abcstable.report import tables, terminal, text
        from abcstable.report.views import after_run

        result = abcstable.diagnose(
            source, reference=reference, out=out, report=not output.no_report, figures=output.figures
        )
        for note in result.figures.get("notes", ()):
            session.note(f"Note: {note}")
        if output.as_json:
            session.json(result.as_json())
        else:
            if "chains" in result.figures:
                session.write(text.chain_count(result.figures["chains"], result.figures["draws"]) + "\n")
            passed = [check for check in result.checks if check.status == "pass" and not output.quiet]
            session.show(
                [
                    terminal.verdict_line(result.checks),
                    terminal.check_lines(text.concerns(result.checks) + passed),
                ]
            )
            if "parameters" in result.figures:
                session.show(terminal.table(tables.chains_table(result.figures)))
            of_files = "chains" in result.figures
            hint = "Next, look at the traces in the report.\n" if not output.no_report else ""
            if "runs" in result.figures:
                hint = "Next, for all the checks of one member, diagnose its folder.\n"
            elif not of_files:
                run = abcstable.load_run(result.path)
                hint = after_run(run, diagnosed=True) if isinstance(run, Run) else ""
            session.sign_off(result.path, hint)
        session.finish(result.checks)


def compare(
    context: Context,
    words: Annotated[list[str], Argument(metavar="METHOD_OR_RUN", help="Methods, or run and sweep folders.")],
    function: Annotated[str, Option(metavar="NAME", help="cos, sin, gauss, identity or tail.")] = "cos",
    threshold: Annotated[
        float | None, Option(metavar="X", help="For tail: the x of P(Y > x); by default 50.")
    ] = None,
    alpha: flags.Alpha = None,
    beta: flags.Beta = 0.5,
    gamma: flags.Gamma = None,
    delta: flags.Delta = None,
    parameterization: flags.Parameterization = None,
    points: Annotated[int, Option(metavar="N", help="In each replicate; a power of two for rqmc.")] = 4096,
    replicates: Annotated[int, Option(metavar="N", help="Independent repeats of each method.")] = 500,
    seed: flags.Seed = None,
    out: flags.Out = flags.RUNS,
    as_json: flags.Json = False,
    as_csv: Annotated[bool, Option("--csv", help="Print CSV instead of tables.")] = False,
    no_report: flags.NoReport = False,
    figures: flags.Figures = "svg",
    quiet: flags.Quiet = False,
) -> None:
    """Set Monte Carlo methods, or finished runs, side by side.

    Methods estimate E[f(Y)] for a stable Y. They are mc, rqmc, antithetic, control,
    control-online, and for tails importance and conditional. The options from --function
    to --seed are for methods only.

    \b
    abcstable compare rqmc mc
    abcstable compare runs/first runs/second
    """
    with Session(as_json=as_json, quiet=quiet) as session:
        from abcstable.report import terminal
        from abcstable.report.views import view_of

        if as_json and as_csv:
            raise InputError("Choose one of --json and --csv.")
        options: dict[str, Any] = {
            name: value for name in _METHOD_OPTIONS if (value := context.params[name]) is not None
        }
        result: Any
        if _are_methods(words):
            options["parameterization"] = (parameterization or "S1").upper()
            result = abcstable.compare_methods(
                words, **options, out=out, report=not no_report, figures=figures
            )
            shown = list(terminal.results(view_of(result)))
        else:
            if given := [
                name
                for name in options
                if getattr(context.get_parameter_source(name), "name", "") == "COMMANDLINE"
            ]:
                raise InputError(f"--{given[0]} applies to methods, not to run folders. Remove it.")
            result = abcstable.compare_runs(words, out=out, report=not no_report, figures=figures)
            shown = [
                part for table in view_of(result, whole=True).tables[1:] for part in terminal.table(table)
            ]
            if not (as_json or as_csv):
                shown += terminal.cautions(view_of(result))
            for warning in result.warnings:
                session.warn(warning)

        if as_json:
            session.json(result.as_json())
        elif as_csv:
            session.write(result.as_csv())
        else:
            session.show(shown)
            session.sign_off(result.path, view_of(result).next_step)


def _are_methods(words: list[str]) -> bool:
    from abcstable.integration import METHODS

    for word in words:
        if word not in METHODS and not Path(word).is_dir():
            raise InputError(f"'{word}' is neither a method nor a run folder. {suggest(word, METHODS)}")
    methods = [word in METHODS for word in words]
    if any(methods) and not all(methods):
        raise InputError(
            "Give either methods or run folders, not both. Write a folder with a method's name as ./name."
        )
    return all(methods)
