"""Where the next round simulates, and how many rows it needs beside those that there are."""

from bisect import bisect_left
from typing import NamedTuple

import numpy as np

from abcstable.arrays import Floats
from abcstable.inference.pooled.conditioning import Target
from abcstable.inference.pooled.settings import SETTINGS
from abcstable.inference.problem import Problem
from abcstable.inference.sampling import NormalMixture, Sample, Space
from abcstable.inference.simulations import LogIntensity
from abcstable.inference.weights import Weights, tempered

_MOST_LOG_RATIO = 100.0

_DRAWS = 2000
_MOST_LOG_WEIGHT = 50.0


class Proposal(NamedTuple):
    mixture: NormalMixture = NormalMixture()  # it is empty for the prior
    has_settled: bool = False  # it is much the same as the one before
    is_shaped: bool = False  # it has modes or a ridge, which only a network could give it
    modes: NormalMixture = NormalMixture()  # those that lie far apart, if there are any


def first_proposal(problem: Problem, space: Space, rng: np.random.Generator) -> Proposal:
    """The prior; or a normal law around an earlier posterior or the model's guesses, if there are any."""
    if problem.start is not None:
        reals, widening = space.reals(problem.start), SETTINGS.start_widening
    elif problem.model.provides("guesses"):
        reals, widening = space.reals(problem.plausible_draws(SETTINGS.pilot_draws, rng)), 1.0
    else:
        return Proposal()
    return Proposal(NormalMixture.normal(reals, Weights.equal(len(reals))).widened(widening))


def sifted_proposal(reals: Floats, rng: np.random.Generator) -> Proposal:
    """One around the rows that sifting kept."""
    equal = Weights.equal(len(reals))
    fitted = NormalMixture.fitted(reals, equal, SETTINGS.components[1], rng).widened(SETTINGS.start_widening)
    modes = fitted.modes()
    return Proposal(fitted, False, bool(modes.masses.size), modes)


def next_proposal(flattened: Target) -> tuple[Proposal, Sample]:
    """One that covers the posterior under a `flattened` likelihood; and draws from the posterior itself."""
    fit = flattened.fit
    training, components = fit.training, 1 if fit.is_one_hump else SETTINGS.components[1]
    wide = flattened.explored(components)
    sharp = flattened.reweighted(wide, fit, 1)
    mixture, reals = wide.covered(components, training.rng), wide.points
    weights = tempered(wide.log_weights, SETTINGS.least_ess_share)
    if fit.is_one_hump:  # A line is right where it was fitted, and flattening pulls that towards the prior.
        move = tempered(sharp.log_weights, SETTINGS.least_ess_share).mean(sharp.points) - weights.mean(reals)
        mixture, reals = mixture._replace(centres=mixture.centres + move), reals + move
    theta, logs = training.space(reals), mixture.log_density(reals)

    def divergence_from(other: NormalMixture) -> float:
        """Kullback and Leibler's. It is bounded, since a moved point may have left the prior."""
        return float(weights.mean(np.minimum(logs - theta.log_density(other), _MOST_LOG_RATIO)))

    has_settled = divergence_from(training.proposal) < np.dot(SETTINGS.settled, [1, training.space.size])
    is_shaped = (
        not fit.is_one_hump and divergence_from(NormalMixture.normal(reals, weights)) > SETTINGS.clear_gain
    )
    if not fit.is_linear:  # a mode that this network has missed gets a second chance
        before = NormalMixture.normal(training.theta.reals, Weights.of(training.weights))
        mixture = mixture.times(1 - SETTINGS.remembered).plus(before.times(SETTINGS.remembered))
    modes = (
        NormalMixture.fitted(reals, weights, components, training.rng).modes()
        if is_shaped
        else NormalMixture()
    )
    return Proposal(mixture, bool(has_settled), is_shaped, modes), sharp.thinned(
        SETTINGS.pilot_draws, training.rng
    )


# What the rows so far are worth as a sample from a proposal, and how many more it needs. Rows with the
# intensity λ are worth 1 / E[q / λ] draws from the proposal q, with the mean taken under q. That is their
# effective sample size. But it is found from new draws of θ, and so it also sees a region with no row.


class Supply(NamedTuple):
    ratios: Floats  # λ / q at draws from q

    @classmethod
    def of(
        cls, space: Space, log_intensity: LogIntensity, proposal: NormalMixture, rng: np.random.Generator
    ) -> "Supply":
        reals, tries = space.draw(proposal, _DRAWS, rng)
        theta = space(reals)
        logs = log_intensity(theta) - theta.log_density(proposal) - np.log(tries)
        return cls(np.exp(np.clip(logs, -_MOST_LOG_WEIGHT, _MOST_LOG_WEIGHT)))

    def rows(self, added: int = 0) -> float:
        """The effective ones, once so many are `added` from the proposal itself."""
        return float(1 / np.mean(1 / (self.ratios + added)))

    def lacking(self, wanted: int) -> int:
        """The fewest to add, for so many effective rows."""
        return bisect_left(range(wanted), wanted, key=lambda added: round(self.rows(added)))
