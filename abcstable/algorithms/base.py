"""What an algorithm plugin provides. It knows nothing of files, terminals or threads."""

import math
from dataclasses import dataclass, field
from typing import Any, ClassVar, Self

import numpy as np

from abcstable.inference.kernels import Schedule
from abcstable.inference.posterior import Posterior
from abcstable.inference.problem import Problem
from abcstable.models.base import Model
from abcstable.options import Plugin

ABC_SETTINGS = ("statistic", "distance", "kernel", "epsilon", "adjust")


@dataclass(frozen=True)
class Info:
    """What one step has to say: a row of history.csv, and whether to go on."""

    phase: str = "sampling"
    epsilon: float = math.nan
    acceptance: float = math.nan
    ess: float = math.nan
    progress: float = math.nan  # share of the whole run that is done, if known
    stop: str = ""  # why the run ends here
    fell_short: bool = False  # it ends without having done what was asked
    extra: dict[str, float] = field(default_factory=dict)  # more columns for history.csv


class Algorithm(Plugin):
    """State is a NamedTuple of arrays, numbers and further NamedTuples, so the runner can save it.

    A step must not change the state it is given: the runner falls back on that state when the
    budget or an interrupt ends the step early.
    """

    group: ClassVar[str] = "abcstable.algorithms"
    reads: ClassVar[tuple[str, ...]] = ABC_SETTINGS  # the top-level settings that have an effect
    simulates: ClassVar[bool] = True  # false if it evaluates a likelihood instead
    fastest_simulator: ClassVar[bool] = False  # unless the config names one
    revision: ClassVar[int] = 1  # raise it if the state changes its meaning; older checkpoints start over

    def suited_to(self, model: Model, n: int, budget: float, *, by_rank: bool = False) -> Self:
        """Fill in unset options that depend on the model. It is called before `sized_for`."""
        return self

    def check_model(self, model: Model) -> None:
        """Raise an InputError if the two cannot work together."""

    def sized_for(self, budget: float, n: int, schedule: Schedule) -> Self:
        """Fill in options left unset. `budget` is in simulations, and infinite if there is none."""
        return self

    def least_budget(self, model: Model) -> tuple[int, int]:
        """The simulations below which there can be no result, and those that are sure to give one."""
        return (3000, 100_000) if "statistic" in self.reads else (1, 1)  # that of setting up the distance

    def init(self, problem: Problem) -> Any:
        """The state before the first step. It must be cheap, and simulate nothing."""
        raise NotImplementedError

    def step(self, problem: Problem, state: Any, rng: np.random.Generator) -> tuple[Any, Info]:
        raise NotImplementedError

    def posterior(self, problem: Problem, state: Any) -> Posterior | None:
        """The best answer that any state reached by a step can give."""
        raise NotImplementedError
