"""One group's fit by the usual runner, and the checks of any group's posterior."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from abcstable.arrays import Floats
from abcstable.checks import Check
from abcstable.diagnostics.predictive import Predictive
from abcstable.errors import AbcStableError
from abcstable.execution.executor import Executor
from abcstable.execution.worker import supervised
from abcstable.experiment.groups.study import Group
from abcstable.experiment.run import single
from abcstable.experiment.run.assessment import assess
from abcstable.experiment.run.plan import Stream
from abcstable.experiment.run.runner import Outcome, Runner, Snapshot
from abcstable.inference.groups.settings import SETTINGS
from abcstable.inference.posterior import Posterior
from abcstable.summaries.base import Summary

REPLICATES = 100  # data sets drawn from each group's fit, for its checks


class Fitted(NamedTuple):
    """It is plain enough to be sent from a worker, and to be saved."""

    summary: dict[str, dict[str, float]]  # empty if the fit failed
    draws: dict[str, np.ndarray]  # equally weighted
    checks: list[Check]
    simulations: int = 0


def fitted(group: Group, path: Path, tick: Callable[[], None] = lambda: None) -> Fitted:
    """A group that fails is left out, with the cause as its only check."""
    with supervised(tick):
        runner = Runner(group.plan, Executor(), tick)
        runner.problem.sharing_seed = group.sharing_seed
        try:
            return _judged(group, runner.examined(runner.run(), has_probe=False), path)
        except AbcStableError as error:
            return Fitted({}, {}, [Check("left-out", "warn", str(error))], runner.meter.simulations)


def checked(
    group: Group, posterior: Posterior, path: Path, tick: Callable[[], None] = lambda: None
) -> Fitted:
    """For a posterior that was found together with those of other groups."""
    config, problem, predictive = group.plan.config, group.problem(Executor(), tick), None
    meter = problem.simulator.meter
    if config.model.costly_calls:
        problem.simulator.reseed(Stream.CHECKS.seeds(config.seed, 1))

        def simulate(theta: Floats, summary: Summary) -> Floats:
            rows = theta[: REPLICATES - meter.simulations]
            return problem.simulator(rows, summary) if len(rows) else summary(problem.observed[None])[:0]

        rng, features = Stream.CHECKS.rng(config.seed), problem.plain_features
        with supervised(tick):
            predictive = Predictive(
                problem.observed, posterior.theta, posterior.weights, rng, config.model, simulate, features
            )
    outcome = Outcome(
        posterior, Snapshot(0, stop="done"), meter.read(), "complete", "", predictive=predictive
    )
    return _judged(group, outcome, path)


def _judged(group: Group, outcome: Outcome, path: Path) -> Fitted:
    record: dict[str, Any] = {
        "data": group.series.description,
        "data_checks": [*map(vars, group.series.checks)],
    }
    run = single.as_run(path, group.plan, outcome, record | {"by": group.by}, group.series.source)
    checks = assess(run, thorough=False).checks
    rng = Stream.CHECKS.rng(run.config.seed, 2)
    rows = run.weights.resample(SETTINGS.draws, rng)
    return Fitted(
        run.summary,
        {name: run.samples[name][rows] for name in run.summary},
        checks,
        outcome.spent.simulations,
    )
