"""From a posterior to a decision."""

import os
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TypeAlias, Unpack

from numpy.typing import ArrayLike

from abcstable.api.running import (
    Execution,
    Overrides,
    PathLike,
    PortfolioWeights,
    Where,
    as_declared,
    data_document,
    means_of,
    reported,
    valid_seed,
)
from abcstable.data.holdings import weights_from
from abcstable.errors import InputError
from abcstable.experiment import launch
from abcstable.experiment.run.results import Run, load_run
from abcstable.experiment.studies import backtest as backtesting
from abcstable.experiment.studies import prediction
from abcstable.experiment.studies.choice import Choice
from abcstable.forecast.levels import levels_from
from abcstable.models.user.isolation import releasing_workers

Levels: TypeAlias = str | float | Iterable[float | str]


@releasing_workers
def predict(
    run: PathLike | Run,
    levels: Levels = (0.01, 0.05),
    horizon: int = 1,
    *,
    weights: PortfolioWeights | None = None,
    out: PathLike = "runs",
    seed: int | None = None,
    **execution: Unpack[Execution],
) -> prediction.Prediction:
    """Quantiles and expected shortfalls of the sum of the next `horizon` values. The seed is the run's.

    A run of several columns gives them for each column, or with `weights` for that weighted sum.
    """
    try:
        named = None if weights is None else weights_from(weights)
    except InputError as error:
        raise InputError(f"--weights: {error}") from None
    wanted, run = levels_from(levels), opened(run)
    (machines, observer), seed = means_of(execution), valid_seed(seed, run.config.seed)
    if machines.scheduler:
        raise InputError("predict is quick, and uses no cluster. Remove the scheduler.")
    with machines.executor() as executor:
        result = prediction.predict(run, wanted, horizon, seed, Path(out), executor, observer, named)
    return reported(result, execution)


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


def choose(
    data: PathLike | ArrayLike,
    column: str | int | None = None,
    transform: str = "none",
    overrides: Overrides = (),
    *,
    models: str | Sequence[str] | None = None,
    inputs: str | Sequence[str] | None = None,
    lags: int = 0,
    durations: bool = False,
    season: bool = False,
    where: Where | None = None,
    group: str | int | Sequence[str | int] | None = None,
    weights: PortfolioWeights | None = None,
    out: PathLike = "runs",
    seed: int | None = None,
    **execution: Unpack[Execution],
) -> Choice:
    """Rank models by their marginal likelihoods. The data are given as to `fit`."""
    names = models.replace(",", " ").split() if isinstance(models, str) else models
    document, values = data_document(data, column, transform, where, group, weights)
    document = as_declared(document, inputs, lags=lags, durations=durations, season=season)
    document = document.overridden({"algorithm": {"name": "likelihood"}}).overridden(overrides)
    document = document.overridden({} if seed is None else {"seed": seed})
    return reported(launch.start_choice(document, names, Path(out), *means_of(execution), values), execution)


def opened(run: PathLike | Run) -> Run:
    if not isinstance(run, str | os.PathLike | Run):
        raise InputError(
            f"Give a run or its folder, not a {type(run).__name__}. A choice or a sweep has its own in .runs."
        )
    return run if isinstance(run, Run) else load_run(run)
