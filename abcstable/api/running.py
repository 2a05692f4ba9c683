"""Starting and resuming inference."""

import contextlib
import copy
import os
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, TypeAlias, TypedDict, TypeVar, Unpack

import numpy as np
from numpy.typing import ArrayLike

from abcstable.api.functions import as_a_file
from abcstable.data.readers.frames import array_table, frame_grid
from abcstable.data.values.grid import Grid
from abcstable.errors import InputError
from abcstable.execution.machines import Machines
from abcstable.experiment import folder, launch
from abcstable.experiment.calibration import Calibration
from abcstable.experiment.config.document import Document
from abcstable.experiment.groups.results import Groups, ModelChoice
from abcstable.experiment.observer import Observer
from abcstable.experiment.result import Result
from abcstable.experiment.reuse import with_defaults
from abcstable.experiment.run.plan import copied_record, new_seed
from abcstable.experiment.run.results import Run
from abcstable.experiment.studies.comparison import Comparison
from abcstable.experiment.studies.replication import Study
from abcstable.models.user.isolation import releasing_workers
from abcstable.report import writing
from abcstable.text import readable

AnyResult = TypeVar("AnyResult")
Fitted: TypeAlias = Run | Comparison | Study | Groups | ModelChoice
PathLike: TypeAlias = str | os.PathLike[str]
Overrides: TypeAlias = (
    Iterable[str] | Mapping[str, Any]
)  # ["algorithm.particles=500"], or a mapping of such keys
Columns: TypeAlias = str | int | Sequence[str | int] | None
Where: TypeAlias = Mapping[str, Any] | str | Sequence[str]  # {"symbol": "BBB"}, or ["Volume>0"]
PortfolioWeights: TypeAlias = Mapping[str, float] | str  # {"AAA": 0.6, "BBB": 0.4}, or "AAA=0.6,BBB=0.4"


class Execution(TypedDict, total=False):
    """How to do the work. None of it changes the samples."""

    workers: int | None  # by default, every core
    scheduler: str | None  # a Dask scheduler's address, or "local"
    report: bool  # write report.html; true by default
    figures: str  # "pdf" or "png" saves the figures in that format too
    observer: Observer  # hears of notes, warnings and progress


@releasing_workers
def run(
    config: PathLike | Mapping[str, Any],
    overrides: Overrides = (),
    *,
    by: str | None = None,
    each_column: bool = False,
    reuse: PathLike | None = None,
    replicates: int | None = None,
    out: PathLike = "runs",
    seed: int | None = None,
    **execution: Unpack[Execution],
) -> Fitted:
    """Run a YAML config, or a mapping with the same keys. A sweep gives a Comparison, and replicates a Study.

    `reuse` is the folder of an earlier run of the same model file, whose simulations this one starts from.
    """
    with _read(config) as given:
        document = as_declared(given, None, by=by or None, each_column=each_column or None)
        if replicates is not None:
            document = document.with_value("replicates", replicates, "--replicates")
        result = _start(document, overrides, out, seed, execution, reuse)
    assert isinstance(result, Fitted)
    return result


@releasing_workers
def fit(
    data: PathLike | ArrayLike | Mapping[str, ArrayLike],
    column: Columns = None,
    transform: str = "none",
    overrides: Overrides = (),
    *,
    model: PathLike | Callable[..., Any] | Mapping[str, Any] | None = None,
    priors: Mapping[str, Any] | None = None,
    inputs: str | Sequence[str] | Mapping[str, ArrayLike] | None = None,
    lags: int = 0,
    durations: bool | None = None,
    season: bool | None = None,
    where: Where | None = None,
    group: str | int | Sequence[str | int] | None = None,
    weights: PortfolioWeights | None = None,
    by: str | None = None,
    each_column: bool = False,
    reuse: PathLike | None = None,
    out: PathLike = "runs",
    seed: int | None = None,
    **execution: Unpack[Execution],
) -> Fitted:
    """Fit a file ("-" is standard input), an array, or a pandas or polars Series or DataFrame.

    `where` keeps the rows that match, as in {"symbol": "BBB"} or ["Volume>0"]. `group` names a column:
    each of its groups is ordered and transformed alone, and then they are pooled. `weights`, such as
    {"AAA": 0.6, "BBB": 0.4}, makes one series of a portfolio of columns, or of keys in a long table.

    Several columns, as a list or an array (n, d), get the model `elliptical` unless another is named.
    `inputs` are regressors, or reach a model of your own: the names of known columns, or beside an array a
    mapping such as {"dose": doses}. With `lags`, the values before are regressors too. `durations` gives
    each change its own length of time, and `season` lets the scale follow the time of day. Unless they are
    True or False, the data decide.

    `model` may be a function, as `simulate` is in a model file, with `priors` for its parameters; or a
    mapping such as {"simulate": f, "summarise": g, "batched": True}.

    `by` names a column whose groups each get a fit, and `each_column` makes a group of every column.
    """
    if not isinstance(data, str | os.PathLike) and (table := array_table(data, column, inputs)):
        data, column, inputs = (
            table[0],
            None if (weights is not None or by or each_column) and column is None else table[1],
            table[2],
        )
    elif isinstance(inputs, Mapping):
        raise InputError("inputs: with a file or a frame, give the names of its columns, not arrays.")
    document, values = data_document(data, column, transform, where, group, weights)
    document = as_declared(
        document,
        inputs,
        lags=lags or None,
        durations=durations,
        season=season,
        by=by or None,
        each_column=each_column or None,
    )
    if priors is not None:
        document = document.with_value("priors", copy.deepcopy(dict(priors)), "priors")
    with as_a_file(model) as named:
        if named is not None:
            named = dict(named) if isinstance(named, Mapping) else os.fspath(named)
            document = document.with_value("model", named, "--model")
        result = _start(document, overrides, out, seed, execution, reuse, values=values)
    assert isinstance(result, Fitted)
    return result


@releasing_workers
def calibrate(
    config: PathLike | Mapping[str, Any],
    overrides: Overrides = (),
    *,
    replicates: int = 100,
    out: PathLike = "runs",
    seed: int | None = None,
    **execution: Unpack[Execution],
) -> Calibration:
    """Coverage and ranks over data sets drawn from the config's prior, of the size of its data."""
    with _read(config) as document:
        result = _start(document, overrides, out, seed, execution, replicates=replicates)
    assert isinstance(result, Calibration)
    return result


@releasing_workers
def resume(path: PathLike, overrides: Overrides = (), **execution: Unpack[Execution]) -> Result:
    """Go on from the last checkpoint. The overrides may change the budget, and nothing else."""
    return reported(launch.resume(folder.located(Path(path)), overrides, *means_of(execution)), execution)


def data_document(
    data: Any,
    column: Columns,
    transform: str,
    where: Where | None,
    group: str | int | Sequence[str | int] | None,
    weights: PortfolioWeights | None = None,
) -> tuple[Document, np.ndarray | Grid | None]:
    """The settings that read the data; and the data themselves, if they are in memory."""
    values: np.ndarray | Grid | None
    if isinstance(data, str | os.PathLike):
        file, values = os.fspath(data), None
        name = "stdin" if file == "-" else readable(Path(file).name).partition(".")[0] or "run"
        name = copied_record(Path(file)).get("name", name)
    else:
        file, values, name = "array", data if isinstance(data, Grid) else frame_grid(data), "array"
        values = np.asanyarray(data) if values is None else values
    settings = {"file": file, "column": column, "transform": transform, "group": group}
    conditions = dict(where) if isinstance(where, Mapping) else [where] if isinstance(where, str) else where
    document = Document({"name": name, "data": settings | {"where": conditions or None}})
    return document if weights is None else document.with_value("data.weights", weights, "--weights"), values


def as_declared(document: Document, inputs: str | Iterable[str] | None, **flags: Any) -> Document:
    if inputs:
        document = document.with_value(
            "data.inputs", inputs if isinstance(inputs, str) else [*inputs], "inputs"
        )
    for key in (key for key, value in flags.items() if value is not None):
        document = document.with_value(f"data.{key}", flags[key], f"--{key.replace('_', '-')}")
    return document


def valid_seed(seed: int | None, default: int | None = None) -> int:
    if seed is not None and not (isinstance(seed, int | np.integer) and seed >= 0):
        raise InputError(f"--seed must be a whole number from 0, not {seed!r}.")
    return next((int(each) for each in (seed, default) if each is not None), new_seed())


def document_of(config: PathLike | Mapping[str, Any]) -> Document:
    return (
        Document({"name": "run"} | copy.deepcopy(dict(config)))
        if isinstance(config, Mapping)
        else Document.read(Path(config))
    )


@contextlib.contextmanager
def _read(config: PathLike | Mapping[str, Any]) -> Iterator[Document]:
    if not (isinstance(config, Mapping) and "model" in config):
        yield document_of(config)
        return
    with as_a_file(config["model"]) as model:
        yield document_of({**config, "model": model})


def _start(
    document: Document,
    overrides: Overrides,
    out: PathLike,
    seed: int | None,
    execution: Execution,
    reuse: PathLike | None = None,
    **extras: Any,
) -> Result:
    document = document if reuse is None else with_defaults(document, Path(reuse))
    document = document.overridden(overrides).overridden({} if seed is None else {"seed": seed})
    return reported(launch.start(document, Path(out), *means_of(execution), **extras), execution)


def means_of(execution: Execution) -> tuple[Machines, Observer]:
    if unknown := execution.keys() - Execution.__optional_keys__:
        raise TypeError(f"unexpected keyword argument '{unknown.pop()}'; give config settings as `overrides`")
    writing.valid_format(execution.get("figures", "svg"))
    machines = Machines(execution.get("workers"), execution.get("scheduler"))
    return machines, execution.get("observer", Observer())


def reported(result: AnyResult, execution: Execution) -> AnyResult:
    (machines, observer), figures = means_of(execution), execution.get("figures", "svg").lower()
    if not isinstance(result, Run):  # A run has written its own.
        writing.save_tables(result)
    observer.finished(result)
    if not execution.get("report", True):
        return result
    if not isinstance(result, Run):
        with Machines(machines.workers).executor() as local:
            writing.write_parts(result, local.in_processes(), observer, figures)
    if not observer.took_report(result, figures):
        writing.write(result, figures)
    return result
