"""Maps from the parameters to the real line, on which draws can be moved without leaving the priors."""

import copy
from typing import NamedTuple, Protocol

import numpy as np

from abcstable.arrays import Floats
from abcstable.inference.priors.prior import Prior
from abcstable.inference.weights import Weights
from abcstable.models.parameter import WORKING, from_logs, logs_from_poles
from abcstable.normal import normal_cdf, normal_quantile

OWN = -1  # no parameter is replaced
# By how much another transform must fit better, in log volume; tuned on a fixed S1 location near α = 1.
HYSTERESIS = 0.15


class Bounded(Protocol):
    @property
    def low(self) -> float: ...
    @property
    def high(self) -> float: ...


class Interval(NamedTuple):
    low: float = -np.inf
    high: float = np.inf


def unconstrained(x: Floats, marginal: Bounded) -> Floats:
    """Probit between two bounds, log beside one, or nothing.

    The logit's long tails make draws near a bound too influential: sds came out a tenth too small.
    """
    low, high = marginal.low, marginal.high
    if np.isfinite(low) and np.isfinite(high):
        return normal_quantile(np.clip((x - low) / (high - low), 1e-300, 1 - 1e-16))
    if np.isfinite(high):
        return -np.log(np.maximum(high - x, 1e-300))
    return np.log(np.maximum(x - low, 1e-300)) if np.isfinite(low) else x


def constrained(real: Floats, marginal: Bounded) -> Floats:
    low, high = marginal.low, marginal.high
    if np.isfinite(low) and np.isfinite(high):
        x = low + (high - low) * normal_cdf(real)
    elif np.isfinite(high):
        x = high - np.exp(np.minimum(-real, 700))
    elif np.isfinite(low):
        x = low + np.exp(np.minimum(real, 700))
    else:
        return real
    return np.clip(x, np.nextafter(low, high), np.nextafter(high, low))


def log_slope(real: Floats, marginal: Bounded) -> Floats:
    """Of `constrained`."""
    low, high = marginal.low, marginal.high
    if np.isfinite(low) and np.isfinite(high):
        return np.log((high - low) / np.sqrt(2 * np.pi)) - real**2 / 2
    return -real if np.isfinite(high) else real * np.isfinite(low)


# A change of variables under which a posterior is nearly normal, and so fit for regression. A parameter with
# a pole c, such as a scale's 0, becomes log |θ − c|. `unconstrained` then takes a bounded coordinate to the
# real line. `log_prior` holds the Jacobian, so weights are right in any transform. A prior may hold in other
# terms than the simulator's. The stable law's S1 location δ₁ is such: the data pin down δ₀ = δ₁ + βγ
# tan(πα/2), which near α = 1 is a sharply curved ridge. So a transform may take δ₀ as a coordinate in place
# of δ₁, or of α or β, which is then solved from it.


class Transform:
    """Points have a column for each free parameter. `unbounded` frees scale and location of their bounds."""

    def __init__(self, prior: Prior, replaced: int = OWN, *, unbounded: bool = False) -> None:
        self.prior, self.replaced = prior, replaced
        self.columns = np.flatnonzero(prior.free)
        self._poles = np.where(self.columns == replaced, np.nan, prior.poles[self.columns])
        ends = np.array([(marginal.low, marginal.high) for marginal in prior.marginals]).T
        self._below = ends[1, self.columns] <= self._poles
        self.low, self.high = np.sort(self._in_logs(ends), axis=0)
        open_ended = (self.columns == replaced) | np.isin(
            self.columns, (unbounded and prior.model.affine) or ()
        )
        self.low[open_ended], self.high[open_ended] = -np.inf, np.inf

    @classmethod
    def for_flat_location(cls, prior: Prior) -> "Transform":
        """With the working location itself, if that is free and stated otherwise."""
        restated = prior.stated_in != WORKING and prior.location is not None and prior.free[prior.location]
        return cls(prior, prior.location if restated and prior.location is not None else OWN)

    def open_in_logs(self) -> "Transform":
        """With no bounds on the logs: a link would stretch out a tail that the prior cuts off."""
        opened, is_log = copy.copy(self), ~np.isnan(self._poles)
        opened.low, opened.high = np.where(is_log, -np.inf, self.low), np.where(is_log, np.inf, self.high)
        return opened

    @classmethod
    def candidates(cls, prior: Prior) -> list["Transform"]:
        if prior.stated_in == WORKING or prior.location is None:
            return [cls(prior)]
        transforms = [
            cls(prior, at)
            for at in (*prior.model.parameterizations.stand_ins, prior.location)
            if prior.free[at]
        ]
        probes = prior.sample(8, np.random.default_rng(0))
        with np.errstate(all="ignore"):  # a parameter that does not move the location cannot stand in for it
            return [
                cls(prior),
                *(
                    transform
                    for transform in transforms
                    if np.isfinite(transform._log_jacobian(probes)).all()
                ),
            ]

    def log_volume(self, points: Floats, weights: Weights) -> float:
        """The entropy of a normal law fitted to the points, in terms common to all: less is better."""
        possible = weights.values > 0
        with np.errstate(all="ignore"):
            volume = np.linalg.slogdet(weights.covariance(points))[1] / 2
            volume += weights.values[possible] @ self._log_jacobian(self.theta(points[possible]))
        return float(volume) if np.isfinite(volume) else np.inf

    def points(self, theta: Floats) -> Floats:
        own = self.prior.own(theta)
        if self.replaced != OWN:
            own[:, self.replaced] = theta[:, self.prior.location]
        return self._in_logs(own)

    def theta(self, points: Floats) -> Floats:
        """Whole rows for the simulator. Some may lie outside the prior."""
        own = np.tile(np.array([marginal.low for marginal in self.prior.marginals], float), (len(points), 1))
        with np.errstate(all="ignore"):
            own[:, self.columns] = from_logs(points, self._poles, self._below)
            if self.replaced == self.prior.location:
                return own
            if self.replaced != OWN:
                own[:, self.replaced] = self.prior.model.parameterizations.solve(
                    own, self.replaced, own[:, self.replaced]
                )
            return self.prior.from_own(own)

    def log_prior(self, theta: Floats) -> Floats:
        """The prior's log density in these coordinates."""
        with np.errstate(all="ignore"):
            return np.nan_to_num(
                self.prior.log_density(theta) + self._log_jacobian(theta), nan=-np.inf, neginf=-np.inf
            )

    def log_prior_of_reals(self, reals: Floats) -> Floats:
        return self.log_prior(self.theta(self.constrained(reals))) + self.log_constraining_slopes(reals)

    def log_marginals(self, reals: Floats) -> Floats:
        """Column by column, for a prior that is stated in the simulator's own terms."""
        theta = self.theta(points := self.constrained(reals))
        logs = [
            self.prior.marginals[column].log_density(theta[:, column]) + log_slope(real, ends)
            for column, real, ends in zip(self.columns, reals.T, self._ends, strict=True)
        ]
        return np.column_stack(logs) + np.where(np.isnan(self._poles), 0, points)

    @property
    def scale_column(self) -> int | None:
        """Where a point has the model's scale, if that is free."""
        affine, columns = self.prior.model.affine, self.columns.tolist()
        return columns.index(affine[0]) if affine and affine[0] in columns else None

    def prior_precisions(self) -> Floats:
        """One over each coordinate's prior variance; zero where the prior is flat."""
        levels = np.tile((np.arange(64) + 0.5) / 64, (len(self.prior.marginals), 1))
        everywhere = np.full(len(levels), np.inf)
        variances = self._in_logs(self.prior.quantiles(levels, -everywhere, everywhere)).var(axis=0)
        curved = [
            not self.prior.marginals[column].flat and column != self.replaced for column in self.columns
        ]
        return np.where(curved, 1 / variances, 0.0)

    def unconstrained(self, points: Floats) -> Floats:
        return np.column_stack([unconstrained(x, ends) for x, ends in zip(points.T, self._ends, strict=True)])

    def constrained(self, reals: Floats) -> Floats:
        return np.column_stack([constrained(x, ends) for x, ends in zip(reals.T, self._ends, strict=True)])

    def log_constraining_slopes(self, reals: Floats) -> Floats:
        """log |∂ point / ∂ line|."""
        return np.sum([log_slope(x, ends) for x, ends in zip(reals.T, self._ends, strict=True)], axis=0)

    @property
    def _ends(self) -> list[Interval]:
        return [Interval(*ends) for ends in zip(self.low.tolist(), self.high.tolist(), strict=True)]

    def _in_logs(self, own: Floats) -> Floats:
        return logs_from_poles(own[:, self.columns], self._poles)

    def _log_jacobian(self, theta: Floats) -> Floats:
        """log |∂ parameters / ∂ point|."""
        total = self._in_logs(theta)[:, ~np.isnan(self._poles)].sum(axis=1)
        if self.replaced in (OWN, self.prior.location):
            return total
        return total - self.prior.model.parameterizations.log_slope(theta, self.replaced)
