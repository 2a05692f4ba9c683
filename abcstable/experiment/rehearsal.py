"""Trying a model on a few draws, so that its faults are refused before a folder is made."""

import numpy as np

from abcstable.checks import Check
from abcstable.errors import InputError, ModelError
from abcstable.experiment.plan import Plan, Stream
from abcstable.models.user import UserModel

_ROWS = 3


def rehearse(plan: Plan) -> list[Check]:
    """Warnings about a user's simulator. An exception in it is left for the run to report."""
    config, model, n = plan.config, plan.config.model, plan.observed.size
    if isinstance(model, UserModel):
        model.check_functions()
    config.algorithm.check_model(model)
    if not isinstance(model, UserModel):
        return []

    theta = config.prior.sample(_ROWS + (n == _ROWS), Stream.CHECKS.rng(config.seed))
    try:
        first, again, other = (model.simulate(theta, n, np.random.default_rng(seed)) for seed in (0, 0, 1))
        model.features(plan.observed, invariant=False)(first)
    except ModelError:
        return []
    if not np.array_equal(first, again, equal_nan=True):
        seen = "simulate gave different values from the same rng, so a seed will not repeat this run."
    elif np.isfinite(first).all() and np.ptp(first) and np.array_equal(first, other):
        raise InputError(
            f"{config.model.name}: simulate gave the same values from different rngs, "
            "so it has no noise to infer "
            "through. Draw every random number from its argument rng, and set no seed inside it."
        )
    else:
        return []
    return [Check("simulator", "warn", f"{seen} Draw every random number from its argument rng.")]
