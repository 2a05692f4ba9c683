"""A Student law on a chart's unbounded coordinates: a proposal with heavier tails than a posterior."""

import math
from typing import NamedTuple

import numpy as np

from abcstable.arrays import Floats
from abcstable.inference.chains.funnel import Funnel
from abcstable.inference.distance import root
from abcstable.inference.priors.prior import Prior
from abcstable.inference.priors.transform import Chart
from abcstable.inference.weights import Weights

_DEGREES = 6


class Student(NamedTuple):
    chart: Chart
    centre: Floats
    root: Floats
    funnel: Funnel = Funnel()

    @classmethod
    def fitted(cls, chart: Chart, theta: Floats, weights: Weights) -> "Student":
        possible = weights.values > 0
        lines, weights = chart.to_lines(chart.points(theta[possible])), Weights.of(weights.values[possible])
        funnel, affine = Funnel(), chart.prior.model.affine
        if affine and affine[0] in chart.columns and chart.columns.size > 1:
            funnel = Funnel.fitted(lines, weights, chart.columns.tolist().index(affine[0]))
        lines = funnel.stretched(lines, -1)
        return cls(chart, weights.mean(lines), root(weights.covariance(lines)), funnel)

    @classmethod
    def best_for(cls, prior: Prior, theta: Floats) -> "Student":
        """Fitted to equally weighted draws, in the chart that suits them best."""
        equal = Weights.equal(len(theta))
        chart = min(Chart.candidates(prior), key=lambda chart: chart.log_volume(chart.points(theta), equal))
        return cls.fitted(chart, theta, equal)

    def sample(self, count: int, rng: np.random.Generator) -> Floats:
        """Whole rows. In a chart other than the prior's own, some may lie outside the prior."""
        steps = rng.standard_normal((count, self.centre.size))
        steps *= np.sqrt(_DEGREES / rng.chisquare(_DEGREES, (count, 1)))
        return self.chart.theta(
            self.chart.from_lines(self.funnel.stretched(self.centre + steps @ self.root.T, 1))
        )

    def log_prior_ratio(self, theta: Floats) -> Floats:
        """log prior − log proposal, both normalised."""
        size = self.centre.size
        constant = math.lgamma((_DEGREES + size) / 2) - math.lgamma(_DEGREES / 2)
        constant -= size / 2 * math.log(_DEGREES * math.pi) + np.log(np.diag(self.root)).sum()
        with np.errstate(all="ignore"):
            lines = self.chart.to_lines(self.chart.points(theta))
            offsets = self.funnel.stretched(lines, -1) - self.centre
            squares = np.sum((offsets @ np.linalg.inv(self.root).T) ** 2, axis=1)
            log_proposal = constant - (_DEGREES + size) / 2 * np.log1p(squares / _DEGREES)
            log_proposal -= self.funnel.log_stretch(lines)
            ratio = self.chart.log_prior(theta) + self.chart.log_line_slopes(lines) - log_proposal
        return np.where(np.isfinite(ratio), ratio, -np.inf)
