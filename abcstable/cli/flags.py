"""Arguments and options that several commands share. Each is declared here, once.

A group of options is a dataclass. A command takes it as one argument, and `spread` shows Typer its fields.
"""

import functools
import inspect
import re
from collections.abc import Callable
from dataclasses import dataclass, is_dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from abcstable.cli.session import Session
from abcstable.errors import InputError

if TYPE_CHECKING:
    from abcstable.api.running import Execution

RUNS = Path("runs")

ConfigFile = Annotated[Path, Argument(metavar="CONFIG", help="A YAML config.")]
RunFolder = Annotated[Path, Argument(metavar="RUN", help="The folder of a finished run.")]
DataFile = Annotated[
    str,
    Argument(
        metavar="FILE",
        help="Text, a workbook, JSON, Parquet, npy, MATLAB or WAV, perhaps compressed; - is standard input.",
    ),
]
Overrides = Annotated[
    list[str] | None,
    Argument(
        metavar="KEY=VALUE", help="Settings to change, such as algorithm=likelihood or budget.seconds=60."
    ),
]
Reuse = Annotated[
    Path | None, Option(metavar="RUN", help="Start from the simulations that a run of your model file kept.")
]
Out = Annotated[Path, Option(metavar="DIR", help="Where the new folder goes.")]
Seed = Annotated[
    int | None, Option(min=0, metavar="N", help="It fixes the results. The one used is recorded.")
]
Workers = Annotated[
    int | None,
    Option(metavar="N", help="Threads or processes; by default every core. The results do not depend on it."),
]
Scheduler = Annotated[
    str | None, Option(metavar="ADDRESS", help="Use the Dask cluster there; 'local' starts one.")
]
Json = Annotated[bool, Option("--json", help="Print one JSON object instead of tables.")]
Strict = Annotated[bool, Option("--strict", help="Exit with 3 if a check fails.")]
NoReport = Annotated[bool, Option("--no-report", help="Do not write report.html or figures.")]
Figures = Annotated[str, Option(metavar="FORMAT", help="Save the figures as pdf or png too.")]
Quiet = Annotated[
    bool, Option("--quiet", "-q", help="No progress, notes or hints; results, warnings and errors stay.")
]
Levels = Annotated[
    str, Option(metavar="P,P", help="Of the quantiles: 0.01 is the lower 1%, and 0.99 the upper.")
]

Alpha = Annotated[float | None, Option(metavar="X", help="Tail index, from 0.1 to 2; by default 1.7.")]
Beta = Annotated[float | None, Option(metavar="X", help="Skewness, from -1 to 1.")]
Gamma = Annotated[float | None, Option(metavar="X", help="Scale, above 0; by default 1.")]
Delta = Annotated[float | None, Option(metavar="X", help="Location; by default 0.")]


def words(*choices: str) -> Callable[[str], list[str]]:
    """For the shell to complete an option's value."""
    return lambda incomplete: [choice for choice in choices if choice.startswith(incomplete)]


def _model_names(incomplete: str) -> list[str]:
    from importlib.metadata import entry_points

    own = map(str, Path().glob("*.py"))
    return words(*sorted(entry_points(group="abcstable.models").names), *own)(incomplete)


Model = Annotated[
    str,
    Option(
        metavar="NAME",
        help="One that `abcstable list` shows, or your own FILE.py.",
        autocompletion=_model_names,
    ),
]
Parameterization = Annotated[
    str | None,
    Option(
        metavar="S0|S1",
        help="S1, the default, is SciPy's; S0 is continuous at alpha = 1.",
        autocompletion=words("S0", "S1"),
    ),
]


@dataclass
class Reading:
    column: Annotated[
        list[str] | None,
        Option(metavar="NAME", help="Its name, or number from 1. Repeat it to fit several together."),
    ] = None
    transform: Annotated[
        str,
        Option(
            metavar="KIND",
            help="none, log-returns, returns or diff. For prices, use log-returns.",
            autocompletion=words("none", "log-returns", "returns", "diff"),
        ),
    ] = "none"
    where: Annotated[
        list[str] | None,
        Option(
            metavar="CONDITION",
            help="Keep rows such as symbol=BBB, 'Volume>0' or 'Date>=2021-06-01'. Repeatable.",
        ),
    ] = None
    group: Annotated[
        list[str] | None,
        Option(metavar="NAME", help="Order and transform within each value of this column, then pool."),
    ] = None
    weights: Annotated[
        list[str] | None,
        Option(metavar="A=X,B=Y", help="Fit a portfolio of these columns, or of these keys of a long table."),
    ] = None

    def keywords(self) -> dict[str, Any]:
        equal: dict[str, str] = {}
        for text in self.where or ():
            if not re.search(".[<>=]", text.strip()):
                raise InputError(
                    f"--where '{text}' is not a condition. Write NAME=VALUE, such as symbol=BBB, or a "
                    "comparison in quotes, such as 'Volume>0'."
                )
            name, equals, value = (part.strip() for part in text.partition("="))
            if equals and name[-1:] not in "<>!" and equal.setdefault(name, value) != value:
                raise InputError(
                    f"--where gives '{name}' two values, and no row has both. Give one, or use --group."
                )
        return vars(self) | {
            "column": self.column[0] if self.column and len(self.column) == 1 else self.column,
            "weights": self.weights and ",".join(self.weights),
        }


@dataclass
class Measuring:
    inputs: Annotated[
        list[str] | None,
        Option("--input", metavar="NAME", help="A known column: a regressor, or for your model. Repeatable."),
    ] = None
    lags: Annotated[
        int, Option(min=0, metavar="N", help="Regress on the N values before.", show_default=False)
    ] = 0
    durations: Annotated[
        bool | None, Option("--durations", help="Each change covers its own length of time.")
    ] = None
    season: Annotated[bool | None, Option("--season", help="The scale follows the time of day.")] = None


@dataclass
class Grouping:
    by: Annotated[
        str | None, Option(metavar="NAME", help="Fit each group of rows that this column names.")
    ] = None
    each_column: Annotated[bool, Option("--each-column", help="Fit each numeric column as a group.")] = False


@dataclass
class NewFolder:
    out: Out = RUNS
    seed: Seed = None


@dataclass
class Machines:
    workers: Workers = None
    scheduler: Scheduler = None


@dataclass
class Output:
    as_json: Json = False
    strict: Strict = False
    no_report: NoReport = False
    figures: Figures = "svg"
    quiet: Quiet = False

    def session(self, machines: Machines | None = None) -> Session:
        """With `machines`, it is for a command that ends by writing a report through the API."""
        draws = bool(machines and machines.workers != 1 and not self.no_report)
        return Session(as_json=self.as_json, quiet=self.quiet, strict=self.strict, draws=draws)

    def execution(self, session: Session, machines: Machines) -> "Execution":
        return {
            "workers": machines.workers,
            "scheduler": machines.scheduler,
            "report": not self.no_report,
            "figures": self.figures,
            "observer": session,
        }


def spread(command: Callable[..., None]) -> Callable[..., None]:
    """The command, with the fields of its groups of options as arguments of its own."""
    own = inspect.signature(command).parameters
    groups: dict[str, Any] = {
        name: each.annotation for name, each in own.items() if is_dataclass(each.annotation)
    }
    fields = {name: inspect.signature(group).parameters for name, group in groups.items()}
    signature = inspect.Signature(
        [
            field.replace(kind=field.POSITIONAL_OR_KEYWORD)
            for name, each in own.items()
            for field in fields.get(name, {name: each}).values()
        ]
    )

    @functools.wraps(command)
    def gathered(*arguments: Any, **keywords: Any) -> None:
        bound = signature.bind(*arguments, **keywords)
        bound.apply_defaults()
        given = bound.arguments
        made = {
            name: group(**{key: given.pop(key) for key in fields[name]}) for name, group in groups.items()
        }
        command(**given, **made)

    gathered.__signature__ = signature  # type: ignore[attr-defined]
    gathered.__annotations__ = {name: each.annotation for name, each in signature.parameters.items()}
    return gathered
