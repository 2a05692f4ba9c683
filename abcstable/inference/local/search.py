"""Sequential ABC: each round proposes around the last round's posterior, until that no longer moves.

A round draws θ from the proposal q, simulates, screens the features, and lets the learner turn them
into draws, which are weighted by prior / q (as in Papamakarios and Murray 2016, or population Monte Carlo).
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from abcstable.arrays import Floats
from abcstable.checks import Check, judge
from abcstable.errors import NoPosterior
from abcstable.inference.distance import inverse_root, length
from abcstable.inference.local.samplers import Change, Draws, NormalProposal, Round, SolveScaleAndLocation
from abcstable.inference.local.settings import SETTINGS
from abcstable.inference.local.shared import can_share, simulate_shared
from abcstable.inference.local.stages import samplers_for, stages_for
from abcstable.inference.priors.prior import topped_up
from abcstable.inference.priors.transform import HYSTERESIS, OWN, Transform
from abcstable.inference.problem import Problem
from abcstable.inference.weights import Weights, tempered


class Position(NamedTuple):
    """How far a search has come. It is all that a checkpoint needs."""

    sampler: int = 0  # in the list of `samplers_for`
    stage: int = 0  # in the list of `stages_for`; past its end once the last has settled
    rounds: int = 0  # of this stage
    proposal: NormalProposal = NormalProposal()  # empty for the prior itself
    replaced: int = OWN  # which transform the proposal is in


class Search:
    def __init__(self, problem: Problem, at: Position) -> None:
        self.problem, self.at = problem, at
        self.sampler = samplers_for(problem)[at.sampler](problem)
        self.transform, self._stages = self.sampler.transform(at.replaced), stages_for(self.sampler)
        self.has_settled = at.stage >= len(self._stages)
        self.stage = self._stages[-1 if self.has_settled else at.stage]
        if (
            problem.start is not None
            and at.sampler == at.stage == at.rounds == 0
            and self.sampler.searched.size
        ):
            points, equal = self.transform.points(problem.start), Weights.equal(len(problem.start))
            self.at = at._replace(proposal=self._around(self.transform, points, equal, self.stage.widening))

    def propose(self, count: int, rng: np.random.Generator) -> Floats:
        if not self.at.proposal.centre.size:
            return self.problem.plausible_draws(count, rng)
        draw = partial(self._drawn, rng=rng)
        if self.problem.prior.is_cut:
            return topped_up(draw, count)
        theta = draw(count)  # in a stand-in's transform, most may fall outside the prior
        return theta if len(theta) > count // SETTINGS.usable_one_in else topped_up(draw, count)

    def _drawn(self, count: int, rng: np.random.Generator) -> Floats:
        points = np.zeros((count, self.transform.columns.size))
        points[:, self.sampler.searched] = self.at.proposal.sample(count, rng)
        return self.sampler.possible(self.transform, self.transform.theta(points))

    def round(
        self, count: int, keep: int, rng: np.random.Generator, *, final: bool = False
    ) -> tuple[Draws, bool]:
        """Draws, and whether their weights hold the whole prior."""
        proposed, proposal = self.propose(count, rng), self.at.proposal
        if final and can_share(self.sampler, proposal):
            theta, features, observed = simulate_shared(self.sampler, proposal, proposed)
        else:
            theta, features, observed = self.sampler.simulate(proposed)
        finite = np.isfinite(features).all(axis=1) & np.isfinite(theta).all(axis=1)
        if finite.sum() < min(keep, SETTINGS.fewest_finite):
            raise NoPosterior("Almost no simulation gave a finite statistic. Choose priors nearer the data.")
        if not finite.all():
            theta, features = theta[finite], features[finite]
        rows = max(keep, count // 2, min(SETTINGS.rows_a_feature * features.shape[1], len(theta)))
        theta, features, observed = self.stage.screen(self.sampler.features, theta, features, observed, rows)
        learn = partial(self.stage.learner, keep=keep, final=final)
        tried = (
            learn(
                Round(each, each.points(theta), self.sampler.searched, features, observed, self._log_weight)
            )
            for each in ([self.transform] if final else self.sampler.candidates())
        )
        draws = min(tried, key=lambda each: each.log_volume() - HYSTERESIS * self._is_current(each.transform))
        whole = self.sampler.under_whole_prior(draws, final=final)
        return whole or draws, whole is not None

    def following(self, draws: Draws, whole: bool) -> Position:
        at, searched = self.at, self.sampler.searched.size
        if not np.isfinite(draws.log_weight).any():
            return at
        if not whole and (at.proposal.centre.size or not searched):
            return Position(at.sampler + 1)
        if not searched:
            return at._replace(stage=len(self._stages))
        around = partial(self._around, draws.transform, draws.points, tempered(draws.log_weight))
        proposal = around(self.stage.widening)
        change = at.proposal.change_to(proposal) if self._is_current(draws.transform) else Change()
        change = change._replace(move=change.move / max(searched / 2, 1) ** 0.5)  # the largest of many moves
        at = at._replace(rounds=at.rounds + 1, proposal=proposal, replaced=draws.transform.replaced)
        if not self.stage.has_settled(change):
            return at
        widening = self._stages[min(at.stage + 1, len(self._stages) - 1)].widening
        return at._replace(stage=at.stage + 1, rounds=0, proposal=around(widening))

    def is_plain(self, rng: np.random.Generator) -> bool:
        """Long data that look like the simulations, under priors that only set bounds, need fewer."""
        problem, sampler = self.problem, self.sampler
        only_bounds = all(
            not m.distribution or "uniform" in m.distribution.dist for m in problem.prior.marginals
        )
        is_easy = sampler.features.behaviour == "regular" and isinstance(sampler, SolveScaleAndLocation)
        if not (only_bounds and is_easy and problem.observed.size >= SETTINGS.plain_from):
            return False
        _, features, observed = sampler.simulate(self.propose(SETTINGS.plain_probes, rng))
        offsets = np.vstack([observed, features]) - features.mean(axis=0)
        distances = length(offsets @ inverse_root(np.cov(offsets, rowvar=False), 1e-12))
        return bool(distances[0] < np.quantile(distances, SETTINGS.plain_share))

    def check(self, theta: Floats, weights: Weights) -> Check:
        """Did the round that gave these draws look in the right place, and closely enough?"""
        moved, width = 0.0, 1.0
        if self.sampler.searched.size:
            needed = self._around(
                self.transform, self.transform.points(theta), weights, self._stages[-1].widening
            )
            moved, width, _ = self.at.proposal.change_to(needed)
        seen = (
            f"The posterior lies {moved:.1f} sds from the centre of the region searched (fails above 1), and "
            f"needed {width:.0%} of its width (warns below {SETTINGS.least_width:.0%})."
            if np.isfinite(moved)
            else "The search had not yet narrowed the prior."
        )
        advice = (
            "The search had not settled, so the regression may mislead. Check that the priors and fixed "
            "values suit the data, or raise algorithm.pilots."
        )
        return judge("search-box", seen, advice, fail=moved > 1, warn=width < SETTINGS.least_width)

    def _is_current(self, transform: Transform) -> bool:
        return transform.replaced == self.transform.replaced

    def _around(
        self, transform: Transform, points: Floats, weights: Weights, widening: float
    ) -> NormalProposal:
        searched = self.sampler.searched
        limits = (each[searched] for each in (transform.prior_precisions(), transform.low, transform.high))
        return NormalProposal.around(points[:, searched], weights, widening, *limits)

    def _log_weight(self, theta: Floats) -> Floats:
        with np.errstate(all="ignore"):
            log_prior = self.sampler.log_prior(self.transform, theta)
            log_weight = np.zeros(len(theta)) + self.sampler.features.log_remainder(theta)
            if self.at.proposal.centre.size:
                points = self.transform.points(theta)[:, self.sampler.searched]
                log_weight += log_prior - self.at.proposal.log_density(points)
        return np.where(np.isfinite(log_prior), log_weight, -np.inf)
