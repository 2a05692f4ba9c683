"""A whole-number parameter with few values, which may stand for as many different models.

One learner would blend their posteriors. So each value is fitted alone, and a contest then weighs them.
"""

import json
import math
from dataclasses import replace
from itertools import product
from typing import NamedTuple

import numpy as np

from abcstable.algorithms.auto.pooled import PooledRounds, PooledState
from abcstable.algorithms.auto.sizes import SETTINGS, Sizes
from abcstable.algorithms.base import Info
from abcstable.arrays import Floats, Ints
from abcstable.checks import Check, gravest
from abcstable.errors import InputError, NoPosterior
from abcstable.inference.contest import contest
from abcstable.inference.odds import SIMULATIONS, Rival, probabilities
from abcstable.inference.pooled.settings import FeaturesName, LearnerName
from abcstable.inference.posterior import Posterior
from abcstable.inference.problem import Problem
from abcstable.inference.weights import Weights

_MATTERS = 0.02  # A less probable value need not fit well, so doubts about its own posterior are not raised.


class CasesState(NamedTuple):
    rounds: PooledState = PooledState()  # of the case that is under way
    done: int = 0
    spent_before: int = 0  # simulations, when that case began
    # The finished cases' draws. Each case's weights sum to 1.
    theta: Floats = np.empty((0, 0))
    weights: Floats = np.empty(0)
    cases: Ints = np.empty(0, int)
    notes: str = "[]"  # as JSON: each one's learner, features, errors and checks
    shares: Floats = np.empty(0)  # each one's probability, once the contest is held
    errors: Floats = np.empty(0)


class CaseRounds:
    State = CasesState

    def __init__(
        self, problem: Problem, sizes: Sizes, learner: LearnerName | None, features: FeaturesName | None
    ) -> None:
        self._problem, self._learner, self._features = problem, learner, features
        switches = problem.prior.switches
        self._cases = [dict(zip(switches, each, strict=True)) for each in product(*switches.values())]
        meter = problem.simulator.meter
        # The fits get two thirds of a budget, and the contest the rest.
        self._share = 2 / 3 * (meter.max_simulations - meter.set_aside.simulations) / len(self._cases)
        if self._share < math.inf:
            last_round = int(max(min(sizes.last_round, self._share / 2), SETTINGS.least_last_round))
            cut = Sizes.of(problem.model, problem.observed.size, self._share, last_round, None, by_rank=False)
            sizes = cut._replace(pilots=min(sizes.pilots, cut.pilots), cap=int(min(sizes.cap, self._share)))
        self._sizes = sizes

    def step(self, state: CasesState, rng: np.random.Generator) -> tuple[CasesState, Info]:
        if state.done == len(self._cases):
            return self._weighed(state, rng), Info("contest", progress=1, stop="the values are weighed")
        sizes = self._sizes._replace(cap=self._sizes.cap and self._sizes.cap + state.spent_before)
        try:
            engine = PooledRounds(self._given(state.done), sizes, self._learner, self._features)
            rounds, info = engine.step(state.rounds, rng)
            if info.stop:
                state = self._with(state, engine.posterior(rounds), rng)
        except NoPosterior as cause:  # No data come from this value, so it has no probability.
            check = Check("left-out", "warn", f"With {self._in_words(state.done)}: {cause}")
            state, info = _noted(state, {"checks": [vars(check)]}), Info(stop="none")
        phase = f"{self._in_words(state.done)}: {info.phase}"
        progress = (state.done + np.nan_to_num(info.progress)) / (len(self._cases) + 1)
        spent = self._problem.simulator.meter.simulations
        ended = state._replace(rounds=PooledState(), done=state.done + 1, spent_before=spent)
        return ended if info.stop else state._replace(rounds=rounds), Info(phase, progress=progress)

    def posterior(self, state: CasesState) -> Posterior | None:
        if not state.shares.size:
            return None
        notes, weights = json.loads(state.notes), Weights.of(state.weights * state.shares[state.cases])
        checks = [
            Check(**check).about(f"the fit with {self._in_words(at)}")
            if "learner" in each
            else Check(**check)
            for at, each in enumerate(notes)
            for check in each["checks"]
            if state.shares[at] > _MATTERS or "learner" not in each
        ]
        # A mean moves with each case's own mean, and with that case's probability.
        moves = np.zeros(state.theta.shape[1])
        for at in np.unique(state.cases):
            rows = state.cases == at
            own, theta = Weights.of(state.weights[rows]), self._problem.prior.for_user(state.theta[rows])
            gap = own.mean(theta) - weights.mean(state.theta)
            moves += (state.shares[at] * own.sd(theta) * notes[at]["errors"]) ** 2 + (
                state.errors[at] * gap
            ) ** 2
        sds, best = weights.sd(self._problem.prior.for_user(state.theta)), notes[state.shares.argmax()]
        return Posterior(
            state.theta,
            weights,
            checks=tuple(gravest(checks)),
            shared_error=np.sqrt(moves) / np.maximum(sds, 1e-300),
            learner=best["learner"],
            features=best["features"],
            failing=best["failing"],
        )

    def _given(self, case: int) -> Problem:
        try:
            return replace(self._problem, prior=self._problem.prior.fixing(self._cases[case]).cut_by_model())
        except InputError:
            raise NoPosterior("allowed holds for almost no draw from the priors.") from None

    def _with(self, state: CasesState, posterior: Posterior | None, rng: np.random.Generator) -> CasesState:
        assert posterior and posterior.shared_error is not None
        theta, columns = posterior.theta.copy(), [*map(self._problem.prior.names.index, self._cases[0])]
        theta[:, columns] += rng.uniform(-0.49, 0.49, (len(theta), len(columns)))  # as every whole number is
        notes: dict[str, object] = {
            key: getattr(posterior, key) for key in ("learner", "features", "failing")
        }
        notes |= {"errors": posterior.shared_error.tolist(), "checks": [*map(vars, posterior.checks)]}
        return _noted(state, notes)._replace(
            theta=np.vstack([state.theta, theta]) if state.cases.size else theta,
            weights=np.append(state.weights, posterior.weights.values),
            cases=np.append(state.cases, np.full(len(theta), state.done)),
        )

    def _weighed(self, state: CasesState, rng: np.random.Generator) -> CasesState:
        fitted, shares, errors = np.unique(state.cases), np.zeros(state.done), np.zeros(state.done)
        if not fitted.size:
            raise NoPosterior(json.loads(state.notes)[0]["checks"][0]["message"])
        shares[fitted] = 1
        if fitted.size > 1:
            rivals = [
                Rival(
                    self._given(at),
                    state.theta[state.cases == at],
                    Weights.of(state.weights[state.cases == at]),
                )
                for at in fitted
            ]
            left = self._problem.simulator.meter.simulations_left / fitted.size
            odds = contest(rivals, int(min(SIMULATIONS, 2 * self._sizes.last_round, left)), rng)
            log_priors = [each.problem.prior.log_allowed_share for each in rivals]
            shares[fitted], errors[fitted] = probabilities(odds.log_evidence + log_priors, odds.errors)
        return state._replace(shares=shares, errors=errors)

    def _in_words(self, case: int) -> str:
        return ", ".join(f"{name} = {value}" for name, value in self._cases[case].items())


def _noted(state: CasesState, notes: dict[str, object]) -> CasesState:
    return state._replace(notes=json.dumps([*json.loads(state.notes), notes]))
