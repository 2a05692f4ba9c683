"""Does it flatter the check `held-out` that its rows also stopped the training and picked the winner?

Each run's figure for that check is set beside the same figure on new simulations, which decided nothing.
"""

from concurrent.futures import ProcessPoolExecutor
from importlib import import_module
from itertools import product
from unittest import mock

import numpy as np

import abcstable
from abcstable.inference.estimators.fitting import Fit, fit_linear
from abcstable.inference.estimators.training_set import TrainingSet
from abcstable.inference.features.noise import NoiseSizes
from abcstable.inference.pooled import rounds
from abcstable.inference.pooled.selection import Validation
from abcstable.inference.simulations import Simulations
from benchmarks import public
from benchmarks.timing import Rows

_NEW_ROWS, _OBSERVATIONS, _WARNS = 12_000, 5, 0.2


def optimism() -> Rows:
    yield (
        "simulations",
        "learner",
        "runs",
        "on its own rows",
        "on new rows",
        "difference",
        "above 0.2: own, new",
    )
    for budget in (1000, 10_000) if public.FOLDER.exists() else ():
        with ProcessPoolExecutor() as pool:
            cases = product(public.PRIORS, range(_OBSERVATIONS), [budget])
            runs = [job.result() for job in [pool.submit(_excesses, *case) for case in cases]]
        for learner in ("linear", "network"):
            own, new = np.array([figures for name, *figures in runs if name == learner]).T
            difference = f"{np.mean(new - own):+.3f} ± {np.std(new - own, ddof=1) / own.size**0.5:.3f}"
            above = f"{np.sum(own > _WARNS)}, {np.sum(new > _WARNS)}"
            yield (
                f"{budget:,}",
                learner,
                str(own.size),
                f"{own.mean():+.3f}",
                f"{new.mean():+.3f}",
                difference,
                above,
            )


def _excesses(task: str, observation: int, budget: int) -> tuple[str, float, float]:
    """The learner, and how much more log score it expects than it earns: on its own rows, and on new."""
    with (
        mock.patch.object(rounds, "learned_answer", wraps=rounds.learned_answer) as spy,
        mock.patch.object(NoiseSizes, "appended", autospec=True, side_effect=NoiseSizes.appended) as noise,
    ):
        run = abcstable.run(public.config(task, observation, budget), report=False, workers=1)
    choice, observed, _ = spy.call_args.args
    training, rng = choice.fit.training, np.random.default_rng(observation)
    simulate = import_module(f"benchmarks.tasks.{run.config.model.name.removesuffix('.py')}").simulate
    describe = run.config.model.features(run.observed, invariant=False)

    def features(theta: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            return describe(
                simulate(rng, run.observed.size, **dict(zip(run.parameters, theta.T, strict=True)))
            )

    table = Simulations().extended(training.space, features, training.proposal, _NEW_ROWS, rng)
    table = table._replace(reals=table.reals[table.succeeded], features=table.features[table.succeeded])
    if table.features.shape[1] < observed.size:  # The last round kept the size of the noise as a feature.
        table = table._replace(features=noise.call_args.args[0].appended(table.features))
    new = TrainingSet(table, training.space, training.proposal, rng, near=observed)

    def on_new_rows(fit: Fit) -> Fit:
        return fit._replace(training=new, summaries=fit.estimator.summarise(table.features))

    validation = Validation(on_new_rows(fit_linear(training)), observed, _NEW_ROWS)
    return (
        choice.fit.learner,
        choice.overconfidence.value,
        validation.tempering(on_new_rows(choice.fit))[1].value,
    )
