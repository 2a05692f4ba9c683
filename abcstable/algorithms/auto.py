"""ABC that needs no tuning: learn the statistic, close in on the posterior, adjust.

Pilot rounds move a proposal from the prior to the posterior, and a last, larger round gives the draws.
A model whose features are known to suit a local regression takes the rounds of `inference.learning`.
Any other takes those of `inference.pooled`, where a linear learner and a network compete.
"""

import math
from typing import ClassVar, NamedTuple, Self

import numpy as np
from pydantic import Field

from abcstable.algorithms.base import Algorithm, Info
from abcstable.arrays import Floats
from abcstable.checks import Check, judge
from abcstable.errors import NoPosterior
from abcstable.inference.learning.search import Position, Search
from abcstable.inference.learning.stages import samplers_for
from abcstable.inference.pooled import rounds
from abcstable.inference.pooled.learners import LearnerName
from abcstable.inference.pooled.space import Space
from abcstable.inference.posterior import Posterior
from abcstable.inference.problem import Problem
from abcstable.inference.schedules import Schedule
from abcstable.inference.weights import Weights, ess_share
from abcstable.models.base import Model, default_model

_MAX_PILOTS, _LEAST_LAST_ROUND = 30, 300
_WITH_A_BUDGET = 50_000  # the last round of a model of unknown kind may grow to this
# This share of a pooled last round goes ahead, to correct the proposal; again if that moved it.
_REHEARSED, _MOST_REHEARSALS = 0.35, 3
_FEW_DRAWS = 800  # kept from fewer than 4,000 simulations
_CURVED_WARN, _CURVED_FAIL, _FAR_ERROR = 0.2, 0.5, 0.3  # checked against the benchmark `false-alarms`


class State(NamedTuple):
    position: Position = Position()
    theta: Floats = np.empty((0, 0))
    log_weight: Floats = np.empty(0)
    shared_error: Floats = np.empty(0)
    curved: float = 0.0
    pilots: int = 0
    course: rounds.Course = rounds.Course()  # pooled rounds use this alone
    rehearsals: int = 0
    left: int = 0  # of the last round, once it is being rehearsed


class Auto(Algorithm):
    """Near-exact posteriors in seconds, with nothing to tune."""

    reads: ClassVar[tuple[str, ...]] = ()
    fastest_simulator: ClassVar[bool] = True
    revision: ClassVar[int] = 3

    simulations: int | None = Field(
        None,
        ge=_LEAST_LAST_ROUND,
        le=1_000_000,
        description="size of the last round; by default what the model asks for",
    )
    pilots: int | None = Field(
        None, ge=1, le=100, description="most pilot rounds; by default 30, or what the budget allows"
    )
    learner: LearnerName | None = Field(
        None, description="linear or network; by default the one that does better on held-out simulations"
    )

    @property
    def pilot_size(self) -> int:
        assert self.simulations is not None
        return int(np.clip(self.simulations / 12, min(500, self.simulations / 2), 4000))

    def suited_to(self, model: Model, n: int, budget: float, *, by_rank: bool = False) -> Self:
        """Where the last round depends on what the pilots find, its size is left unset."""
        wanted, share = model.simulations(n, by_rank=by_rank), 0.6
        if by_rank and model.affine and not self.simulations and wanted <= share * budget:
            return self.replace(
                pilots=self.replace(simulations=wanted).sized_for(budget, n, Schedule()).pilots
            )
        if not model.affine and budget < math.inf:
            wanted, share = max(wanted, _WITH_A_BUDGET), 0.5
        return self.replace(
            simulations=self.simulations or int(max(_LEAST_LAST_ROUND, min(wanted, share * budget)))
        )

    def sized_for(self, budget: float, n: int, schedule: Schedule) -> Self:
        if self.pilots and not self.simulations:
            return self
        sized = self if self.simulations else self.suited_to(default_model(), n, budget)
        room = (budget - (sized.simulations or 0)) / sized.pilot_size
        return sized.replace(pilots=self.pilots or int(min(room, _MAX_PILOTS) if room >= 1 else _MAX_PILOTS))

    def least_budget(self, model: Model) -> tuple[int, int]:
        least = self.pilot_size if self.simulations else 3 * _LEAST_LAST_ROUND // 2
        return least, least

    def init(self, problem: Problem) -> State:
        return State()

    def step(self, problem: Problem, state: State, rng: np.random.Generator) -> tuple[State, Info]:
        most = problem.model.simulations(problem.observed.size, by_rank=problem.simulator.by_rank)
        sized = self.replace(simulations=self.simulations or most)
        if self.learner == "network" or problem.features(invariant=False)[0].behaviour == "unknown":
            return sized._pooled_step(problem, state, rng)
        return sized._local_step(problem, state, rng, may_shrink=not self.simulations)

    def _pooled_step(self, problem: Problem, state: State, rng: np.random.Generator) -> tuple[State, Info]:
        """What the pilots leave unspent goes to the last round, up to that round's own size."""
        assert self.simulations and self.pilots
        course, for_pilots = state.course, self.pilots * self.pilot_size
        if not course.rounds:
            course = rounds.first(problem, rng)
        left, rehearsals = state.left, state.rehearsals
        spent = course.pool.size + state.pilots * self.pilot_size  # an old checkpoint's rounds kept no pool
        if rehearsals and (course.settled or rehearsals == _MOST_REHEARSALS):
            course = rounds.last(problem, course, left, self.learner, rng)
            info = Info(ess=Weights.of(course.answer.weights).ess, progress=1, stop="the last round is done")
            return state._replace(course=course), info
        if rehearsals or course.settled or spent + self.pilot_size > for_pilots:
            left = left or self.simulations + max(min(for_pilots, self.simulations) - spent, 0)
            count = math.ceil(_REHEARSED * left)
            left, rehearsals = left - count, rehearsals + 1
        else:
            count = self.pilot_size * (2 if not course.rounds and self.pilots >= 6 else 1)
        course = rounds.pilot(problem, course, count, self.learner, rng)
        progress = 0.5 + 0.05 * rehearsals if rehearsals else min(0.07 * course.rounds, 0.5)
        info = Info("pilot", ess=Weights.of(course.answer.weights).ess, progress=progress)
        return state._replace(course=course, left=left, rehearsals=rehearsals), info

    def _local_step(
        self, problem: Problem, state: State, rng: np.random.Generator, *, may_shrink: bool
    ) -> tuple[State, Info]:
        assert self.simulations and self.pilots
        search = Search(problem, state.position)
        final = search.has_settled or state.pilots >= self.pilots
        count = self.simulations if final else self.pilot_size
        if final and may_shrink:
            count = self._last_round(problem, search, rng)
        keep = min(count // 5, int(search.stage.last_draws(count) if final else search.stage.pilot_draws))
        draws, whole = search.round(count, keep, rng, final=final)
        ess = ess_share(draws.log_weight) * len(draws.points)
        if whole and ess:
            error = np.zeros(problem.prior.free.size)
            error[problem.prior.free] = draws.shared_error
            state = state._replace(
                theta=draws.theta, log_weight=draws.log_weight, shared_error=error, curved=draws.curved
            )
            if final:
                return state, Info(
                    "sampling", draws.distance, keep / count, ess, 1.0, "the last round is done"
                )
        elif final and state.position.sampler + 1 == len(samplers_for(problem)):
            raise NoPosterior("No draw that fits the data lies inside the priors. Widen them.")

        following = Position(state.position.sampler + 1) if final else search.following(draws, whole)
        pilots = state.pilots + 1 if following.sampler == state.position.sampler else 0
        info = Info("pilot", draws.distance, keep / count, ess, min(0.07 * pilots, 0.5))
        return state._replace(position=following, pilots=pilots), info

    def _last_round(self, problem: Problem, search: Search, rng: np.random.Generator) -> int:
        """The size of the last round, if the user gave none.

        The model's default allows for awkward data and priors, so plain ones get half of it. It also counts
        on cheap order statistics, so it is cut where many rows would need whole data sets.
        """
        assert self.simulations
        model, n = problem.model, problem.observed.size
        direct = model.drawn_directly(search.propose(200, rng), n).mean()
        return min(
            self.simulations // (1 + search.is_plain(rng)), int(model.simulations(n) / max(1 - direct, 1e-9))
        )

    def posterior(self, problem: Problem, state: State) -> Posterior | None:
        if (answer := state.course.answer).learner:
            error = np.zeros(problem.prior.free.size)
            error[problem.prior.free] = answer.error if answer.error.size else 0
            return Posterior(
                Space(problem.prior).theta(answer.reals),
                Weights.of(answer.weights),
                checks=answer.checks(),
                shared_error=error,
                learner=answer.learner,
                failing=answer.failing,
            )
        if not len(state.theta):
            return None
        possible = np.isfinite(state.log_weight)
        theta, weights = state.theta[possible], Weights(state.log_weight[possible])
        size = judge(
            "regression-size",
            f"The last whole round kept {len(state.theta):,} draws (warns below {_FEW_DRAWS}).",
            "So few simulations overfit the regression, and the intervals may be too narrow. "
            "Start a new run with a larger budget or algorithm.simulations.",
            warn=len(state.theta) < _FEW_DRAWS,
        )
        checks = Search(problem, state.position).check(theta, weights), size, *_regression_checks(state)
        return Posterior(theta, weights, checks=checks, shared_error=state.shared_error, learner="linear")


def _regression_checks(state: State) -> list[Check]:
    error = state.shared_error.max()
    checks = [
        judge(
            "linearity",
            f"The features explain {state.curved:.0%} of the size of the regression's errors "
            f"(warns above {_CURVED_WARN:.0%}, fails above {_CURVED_FAIL:.0%}).",
            "The posterior may have several modes or a curved ridge, and is then too wide. "
            "Set algorithm.learner to network.",
            fail=state.curved > _CURVED_FAIL,
            warn=state.curved > _CURVED_WARN,
        ),
        judge(
            "extrapolation",
            f"The regression's own error is {error:.2f} posterior sds (warns above {_FAR_ERROR}).",
            "The data are unlike the simulations, or the simulations too few. "
            "Check the model against the report's plots, or raise algorithm.simulations.",
            warn=error > _FAR_ERROR,
        ),
    ]
    return [check for check in checks if check.status != "pass"]
