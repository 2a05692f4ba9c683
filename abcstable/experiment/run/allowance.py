"""Sharing a budget between the rehearsal, the algorithm and the checks.

It matters for a model file or a plugin, whose every call may be slow. A built-in model's checks cost next to
nothing, and its budget is the algorithm's alone.
"""

import math

from abcstable.errors import InputError
from abcstable.execution.budget import Spent
from abcstable.experiment.config.schema import Config
from abcstable.models.user.model import UserModel

REHEARSAL = 20  # calls, at most
_FEWEST, _MOST, _SHARE = 60, 400, 0.1  # for the checks


def for_checks(config: Config) -> Spent:
    if not config.model.costly_calls:
        return Spent()
    calls = min(max(int(_SHARE * (config.budget.simulations or _MOST / _SHARE)), _FEWEST), _MOST)
    return Spent(calls, seconds=_SHARE * (config.budget.seconds or 0))


def for_algorithm(config: Config) -> float:
    """In simulations."""
    rehearsal = REHEARSAL if isinstance(config.model, UserModel) else 0
    return (config.budget.simulations or math.inf) - rehearsal - for_checks(config).simulations


def refuse_too_small(config: Config) -> None:
    hopeless, enough = (REHEARSAL, REHEARSAL) if config.reuse else config.algorithm.least_budget(config.model)
    if isinstance(config.model, UserModel) and for_algorithm(config) < hopeless:
        least = enough + REHEARSAL + min(max(math.ceil(enough / 8), _FEWEST), _MOST)
        raise InputError(
            f"budget.simulations: that is too few for {config.algorithm.name}, with a trial of the model and "
            f"the checks. Give at least {least}."
        )
