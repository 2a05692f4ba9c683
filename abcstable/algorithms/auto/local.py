"""The local rounds: each keeps its own simulations nearest the data, and adjusts them by regression."""

from typing import NamedTuple

import numpy as np

from abcstable.algorithms.auto.sizes import Sizes, progress_after
from abcstable.algorithms.base import Info
from abcstable.arrays import Floats
from abcstable.checks import Check, judge
from abcstable.errors import NoPosterior
from abcstable.inference.local.search import Position, Search
from abcstable.inference.local.stages import samplers_for
from abcstable.inference.posterior import Posterior
from abcstable.inference.problem import Problem
from abcstable.inference.weights import Weights, ess_share

_MOST_KEPT = 5  # one simulation in so many
_PROBES = 200  # draws that show how many rows can be simulated by their order statistics alone
_FEW_DRAWS = 800  # kept from fewer than 4,000 simulations
_CURVED_WARN, _CURVED_FAIL, _FAR_ERROR = 0.2, 0.5, 0.3  # checked against the benchmark `false-alarms`


class LocalState(NamedTuple):
    position: Position = Position()
    theta: Floats = np.empty((0, 0))  # the latest draws that are weighted by every parameter's prior
    log_weight: Floats = np.empty(0)
    shared_error: Floats = np.empty(0)
    curved: float = 0.0
    pilots: int = 0


class LocalRounds:
    State = LocalState

    def __init__(self, problem: Problem, sizes: Sizes) -> None:
        self.problem, self.sizes = problem, sizes

    def step(self, state: LocalState, rng: np.random.Generator) -> tuple[LocalState, Info]:
        problem, search = self.problem, Search(self.problem, state.position)
        final = search.has_settled or state.pilots >= self.sizes.pilots
        count = self._last_round(search, rng) if final else self.sizes.pilot
        keep = min(
            count // _MOST_KEPT, int(search.stage.last_draws(count) if final else search.stage.pilot_draws)
        )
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
        info = Info("pilot", draws.distance, keep / count, ess, progress_after(pilots))
        return state._replace(position=following, pilots=pilots), info

    def _last_round(self, search: Search, rng: np.random.Generator) -> int:
        """The model's default allows for awkward data and priors, so plain ones get half of it.

        It also counts on cheap order statistics, so it is cut where many rows would need whole data sets.
        """
        model, n, most = self.problem.model, self.problem.observed.size, self.sizes.last_round
        if not self.sizes.may_shrink:
            return most
        direct = model.drawn_directly(search.propose(_PROBES, rng), n).mean()
        return min(most // (1 + search.is_plain(rng)), int(model.simulations(n) / max(1 - direct, 1e-9)))

    def posterior(self, state: LocalState) -> Posterior | None:
        if not len(state.theta):
            return None
        possible = np.isfinite(state.log_weight)
        theta, weights = state.theta[possible], Weights(state.log_weight[possible])
        size = judge(
            "settled",
            f"The last whole round kept {len(state.theta):,} draws (warns below {_FEW_DRAWS}).",
            "So few simulations overfit the regression, and the intervals may be too narrow. "
            "Start a new run with a larger budget or algorithm.simulations.",
            warn=len(state.theta) < _FEW_DRAWS,
        )
        checks = Search(self.problem, state.position).check(theta, weights), size, *_regression_checks(state)
        return Posterior(
            theta, weights, checks=checks, shared_error=state.shared_error, learner="linear", features="fixed"
        )


def _regression_checks(state: LocalState) -> list[Check]:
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
