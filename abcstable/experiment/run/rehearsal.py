"""Trying a model on its data and on a few draws, so that its faults are refused before a folder is made."""

import numpy as np

from abcstable.checks import Check
from abcstable.data.observations import Observations
from abcstable.errors import InputError, ModelError
from abcstable.experiment.run.plan import Plan, Stream
from abcstable.models.base import Model
from abcstable.models.user import UserModel

_ROWS = 3


def order_checks(model: Model, series: Observations) -> list[Check]:
    """A model of dependent values takes them for one series in time order, whatever the transform."""
    doubt = (
        "the values are pooled from several groups"
        if series.source.groups is not None
        else series.order_doubt
    )
    steps = np.diff(series.values)
    if model.ordered and (doubt or steps.min() >= 0 or steps.max() <= 0):
        raise InputError(
            f"The model {model.name} needs one series in time order, but {doubt or 'the values are sorted'}. "
            "Choose one series with --where in place of --group, set data.order, or use a model of "
            "independent draws."
        )
    if model.independent or not doubt or any(check.name == "time-order" for check in series.checks):
        return []
    seen = f"The values may not be one series in time order: {doubt}."
    remedy = "Choose one series with --where, or set data.order."
    return [Check("time-order", "warn", f"{seen} That matters if the model has memory. {remedy}")]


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
        model.simulate(theta[:1], n, np.random.default_rng(0))  # with one row, a wrong shape shows as such
        first, again, other = (model.simulate(theta, n, np.random.default_rng(seed)) for seed in (0, 0, 1))
        model.features(plan.observed, invariant=False)(first)
    except ModelError:
        return []
    if not np.array_equal(first, again, equal_nan=True):
        seen = "simulate gave different values from the same rng, so a seed will not repeat this run."
    elif np.isfinite(first).all() and np.ptp(first) and np.array_equal(first, other):
        raise InputError(
            f"{config.model.name}: simulate gave the same values from different rngs, so it has no noise to "
            "infer through. Draw every random number from its argument rng, and set no seed inside it."
        )
    else:
        return []
    return [Check("simulator", "warn", f"{seen} Draw every random number from its argument rng.")]
