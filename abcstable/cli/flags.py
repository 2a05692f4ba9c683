"""Arguments and options that several commands share."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

RUNS = Path("runs")

ConfigFile = Annotated[Path, Argument(metavar="CONFIG", help="A YAML config.")]
Overrides = Annotated[
    list[str] | None,
    Argument(metavar="KEY=VALUE", help="Settings to change, such as algorithm=smc-prc or budget.seconds=60."),
]
Out = Annotated[Path, Option(metavar="DIR", help="Where the new run folder goes.")]
Seed = Annotated[
    int | None, Option(min=0, metavar="N", help="Left out, one is drawn at random and recorded.")
]
Workers = Annotated[
    int | None,
    Option(metavar="N", help="Threads or processes; by default every core. The samples do not depend on it."),
]
Scheduler = Annotated[
    str | None, Option(metavar="ADDRESS", help="Use the Dask cluster there; 'local' starts one.")
]
Model = Annotated[str, Option(metavar="NAME", help="One that `abcstable list` shows, or your own FILE.py.")]
Json = Annotated[bool, Option("--json", help="Print one JSON object instead of tables.")]
Strict = Annotated[bool, Option("--strict", help="Exit with 3 if a check fails.")]
NoReport = Annotated[bool, Option("--no-report", help="Do not write report.html or figures.")]
Quiet = Annotated[
    bool, Option("--quiet", "-q", help="No progress or notes; results, warnings and errors stay.")
]

Alpha = Annotated[float, Option(help="Tail index, from 0.1 to 2.")]
Beta = Annotated[float, Option(help="Skewness, from -1 to 1.")]
Gamma = Annotated[float, Option(help="Scale, above 0.")]
Delta = Annotated[float, Option(help="Location.")]
Parameterization = Annotated[
    str, Option(metavar="S0|S1", help="S1 is SciPy's; S0 is continuous at alpha = 1.")
]
