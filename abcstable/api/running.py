"""Starting and resuming inference."""

import copy
import os
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, TypeAlias, TypedDict, Unpack

import numpy as np
from numpy.typing import ArrayLike

from abcstable.experiment import launch, resumption
from abcstable.experiment.cluster import Machines
from abcstable.experiment.config.document import Document
from abcstable.experiment.data.readers.frames import frame_grid
from abcstable.experiment.data.values.grid import Grid
from abcstable.experiment.observer import Observer
from abcstable.experiment.run.results import Run
from abcstable.experiment.studies.calibration import Calibration
from abcstable.experiment.studies.comparison import Comparison
from abcstable.text import readable

PathLike: TypeAlias = str | os.PathLike[str]
Overrides: TypeAlias = (
    Iterable[str] | Mapping[str, Any]
)  # ["algorithm.particles=500"], or a mapping of such keys


class Execution(TypedDict, total=False):
    """How to do the work. None of it changes the samples."""

    workers: int | None  # by default, every core
    scheduler: str | None  # a Dask scheduler's address, or "local"
    report: bool  # write report.html; true by default
    observer: Observer  # hears of notes, warnings and progress


def run(
    config: PathLike | Mapping[str, Any],
    overrides: Overrides = (),
    *,
    out: PathLike = "runs",
    seed: int | None = None,
    **execution: Unpack[Execution],
) -> Run | Comparison:
    """Run a YAML config, or a mapping with the same keys. A sweep gives a Comparison."""
    result = _start(_document(config), overrides, out, seed, execution)
    assert not isinstance(result, Calibration)
    return result


def fit(
    data: PathLike | ArrayLike,
    column: str | int | None = None,
    transform: str = "none",
    overrides: Overrides = (),
    *,
    model: PathLike | Mapping[str, Any] | None = None,
    where: Mapping[str, Any] | None = None,
    group: str | int | Sequence[str | int] | None = None,
    out: PathLike = "runs",
    seed: int | None = None,
    **execution: Unpack[Execution],
) -> Run | Comparison:
    """Fit a file ("-" is standard input), an array, or a pandas or polars Series or DataFrame.

    `where` keeps the rows that match, as in {"symbol": "BBB"}. `group` names a column: each of its
    groups is ordered and transformed alone, and then they are pooled.
    """
    values: np.ndarray | Grid | None
    if isinstance(data, str | os.PathLike):
        file, values = os.fspath(data), None
        name = "stdin" if file == "-" else readable(Path(file).name).partition(".")[0] or "run"
    else:
        file, values, name = "array", frame_grid(data), "array"
        values = np.asanyarray(data) if values is None else values
    settings = {"file": file, "column": column, "transform": transform, "group": group}
    document = Document({"name": name, "data": settings | {"where": dict(where) if where else None}})
    if model is not None:
        document = document.with_value(
            "model", dict(model) if isinstance(model, Mapping) else os.fspath(model), "--model"
        )
    result = _start(document, overrides, out, seed, execution, values=values)
    assert not isinstance(result, Calibration)
    return result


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
    result = _start(_document(config), overrides, out, seed, execution, replicates=replicates)
    assert isinstance(result, Calibration)
    return result


def resume(
    path: PathLike, overrides: Overrides = (), **execution: Unpack[Execution]
) -> Run | Comparison | Calibration:
    """Go on from the last checkpoint. The overrides may change the budget, and nothing else."""
    return _reported(resumption.resume(Path(path), overrides, *_means(execution)), execution)


def _document(config: PathLike | Mapping[str, Any]) -> Document:
    return (
        Document({"name": "run"} | copy.deepcopy(dict(config)))
        if isinstance(config, Mapping)
        else Document.read(Path(config))
    )


def _start(
    document: Document,
    overrides: Overrides,
    out: PathLike,
    seed: int | None,
    execution: Execution,
    **extras: Any,
) -> launch.Result:
    document = document.overridden(overrides).overridden({} if seed is None else {"seed": seed})
    return _reported(launch.start(document, Path(out), *_means(execution), **extras), execution)


def _means(execution: Execution) -> tuple[Machines, Observer]:
    if unknown := execution.keys() - Execution.__optional_keys__:
        raise TypeError(f"unexpected keyword argument '{unknown.pop()}'; give config settings as `overrides`")
    return Machines(execution.get("workers"), execution.get("scheduler")), execution.get(
        "observer", Observer()
    )


def _reported(result: launch.Result, execution: Execution) -> launch.Result:
    if not execution.get("report", True):
        return result
    from abcstable.report import pages  # matplotlib is slow to import

    if isinstance(result, Calibration):
        pages.calibration_page(result).write(result.path)
        return result
    runs = result.runs if isinstance(result, Comparison) else [result]
    for done, member in enumerate(runs):
        execution.get("observer", Observer()).progress("writing the report", done / len(runs) or np.nan, "")
        pages.run_page(member).write(member.path)
    if isinstance(result, Comparison) and runs:
        pages.comparison_page(result).write(result.path)
    return result
