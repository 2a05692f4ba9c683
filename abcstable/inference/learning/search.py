"""Rounds of simulation and regression that close in on the posterior.

Under a wide prior, features of an unknown model can be wild, and the data far from nearly every
simulation. So the first rounds are rough: they use only the features' ranks, and never extrapolate.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from abcstable.arrays import Floats, Ints
from abcstable.checks import Check, judge
from abcstable.errors import NoPosterior
from abcstable.inference.learning.linear import Draws, Round, infer
from abcstable.inference.learning.pivots import simulate_solved
from abcstable.inference.learning.proposal import NormalProposal
from abcstable.inference.priors.transform import LOYALTY, OWN, Transform
from abcstable.inference.problem import Problem
from abcstable.inference.weights import Weights, ess_share, tempered
from abcstable.summaries.features import Features, Taming

_WIDENING, _ROUGH_WIDENING = (3.1, 1.9), 1.5  # of a proposal's sd over the posterior's
_BENDING_WIDENING, _BENDING_STEADY_WIDTH = 1.7, 0.8  # or a wide proposal would keep itself wide
_STRICT_ROUNDS = 5
_MIN_SOLVED_ESS_SHARE = 0.6
_STEADY_MOVE, _STEADY_WIDTH = 0.25, 0.65  # in sds of the last focus


class Search(NamedTuple):
    """Where the next round draws from: the prior at first, and then a focus in some transform."""

    solving: bool = False  # for the scale and the location
    replaced: int = OWN
    focus: NormalProposal = NormalProposal()
    steady: bool = False
    close: bool = False  # near enough to the data for straight lines
    rounds: int = 0  # since it was

    @classmethod
    def start(cls, problem: Problem) -> "Search":
        affine = problem.model.affine
        return cls(True, affine[1]) if affine and problem.prior.free[list(affine)].all() else cls()

    def transform(self, problem: Problem) -> Transform:
        return Transform(problem.prior, self.replaced, unbounded=self.solving)

    def kind(self, problem: Problem) -> Features:
        return problem.features(invariant=self.solving)[0]

    def searched(self, problem: Problem) -> Ints:
        """The transform's columns that are drawn."""
        columns = np.flatnonzero(problem.prior.free)
        return np.flatnonzero(~np.isin(columns, (self.solving and problem.model.affine) or ()))

    def round(
        self, problem: Problem, count: int, keep: int, rng: np.random.Generator, *, final: bool = False
    ) -> tuple[Draws, bool]:
        """Draws, and whether their weights hold the whole prior.

        They do not if its part on the solved parameters would have left too few effective draws.
        """
        theta, features, observed = self._simulate(problem, self.propose(problem, count, rng))
        finite = np.isfinite(features).all(axis=1) & np.isfinite(theta).all(axis=1)
        if finite.sum() < min(keep, 100):
            raise NoPosterior("Almost no simulation gave a finite statistic. Choose priors nearer the data.")
        if not finite.all():
            theta, features = theta[finite], features[finite]
        kind = self.kind(problem)
        if rough := self._is_rough(problem):
            theta, features, observed = _nearest_by_rank(theta, features, observed, max(keep, count // 2))
        elif not kind.tame:
            theta, features, observed = _tamed(kind, theta, features, observed)

        transform, log_weight = self.transform(problem), partial(self._log_weight, problem)
        transforms = [transform] if final or self.solving else Transform.candidates(problem.prior)
        rounds = (
            Round(
                each,
                each.points(theta),
                self.searched(problem),
                features,
                observed,
                log_weight,
                rough,
                kind.tame,
                kind.ridge,
            )
            for each in transforms
        )
        draws = min(
            (infer(simulated, keep, final=final) for simulated in rounds),
            key=lambda draws: draws.log_volume() - LOYALTY * (draws.transform.replaced == self.replaced),
        )
        if not self.solving:
            return draws, True
        theta = draws.theta
        with np.errstate(invalid="ignore"):
            solved = transform.log_prior(theta) - self._log_searched_prior(problem, theta)
        if ess_share(solved) < _MIN_SOLVED_ESS_SHARE * (0.5 if final else 1):
            return draws, False
        return draws._replace(log_weight=draws.log_weight + solved), True

    def following(self, problem: Problem, draws: Draws, whole: bool) -> "Search":
        """The search around these draws. It is steady once it neither shrinks much nor travels."""
        transform, searched = draws.transform, self.searched(problem)
        if not np.isfinite(draws.log_weight).any():
            return self
        if not whole and (self.focus.centre.size or not searched.size):
            return Search()
        if not searched.size:
            return self._replace(steady=True)
        weights, rough = tempered(draws.log_weight), self._is_rough(problem)
        focus = self._around(problem, transform, draws.points, weights, rough=rough)
        moved, width = self.focus.change_to(focus) if transform.replaced == self.replaced else (np.inf, 0)
        moved /= max(searched.size / 2, 1) ** 0.5  # the largest of many noisy moves
        if not rough:
            strict = self.kind(problem).bending and self.rounds < _STRICT_ROUNDS
            steady = moved < _STEADY_MOVE and width > (_BENDING_STEADY_WIDTH if strict else _STEADY_WIDTH)
            return Search(self.solving, transform.replaced, focus, steady, True, self.rounds + 1)
        if moved > 2 * _STEADY_MOVE or width < _STEADY_WIDTH or focus.log_size < self.focus.log_size - 0.06:
            return Search(self.solving, transform.replaced, focus)
        return Search(
            self.solving,
            transform.replaced,
            self._around(problem, transform, draws.points, weights),
            close=True,
        )

    def check(self, problem: Problem, theta: Floats, weights: Weights) -> Check:
        """Did the round that gave these draws look in the right place, and closely enough?"""
        transform, searched = self.transform(problem), self.searched(problem)
        moved, width = 0.0, 1.0
        if searched.size:
            moved, width = self.focus.change_to(
                self._around(problem, transform, transform.points(theta), weights)
            )
        seen = (
            f"The posterior lies {moved:.1f} sds from the centre of the region searched (fails above 1), and "
            f"needed {width:.0%} of its width (warns below 25%)."
            if np.isfinite(moved)
            else "The search had not yet narrowed the prior."
        )
        advice = (
            "The search had not settled, so the regression may mislead. Check that the priors and fixed "
            "values suit the data, or raise algorithm.pilots."
        )
        return judge("search-box", seen, advice, fail=moved > 1, warn=width < 0.25)

    def _around(
        self, problem: Problem, transform: Transform, points: Floats, weights: Weights, *, rough: bool = False
    ) -> NormalProposal:
        # With many parameters no draw is near the data, so the proposal itself must be local.
        searched = self.searched(problem)
        usual = (
            _BENDING_WIDENING if self.kind(problem).bending else np.interp(searched.size, [2, 4], _WIDENING)
        )
        widening = _ROUGH_WIDENING if rough else usual
        limits = (each[searched] for each in (transform.prior_precisions(), transform.low, transform.high))
        return NormalProposal.around(points[:, searched], weights, widening, *limits)

    def _is_rough(self, problem: Problem) -> bool:
        kind = self.kind(problem)
        return not (self.close or self.steady or kind.tame or kind.bending)

    def propose(self, problem: Problem, count: int, rng: np.random.Generator) -> Floats:
        if not self.focus.centre.size:
            return problem.plausible_draws(count, rng)
        transform = self.transform(problem)
        points = np.zeros((count, transform.columns.size))
        points[:, self.searched(problem)] = self.focus.sample(count, rng)
        theta = transform.theta(points)
        return theta if self.solving else theta[np.isfinite(transform.log_prior(theta))]

    def _simulate(self, problem: Problem, theta: Floats) -> tuple[Floats, Floats, Floats]:
        if self.solving:
            return simulate_solved(problem, theta)
        features, observed = problem.features(invariant=False)
        return theta, problem.summaries(theta, features), observed

    def _log_weight(self, problem: Problem, theta: Floats) -> Floats:
        transform = self.transform(problem)
        with np.errstate(all="ignore"):
            log_prior = (
                self._log_searched_prior(problem, theta) if self.solving else transform.log_prior(theta)
            )
            log_weight = np.zeros(len(theta)) + self.kind(problem).log_remainder(theta)
            if self.focus.centre.size:
                points = transform.points(theta)[:, self.searched(problem)]
                log_weight += log_prior - self.focus.log_density(points)
        return np.where(np.isfinite(log_prior), log_weight, -np.inf)

    def _log_searched_prior(self, problem: Problem, theta: Floats) -> Floats:
        """Of the parameters that are not solved for, in the transform's coordinates."""
        total = np.zeros(len(theta))
        for marginal, x in zip(problem.prior.marginals, theta.T, strict=True):
            if marginal.parameter.role == "shape" and not marginal.fixed:
                total += marginal.log_density(x) + (
                    0 if np.isnan(marginal.pole) else np.log(np.abs(x - marginal.pole))
                )
        return total


def _nearest_by_rank(
    theta: Floats, features: Floats, observed: Floats, count: int
) -> tuple[Floats, Floats, Floats]:
    """The rows nearest the data, with each feature replaced by its rank."""
    pooled = np.vstack([observed, features]).T
    ranks = np.array([np.searchsorted(np.sort(x), x) for x in pooled], np.float32).T
    near = np.argsort(np.sum((ranks[1:] - ranks[0]) ** 2, axis=1), kind="stable")[:count]
    return theta[near], ranks[1:][near], ranks[0].astype(float)


def _tamed(
    kind: Features, theta: Floats, features: Floats, observed: Floats
) -> tuple[Floats, Floats, Floats]:
    """Without the rows that are wild where the data are not: their fitted values could land anywhere."""
    taming, unlike = Taming(features), kind.unlike(features, observed)
    features, observed = taming(features), taming(observed[None])[0].astype(float)
    wildness = (np.abs(features) - np.maximum(2 * np.abs(observed), 1)).max(axis=1)
    usual = (wildness <= max(np.quantile(wildness, 0.7), 0)) & (unlike <= max(np.quantile(unlike, 0.3), 1))
    return theta[usual], features[usual], observed
