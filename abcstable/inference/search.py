"""Rounds of simulation and regression that close in on the posterior."""

from functools import partial
from typing import NamedTuple

import numpy as np

from abcstable.arrays import Floats, Ints
from abcstable.checks import Check, judge
from abcstable.errors import NoPosterior
from abcstable.inference.chart import LOYALTY, OWN, Chart
from abcstable.inference.focus import Focus
from abcstable.inference.local_regression import Draws, Round, infer
from abcstable.inference.pivots import simulate_pivots
from abcstable.inference.problem import Problem
from abcstable.inference.weights import Weights, ess_share, tempered
from abcstable.stable.law import ALPHA, DELTA, GAMMA
from abcstable.summaries.shape import Shape

_MIN_SOLVED_ESS_SHARE = 0.6
_STEADY_MOVE, _STEADY_WIDTH = 0.25, 0.65  # in sds of the last focus


class Search(NamedTuple):
    """Where the next round draws from: the prior at first, and then a focus in some chart."""

    solving: bool = False  # for the scale and the location
    replaced: int = OWN
    focus: Focus = Focus()
    steady: bool = False

    @classmethod
    def start(cls, problem: Problem) -> "Search":
        solving = bool(problem.prior.free[[GAMMA, DELTA]].all())
        return cls(solving, DELTA if solving else OWN)

    def chart(self, problem: Problem) -> Chart:
        return Chart(problem.prior, self.replaced, unbounded=self.solving)

    def searched(self, problem: Problem) -> Ints:
        """The chart's columns that are drawn."""
        columns = np.flatnonzero(problem.prior.free)
        return np.flatnonzero(~(self.solving & np.isin(columns, (GAMMA, DELTA))))

    def round(
        self, problem: Problem, count: int, keep: int, rng: np.random.Generator, *, final: bool = False
    ) -> tuple[Draws, bool]:
        """Draws, and whether their weights hold the whole prior.

        They do not if its part on the solved parameters would have left too few effective draws.
        """
        shape = Shape(problem.standardised, invariant=self.solving)
        theta, features, observed = self._simulate(problem, shape, self._propose(problem, count, rng))
        finite = np.isfinite(features).all(axis=1) & np.isfinite(theta).all(axis=1)
        if finite.sum() < min(keep, 100):
            raise NoPosterior("Almost no simulation gave a finite statistic. Choose priors nearer the data.")
        if not finite.all():
            theta, features = theta[finite], features[finite]

        chart, log_weight = self.chart(problem), partial(self._log_weight, problem, shape)
        charts = [chart] if final or self.solving else Chart.candidates(problem.prior)
        rounds = (
            Round(each, each.points(theta), self.searched(problem), features, observed, log_weight)
            for each in charts
        )
        draws = min(
            (infer(simulated, keep, final=final) for simulated in rounds),
            key=lambda draws: draws.log_volume() - LOYALTY * (draws.chart.replaced == self.replaced),
        )
        if not self.solving:
            return draws, True
        theta = draws.theta
        with np.errstate(invalid="ignore"):
            solved = chart.log_prior(theta) - self._log_searched_prior(problem, theta)
        if ess_share(solved) < _MIN_SOLVED_ESS_SHARE * (0.5 if final else 1):
            return draws, False
        return draws._replace(log_weight=draws.log_weight + solved), True

    def following(self, problem: Problem, draws: Draws, whole: bool) -> "Search":
        """The search around these draws. It is steady once it neither shrinks much nor travels."""
        chart, searched = draws.chart, self.searched(problem)
        if not np.isfinite(draws.log_weight).any():
            return self
        if not whole and (self.focus.centre.size or not searched.size):
            return Search()
        if not searched.size:
            return self._replace(steady=True)
        focus = self._around(chart, searched, draws.points, tempered(draws.log_weight))
        moved, width = self.focus.change_to(focus) if chart.replaced == self.replaced else (np.inf, 0)
        return Search(self.solving, chart.replaced, focus, moved < _STEADY_MOVE and width > _STEADY_WIDTH)

    def check(self, problem: Problem, theta: Floats, weights: Weights) -> Check:
        """Did the round that gave these draws look in the right place, and closely enough?"""
        chart, searched = self.chart(problem), self.searched(problem)
        moved, width = 0.0, 1.0
        if searched.size:
            moved, width = self.focus.change_to(self._around(chart, searched, chart.points(theta), weights))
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

    def _around(self, chart: Chart, searched: Ints, points: Floats, weights: Weights) -> Focus:
        limits = (each[searched] for each in (chart.prior_precisions(), chart.low, chart.high))
        return Focus.around(points[:, searched], weights, *limits)

    def _propose(self, problem: Problem, count: int, rng: np.random.Generator) -> Floats:
        if not self.focus.centre.size:
            return problem.plausible_draws(count, rng)
        chart = self.chart(problem)
        points = np.zeros((count, chart.columns.size))
        points[:, self.searched(problem)] = self.focus.sample(count, rng)
        theta = chart.theta(points)
        return theta if self.solving else theta[np.isfinite(chart.log_prior(theta))]

    def _simulate(self, problem: Problem, shape: Shape, theta: Floats) -> tuple[Floats, Floats, Floats]:
        if self.solving:
            return simulate_pivots(problem, shape, theta)
        return theta, problem.summaries(theta, shape), shape(problem.standardised[None])[0].astype(float)

    def _log_weight(self, problem: Problem, shape: Shape, theta: Floats) -> Floats:
        chart = self.chart(problem)
        with np.errstate(all="ignore"):
            log_prior = self._log_searched_prior(problem, theta) if self.solving else chart.log_prior(theta)
            log_weight = shape.log_overshoot(theta[:, ALPHA])
            if self.focus.centre.size:
                points = chart.points(theta)[:, self.searched(problem)]
                log_weight += log_prior - self.focus.log_density(points)
        return np.where(np.isfinite(log_prior), log_weight, -np.inf)

    def _log_searched_prior(self, problem: Problem, theta: Floats) -> Floats:
        marginals = problem.prior.marginals
        return np.sum([marginals[j].log_density(theta[:, j]) for j in range(GAMMA)], axis=0)
