"""Coordinates for the free parameters in which a posterior is nearly normal, and so fit for regression.

A scale is taken in logs. A prior may hold in other terms than the simulator's, as one about the S1
location does. The data then pin down a curved function of the prior's parameters: the working
location. So a chart may use that location in place of one parameter, which is then solved from it.
"""

import numpy as np

from abcstable.arrays import Floats
from abcstable.inference.lines import Interval, from_line, to_line
from abcstable.inference.priors import Prior
from abcstable.inference.weights import Weights
from abcstable.stable.law import DELTA, GAMMA, giving_location, log_location_slope

OWN = -1  # no parameter is replaced
LOYALTY = 0.15  # in log volume: by how much another chart must fit better to be worth the change


class Chart:
    """Points have a column for each free parameter. `unbounded` frees scale and location of their bounds."""

    def __init__(self, prior: Prior, replaced: int = OWN, *, unbounded: bool = False) -> None:
        self.prior, self.replaced = prior, replaced
        self.columns = np.flatnonzero(prior.free)
        self._logged = self.columns == GAMMA
        ends = np.array([(marginal.low, marginal.high) for marginal in prior.marginals]).T
        self.low, self.high = self._straightened(ends)
        open_ended = (self.columns == replaced) | (unbounded & np.isin(self.columns, (GAMMA, DELTA)))
        self.low[open_ended], self.high[open_ended] = -np.inf, np.inf

    @classmethod
    def candidates(cls, prior: Prior) -> list["Chart"]:
        replaceable = np.flatnonzero(prior.free & (np.arange(4) != GAMMA)) if prior.frame == "S1" else ()
        charts = [cls(prior, int(column)) for column in replaceable]
        probes = prior.sample(8, np.random.default_rng(0))
        with np.errstate(all="ignore"):  # a parameter that does not move the location cannot stand in for it
            return [
                cls(prior),
                *(chart for chart in charts if np.isfinite(chart._log_jacobian(probes)).all()),
            ]

    def log_volume(self, points: Floats, weights: Weights) -> float:
        """The entropy of a normal law fitted to the points, in terms common to all charts: less is better."""
        possible = weights.values > 0
        with np.errstate(all="ignore"):
            volume = np.linalg.slogdet(weights.covariance(points))[1] / 2
            volume += weights.values[possible] @ self._log_jacobian(self.theta(points[possible]))
        return float(volume) if np.isfinite(volume) else np.inf

    def points(self, theta: Floats) -> Floats:
        own = self.prior.own(theta)
        if self.replaced != OWN:
            own[:, self.replaced] = theta[:, DELTA]
        return self._straightened(own)

    def theta(self, points: Floats) -> Floats:
        """Whole rows for the simulator. Some may lie outside the prior."""
        own = np.tile(np.array([marginal.low for marginal in self.prior.marginals], float), (len(points), 1))
        with np.errstate(all="ignore"):
            own[:, self.columns] = np.where(self._logged, np.exp(points), points)
            if self.replaced == DELTA:
                return own
            if self.replaced != OWN:
                own[:, self.replaced] = giving_location(own, self.replaced, own[:, self.replaced])
            return self.prior.from_own(own)

    def log_prior(self, theta: Floats) -> Floats:
        """The prior's log density in these coordinates."""
        with np.errstate(all="ignore"):
            return np.nan_to_num(
                self.prior.log_density(theta) + self._log_jacobian(theta), nan=-np.inf, neginf=-np.inf
            )

    def prior_precisions(self) -> Floats:
        """One over each coordinate's prior variance; zero where the prior is flat."""
        levels = np.tile((np.arange(64) + 0.5) / 64, (len(self.prior.marginals), 1))
        everywhere = np.full(len(levels), np.inf)
        variances = self._straightened(self.prior.quantiles(levels, -everywhere, everywhere)).var(axis=0)
        curved = [
            not self.prior.marginals[column].flat and column != self.replaced for column in self.columns
        ]
        return np.where(curved, 1 / variances, 0.0)

    def to_lines(self, points: Floats) -> Floats:
        return np.column_stack([to_line(x, ends) for x, ends in zip(points.T, self._ends, strict=True)])

    def from_lines(self, lines: Floats) -> Floats:
        return np.column_stack([from_line(x, ends) for x, ends in zip(lines.T, self._ends, strict=True)])

    @property
    def _ends(self) -> list[Interval]:
        return [Interval(*ends) for ends in zip(self.low.tolist(), self.high.tolist(), strict=True)]

    def _straightened(self, own: Floats) -> Floats:
        points = own[:, self.columns]
        with np.errstate(divide="ignore"):
            points[:, self._logged] = np.log(points[:, self._logged])
        return points

    def _log_jacobian(self, theta: Floats) -> Floats:
        """log |∂ parameters / ∂ point|."""
        total = np.log(theta[:, self.columns[self._logged]]).sum(axis=1)
        return total if self.replaced in (OWN, DELTA) else total - log_location_slope(theta, self.replaced)
