"""ABC that needs no tuning: solve for γ and δ, learn the statistic, narrow, adjust.

1. Simulate standard data z for (α, β) alone. The γ and δ that carry z's median and spread onto the
   observed ones are solved for, so wide priors on them cost nothing.
2. Regress the parameters on the data's shape; the fitted values are the statistic.
3. Keep the nearest draws and slide them to the observed statistic by local-linear regression.
4. Repeat in a box around the result until it stops shrinking; then once more, at full size.

The solved (log γ, δ) come out under a flat prior, so a draw's weight is prior(γ, δ) · γ. If γ or δ is
fixed, or its prior is so tight that those weights would collapse, it is drawn like α and β instead,
and its gap from the solved value joins the regressors, with an observed value of zero.
"""

from dataclasses import replace
from typing import ClassVar, NamedTuple, Self

import numpy as np
from pydantic import Field

from abcstable.algorithms.base import Algorithm, Info
from abcstable.arrays import Floats, Mask
from abcstable.checks import judge
from abcstable.errors import NoPosterior
from abcstable.inference.adjustment import from_line, shifted, to_line
from abcstable.inference.box import Box, with_log_gamma
from abcstable.inference.local_regression import learn_statistic, spread_ratio
from abcstable.inference.pivots import onto_constraint, pole_damping, simulate_pivots, with_pivots
from abcstable.inference.posterior import Posterior
from abcstable.inference.priors import Prior
from abcstable.inference.problem import Problem
from abcstable.inference.schedules import Schedule
from abcstable.inference.uniforms import open_uniform
from abcstable.inference.weights import Weights
from abcstable.stable.law import ALPHA, DELTA, GAMMA

_MAX_PILOTS = 12
_FEW_DRAWS = 800  # kept from fewer than 4,000 simulations
_KEPT, _KEPT_IN_PILOT = 4000, 400
_ANCHOR_SHARE = 1 / 40  # of the kept draws: the nearest, which bounded parameters slide to
_MARGIN = 0.2
_MIN_ESS_SHARE = 0.2  # left by the weights of a solved parameter


class State(NamedTuple):
    drawn: Mask  # (4,): taken from the prior within the box, not solved for
    box: Box = Box.everything()  # in the prior's own coordinates
    theta: Floats = np.empty((0, 4))
    log_weight: Floats = np.empty(0)
    pilots: int = 0
    settled: bool = False


class Auto(Algorithm):
    """Near-exact posteriors in seconds, with nothing to tune."""

    reads: ClassVar[tuple[str, ...]] = ()

    simulations: int | None = Field(
        None,
        ge=1000,
        le=1_000_000,
        description="size of the last round; by default 48,000 at n = 1,000",
    )
    pilots: int | None = Field(
        None, ge=1, le=100, description="most pilot rounds; by default 12, or what the budget allows"
    )

    @property
    def pilot_size(self) -> int:
        assert self.simulations is not None
        return int(np.clip(self.simulations / 12, 500, 4000))

    def sized_for(self, budget: float, n: int, schedule: Schedule) -> Self:
        # Long data give a nearly normal posterior, for which the adjustment is nearly exact.
        wanted = np.clip(48_000 * (1000 / n) ** 0.6, 12_000, 120_000)
        sized = self.replace(simulations=self.simulations or int(max(1000, min(wanted, 0.6 * budget))))
        room = (budget - (sized.simulations or 0)) / sized.pilot_size
        return sized.replace(pilots=self.pilots or int(min(room, _MAX_PILOTS) if room >= 1 else _MAX_PILOTS))

    def init(self, problem: Problem) -> State:
        return State(drawn=~problem.prior.free | [True, True, False, False])

    def step(self, problem: Problem, state: State, rng: np.random.Generator) -> tuple[State, Info]:
        assert self.simulations and self.pilots
        count, most_kept = (self.simulations, _KEPT) if state.settled else (self.pilot_size, _KEPT_IN_PILOT)
        keep = min(count // 5, most_kept)
        theta, epsilon = _approximate_posterior(problem, state, count, keep, rng)
        info = Info("pilot", epsilon, keep / count, progress=min(0.07 * (state.pilots + 1), 0.5))

        log_weights = _prior_log_weights(problem.prior, theta, ~state.drawn)
        tight = _too_tight(log_weights)
        if not tight.any():
            damping = pole_damping(problem.prior, theta[:, ALPHA]) if state.drawn[DELTA] else 1.0
            state = state._replace(theta=theta, log_weight=log_weights.sum(axis=1) + np.log(np.abs(damping)))
            info = replace(info, ess=Weights(state.log_weight).ess)
            if state.settled:
                return state, replace(info, phase="sampling", progress=1.0, stop="the last round is done")
        return _narrowed(problem.prior, state, theta, tight, self.pilots), info

    def posterior(self, problem: Problem, state: State) -> Posterior | None:
        if not len(state.theta):
            return None
        possible = np.isfinite(state.log_weight)
        theta, weights = state.theta[possible], Weights(state.log_weight[possible])
        advice = "Check that the priors and fixed values suit the data, or raise algorithm.pilots."
        edge = state.box.edge_check(
            problem.prior.own(theta), weights, state.drawn & problem.prior.free, advice
        )
        size = judge(
            "regression-size",
            f"The last whole round kept {len(state.theta):,} draws (warns below {_FEW_DRAWS}).",
            "So few simulations overfit the regression, and the intervals may be too narrow. "
            "Start a new run with a larger budget or algorithm.simulations.",
            warn=len(state.theta) < _FEW_DRAWS,
        )
        return Posterior(theta, weights, checks=(edge, size))


def _approximate_posterior(
    problem: Problem, state: State, count: int, keep: int, rng: np.random.Generator
) -> tuple[Floats, float]:
    """Adjusted S0 rows, under a flat prior on whatever is solved for; and the distance that kept them."""
    prior = problem.prior
    values = prior.quantiles(open_uniform(rng, (4, count)), *state.box)
    values, pivots, regressors, observed = simulate_pivots(problem, values, state.drawn)
    if len(values) < keep:
        raise NoPosterior("Almost no simulation gave a finite statistic. Choose priors nearer the data.")

    searched = np.flatnonzero(state.drawn & prior.free)
    targets = np.column_stack([with_log_gamma(values)[:, searched], pivots])
    learned = learn_statistic(regressors, observed, targets, matched=searched.size or 2)
    near = np.argsort(learned.distance)[:keep]

    # Data that point past a bound lie outside every simulation. Sliding all the way there would squeeze
    # the draws against the bound, so bounded parameters slide only as far as the nearest simulations.
    lines = np.column_stack([*(to_line(values[:, j], prior.marginals[j]) for j in searched), pivots])
    deviations, equal = learned.deviations[near], np.ones(keep)
    adjusted = shifted(lines[near], deviations - deviations[: int(_ANCHOR_SHARE * keep)].mean(axis=0), equal)
    adjusted[:, -2:] = shifted(pivots[near], deviations, equal)
    if state.settled:
        centre = adjusted.mean(axis=0)
        adjusted = centre + (adjusted - centre) * spread_ratio(regressors, observed, lines, learned, near)

    kept = values[near]
    for line, column in zip(adjusted.T, searched, strict=False):
        kept[:, column] = from_line(line, prior.marginals[column])
    kept = onto_constraint(problem, kept, adjusted[:, -2:], state.drawn)
    return with_pivots(problem, kept, adjusted[:, -2:], state.drawn), float(learned.distance[near[-1]])


def _prior_log_weights(prior: Prior, theta: Floats, solved: Mask) -> Floats:
    """Each parameter's share of the log weight, (rows, 4)."""
    own = prior.own(theta)
    log_weights = np.column_stack(
        [marginal.log_density(own[:, j]) for j, marginal in enumerate(prior.marginals)]
    )
    log_weights[:, GAMMA] += np.log(own[:, GAMMA])
    return np.where(solved, log_weights, 0.0)


def _too_tight(log_weights: Floats) -> Mask:
    """The solved parameter, if any, whose prior is most to blame for leaving too few effective draws."""

    def share(logs: Floats) -> float:
        return Weights(logs).ess / len(logs) if np.isfinite(logs).any() else 0.0

    shares = np.array([share(logs) for logs in log_weights.T])
    return (np.arange(4) == shares.argmin()) & (share(log_weights.sum(axis=1)) < _MIN_ESS_SHARE)


def _narrowed(prior: Prior, state: State, theta: Floats, tight: Mask, most_pilots: int) -> State:
    """The next round's box. It has settled once it neither shrinks much nor travels."""
    around, everything = Box.around(prior.own(theta), _MARGIN), Box.everything()
    box = Box(
        np.where(state.drawn, around.low, everything.low), np.where(state.drawn, around.high, everything.high)
    )
    searched = state.drawn & prior.free
    with np.errstate(all="ignore"):  # the first box is infinite, and a fixed parameter's has no width
        moves = (with_log_gamma(np.array(box)) - with_log_gamma(np.array(state.box))) / box.widths()
        steady = bool(
            np.all((np.abs(moves).max(axis=0) < 0.3) & (np.abs(moves.mean(axis=0)) < 0.12), where=searched)
        )
    settled = not tight.any() and (steady or state.pilots + 1 >= most_pilots)
    return state._replace(drawn=state.drawn | tight, box=box, pilots=state.pilots + 1, settled=settled)
