"""Trying a model on its data and on a few draws, so that its faults are refused before a folder is made."""

from collections.abc import Sequence
from typing import NamedTuple

from abcstable.arrays import Floats
from abcstable.checks import Check
from abcstable.data.observations import Observations
from abcstable.data.values.date_columns import is_monotone
from abcstable.errors import InputError
from abcstable.experiment.run.allowance import REHEARSAL
from abcstable.experiment.run.plan import Plan, Stream
from abcstable.models.base import Model
from abcstable.models.user.model import UserModel


def order_checks(model: Model, series: Observations) -> list[Check]:
    """A model of dependent values takes them for one series in time order, whatever the transform."""
    doubt = (
        "the values are pooled from several groups"
        if series.source.groups is not None
        else series.order_doubt
    )
    if model.ordered and (doubt or is_monotone(series.values)):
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


class Rehearsal(NamedTuple):
    model: Model  # with what was found out about it
    checks: Sequence[Check] = ()
    calls: int = 0


def rehearse(plan: Plan) -> list[Check]:
    return [*rehearsal(plan).checks]


def rehearsal(plan: Plan) -> Rehearsal:
    """An exception in a user's simulator is left for the run to report, with a folder to mend it in."""
    config = plan.config
    config.algorithm.check_model(model := config.model)
    if not isinstance(model, UserModel):
        return Rehearsal(model)

    def draw(count: int, stream: int) -> Floats:
        return prior.sample(count, Stream.CHECKS.rng(config.seed, stream))

    prior = config.prior.cut_by_model()
    found = Rehearsal(*model.rehearsed(plan.observed, draw, REHEARSAL, simulates=config.algorithm.simulates))
    if getattr(found.model, "any_length", None) and "statistic" in config.algorithm.reads:
        raise InputError(
            f"{model.name} gives data sets of any length, which {config.algorithm.name} cannot compare. Use "
            "auto or likelihood."
        )
    return found
