"""From a posterior to a decision."""

import os
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, TypeAlias, Unpack

from numpy.typing import ArrayLike

from abcstable.api.running import (
    Execution,
    Overrides,
    PathLike,
    PortfolioWeights,
    Where,
    as_declared,
    data_document,
    document_of,
    means_of,
    reported,
    valid_seed,
)
from abcstable.data.options import weights_from
from abcstable.data.readers.frames import array_table, frame_grid
from abcstable.data.values.grid import Grid
from abcstable.errors import InputError
from abcstable.experiment import launch
from abcstable.experiment.config.document import Document
from abcstable.experiment.groups.results import Groups, open_fit
from abcstable.experiment.run.results import Run, load_run
from abcstable.experiment.studies import backtest as backtesting
from abcstable.experiment.studies import new_rows, prediction
from abcstable.experiment.studies.choice import Choice
from abcstable.forecast.levels import levels_from
from abcstable.models.user.isolation import releasing_workers

Rival: TypeAlias = str | os.PathLike | Mapping | Run
Levels: TypeAlias = str | float | Iterable[float | str]


@releasing_workers
def predict(
    run: PathLike | Run | Groups,
    levels: Levels | None = None,
    horizon: int = 1,
    *,
    at: PathLike | Mapping[str, ArrayLike] | Any = None,
    ahead: int | None = None,
    weights: PortfolioWeights | None = None,
    out: PathLike = "runs",
    seed: int | None = None,
    **execution: Unpack[Execution],
) -> prediction.Prediction | new_rows.NewRows:
    """Quantiles and expected shortfalls of the sum of the next `horizon` values. The seed is the run's.

    A run of several columns gives them for each column, or with `weights` for that weighted sum.
    A fit of many groups gives them for each group.

    With `at` or `ahead` it gives the law of new rows instead: of one at each row of a file, a frame or a
    mapping of inputs; or of so many rows that follow the data.
    """
    of_rows = at is not None or ahead is not None
    if of_rows and (weights is not None or horizon != 1):
        raise InputError(
            "--at and --ahead give each row's own law, and take no --horizon or --weights. Remove it."
        )
    levels = (new_rows.LEVELS if of_rows else (0.01, 0.05)) if levels is None else levels
    try:
        named = None if weights is None else weights_from(weights)
    except InputError as error:
        raise InputError(f"--weights: {error}") from None
    wanted, run = levels_from(levels), opened_fit(run)
    own_seed = run.config.seed if isinstance(run, Run) else run.record["seed"]
    (machines, observer), seed = means_of(execution), valid_seed(seed, own_seed)
    if machines.scheduler:
        raise InputError("predict is quick, and uses no cluster. Remove the scheduler.")
    with machines.executor() as executor:
        means = seed, Path(out), executor, observer
        result = (
            new_rows.predict(run, _rows_from(at), ahead, wanted, *means)
            if of_rows
            else prediction.predict(run, wanted, horizon, *means, named)
        )
    return reported(result, execution)


def _rows_from(given: Any) -> str | Grid | None:
    if given is None or isinstance(given, str | os.PathLike):
        return None if given is None else os.fspath(given)
    if table := isinstance(given, Mapping) and array_table(given, None, None):
        return table[0]
    if (grid := frame_grid(given)) is None:
        raise InputError("at: give a file, a DataFrame, or a mapping such as {'dose': [1, 2]}.")
    return grid


def backtest(
    run: PathLike | Run,
    last: int | None = None,
    levels: Levels = (0.01, 0.05),
    *,
    refit: int | None = None,
    out: PathLike = "runs",
    seed: int | None = None,
    **execution: Unpack[Execution],
) -> backtesting.Backtest:
    """Refit without the `last` values, by default a quarter, and forecast each from those before it.

    With `refit`, it fits again after every so many of them.
    """
    wanted, run = levels_from(levels), opened(run)
    seed = valid_seed(seed, run.config.seed)
    result = backtesting.backtest(run, last, wanted, seed, Path(out), *means_of(execution), refit)
    return reported(result, execution)


@releasing_workers
def choose(
    data: PathLike | ArrayLike | Sequence[Rival],
    column: str | int | None = None,
    transform: str = "none",
    overrides: Overrides = (),
    *,
    models: str | Sequence[str] | None = None,
    inputs: str | Sequence[str] | None = None,
    lags: int = 0,
    durations: bool | None = None,
    season: bool | None = None,
    where: Where | None = None,
    group: str | int | Sequence[str | int] | None = None,
    weights: PortfolioWeights | None = None,
    out: PathLike = "runs",
    seed: int | None = None,
    **execution: Unpack[Execution],
) -> Choice:
    """Rank built-in models for some data, which are given as to `fit`; or rank a list of rivals.

    A rival is a config, as a path or a mapping, or a finished run or its folder. All must have the same data.
    """
    if rivals := _rivals_in(data):
        options = column, models, inputs, lags, durations, season, where, group, weights
        if transform != "none" or any(each not in (None, 0, []) for each in options):
            raise InputError(
                "Rivals say in their configs what data and models they have. Remove those options."
            )
        changes = {} if seed is None else {"seed": seed}
        entries = [
            each if isinstance(each, Path) else each.overridden(overrides).overridden(changes)
            for each in rivals
        ]
        return reported(launch.start_contest(entries, Path(out), *means_of(execution)), execution)
    names = models.replace(",", " ").split() if isinstance(models, str) else models
    document, values = data_document(data, column, transform, where, group, weights)
    document = as_declared(document, inputs, lags=lags or None, durations=durations, season=season)
    document = document.overridden({"algorithm": {"name": "likelihood"}}).overridden(overrides)
    document = document.overridden({} if seed is None else {"seed": seed})
    return reported(launch.start_choice(document, names, Path(out), *means_of(execution), values), execution)


def _rivals_in(given: Any) -> list[Document | Path]:
    """Empty if what is given are data."""
    if isinstance(given, str | os.PathLike):
        given = [given] if names_a_rival(given) else []
    if not (isinstance(given, list | tuple) and all(isinstance(each, Rival) for each in given)):
        return []
    places = [each.path if isinstance(each, Run) else each for each in given]
    return [
        Path(each) if not isinstance(each, Mapping) and Path(each).is_dir() else document_of(each)
        for each in places
    ]


def names_a_rival(path: PathLike) -> bool:
    return Path(path).suffix.lower() in (".yaml", ".yml") or os.path.isdir(path)  # noqa: PTH112 - It cannot raise.


def opened(run: PathLike | Run) -> Run:
    fit = opened_fit(run)
    return fit if isinstance(fit, Run) else load_run(fit.path)  # That refuses groups.


def opened_fit(run: PathLike | Run | Groups) -> Run | Groups:
    if not isinstance(run, str | os.PathLike | Run | Groups):
        raise InputError(
            f"Give a run or its folder, not a {type(run).__name__}. A choice or a sweep has its own in .runs."
        )
    return run if isinstance(run, Run | Groups) else open_fit(run)
