"""Rows that each have a law of their own: their draws, their likelihood and their features."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from abcstable.arrays import Floats
from abcstable.data.measured.record import Measurement
from abcstable.data.measured.robust import residual_spread
from abcstable.models.base import in_blocks
from abcstable.models.law import Law
from abcstable.models.noise import Noise
from abcstable.summaries.features import Features, Named
from abcstable.summaries.order import median_and_half_iqr

_NARROW = 0.02  # of the half-IQR; the chance of a narrower interval is its width times the density
_FAR = 1e100  # stands for an open end
_MOST_REDRAWS = 4_000_000  # at once; a θ that needs more to pass a truncation gives NaN

_KNOTS = np.arcsinh([0, 0.35, 0.7, 1.1, 1.6, 2.3, 3.2, 4.5, 7, 12, 30, 200])  # in half-IQRs, on each side
_WIDTHS = (1.5, 8.0)  # of the bounded scores, squared


class Rows(NamedTuple):
    """What is known of each row. θ is the law's parameters, and then a slope for each regressor."""

    law: Law
    regressors: Floats  # (n, k)
    durations: Floats  # (n,) or empty
    profile: Floats  # likewise; for new rows, one for each θ

    def own(self, theta: Floats) -> Floats:
        return theta[:, : len(self.law.parameters)]

    def only(self, kept: np.ndarray) -> "Rows":
        return self._replace(**{key: x[kept] for key in self._fields[1:] if len(x := getattr(self, key))})

    def scales_and_locations(self, theta: Floats) -> tuple[Floats, Floats]:
        """Each is (rows, n), or (rows, 1) if it is the same all through."""
        own = self.own(theta)
        scale, location = self.law.scale_and_location(own)
        if self.durations.size and isinstance(self.law, Noise):
            lengths, length = np.unique(self.durations, return_inverse=True)
            growth, shift = self.law.over(own, lengths)
            scale, location = (scale * growth)[:, length], (location * lengths + scale * shift)[:, length]
        if count := self.regressors.shape[1]:
            location = location + theta[:, own.shape[1] : own.shape[1] + count] @ self.regressors.T
        return scale * self.profile if self.profile.size else scale, location

    def drawn(self, theta: Floats, n: int, measurement: Measurement, bits: np.random.BitGenerator) -> Floats:
        """(rows, n), as they would be recorded."""
        standard, (scale, location) = self.law.standard(self.own(theta)), self.scales_and_locations(theta)
        values = location + scale * self._noise(standard, n, bits)
        (low, high), tries = measurement.truncated, 1
        while (cells := np.nonzero((values < low) | (values > high)))[0].size:
            if cells[0].size * (tries := 2 * tries) > _MOST_REDRAWS:
                values[cells] = np.nan
                break
            centre, spread, least, most = (
                np.broadcast_to(each, values.shape)[cells][:, None] for each in (location, scale, low, high)
            )
            again = centre + spread * self._noise(standard[cells[0]], tries, bits)
            values[cells] = again[
                np.arange(len(again)), np.argmax((again >= least) & (again <= most), axis=1)
            ]
        if measurement.rounded and np.isnan(measurement.grid):  # Off a grid, an interval is a uniform error.
            values += measurement.rounded * np.random.Generator(bits).uniform(-0.5, 0.5, values.shape)
        return measurement.snapped(values) if measurement.rounded or measurement.has_limits else values

    def _noise(self, standard: Floats, n: int, bits: np.random.BitGenerator) -> Floats:
        return np.concatenate([block.astype(float) for block in self.law.blocks(standard, n, bits)])


class RowLikelihood:
    def __init__(self, rows: Rows, values: Floats, measurement: Measurement) -> None:
        # Rows that are alike are evaluated once. Thousands of ticks make a few dozen.
        known = [x for x in (rows.durations, rows.profile) if x.size]
        known += [ends.T for ends in (measurement.censored, measurement.truncated) if ends.ndim > 1]
        table = np.column_stack([values, rows.regressors, *known])
        _, first, counts = np.unique(table, axis=0, return_index=True, return_counts=True)
        self._rows = rows.only(first)
        self._values, self._counts, half = values[first], counts.astype(float), measurement.rounded / 2
        (least, most), self._limits = (
            ends[:, first] if ends.ndim > 1 else ends
            for ends in (measurement.censored, measurement.truncated)
        )

        is_low, is_high = self._values <= least, self._values >= most
        low = np.where(is_low, -np.inf, self._values - half).clip(*self._limits)
        high = np.where(is_high, np.inf, self._values + half).clip(*self._limits)
        is_wide = bool(half) and measurement.rounded > _NARROW * residual_spread(values, rows.regressors)
        self._is_interval = is_low | is_high | is_wide
        self._ends = low[self._is_interval], high[self._is_interval]
        self._log_widths = np.log(measurement.rounded or 1.0) * self._counts[~self._is_interval].sum()

    def __call__(self, theta: Floats) -> Floats:
        with np.errstate(all="ignore"):
            return np.concatenate(
                [self._totals(rows) for rows in in_blocks(theta, 4 * self._values.size + 600)]
            )

    def _totals(self, theta: Floats) -> Floats:
        law, own, (scale, location) = (
            self._rows.law,
            self._rows.own(theta),
            self._rows.scales_and_locations(theta),
        )
        is_interval, is_truncated = self._is_interval, np.isfinite(self._limits).any()

        def standard(x: Floats, rows: np.ndarray | slice) -> Floats:
            here = [each if each.shape[1] == 1 else each[:, rows] for each in (location, scale)]
            return np.clip((x - here[0]) / here[1], -_FAR, _FAR)

        total = np.full(len(theta), self._log_widths)
        if not is_interval.all():
            points = ~is_interval if is_interval.any() else slice(None)
            logs = law.standard_logpdf(standard(self._values[points], points), own)
            total += (logs - np.log(scale if scale.shape[1] == 1 else scale[:, points])) @ self._counts[
                points
            ]
        if is_interval.any() or is_truncated:
            tails = law.log_tail(own, -1), law.log_tail(own, 1)
            if is_interval.any():
                low, high = (standard(end, is_interval) for end in self._ends)
                total += _log_chance(low, high, *tails) @ self._counts[is_interval]
            if is_truncated:
                low, high = (standard(end, slice(None)) for end in self._limits)
                total -= np.sum(_log_chance(low, high, *tails) * self._counts, axis=1)
        return np.where(np.isnan(total) | (total == np.inf), -np.inf, total)


def _log_chance(
    low: Floats, high: Floats, below: Callable[[Floats], Floats], above: Callable[[Floats], Floats]
) -> Floats:
    """Of each interval, from the nearer tail, so that no digits are lost."""
    under_low, under_high, over_low, over_high = below(-low), below(-high), above(low), above(high)
    is_left = under_high < over_low
    outer, inner = np.where(is_left, under_low, over_high), np.where(is_left, under_high, over_low)
    return inner + np.log(-np.expm1(np.minimum(outer - inner, 0)))


class ResidualFeatures(Features):
    def __init__(
        self,
        observed: Floats,
        residuals: Callable[[Floats], Floats],
        regressors: Floats,
        lagged: Callable[[Floats], Floats],
        limits: Floats,
    ) -> None:
        """`lagged` gives each data set's own regressors (datasets, n, lags), beside the known ones (n, k)."""
        self._residuals, self._lagged, self._limits = (
            residuals,
            lagged,
            {
                side: end
                for side, end in zip(("lower", "upper"), limits, strict=True)
                if np.isfinite(end).any()
            },
        )
        self._centre, self._unit = median_and_half_iqr(residuals(observed[None])[0])
        self._known = (
            (regressors - regressors.mean(axis=0)) / (regressors.std(axis=0) + 1e-300) / len(regressors)
        )
        self._knots = np.union1d(-_KNOTS, _KNOTS)

    def __call__(self, datasets: Floats) -> Floats:
        return np.column_stack([*self.named(datasets).values()]).astype(np.float32)

    def named(self, datasets: Floats) -> Named:
        z = np.nan_to_num((self._residuals(datasets) - self._centre) / self._unit).clip(-1e30, 1e30)
        features: Named = {"the share of the residuals below a point": self._shares(z)}
        features |= {
            f"the share at the {side} limit": np.mean(datasets == end, axis=1)
            for side, end in self._limits.items()
        }
        if self._known.size:
            pulls = [z / (width + z * z) for width in _WIDTHS] + [1 / (_WIDTHS[0] + z * z)]
            features["the pull of an input"] = np.hstack([pull @ self._known for pull in pulls])
        if (lagged := self._lagged(datasets)).size:  # These have heavy tails, so their pull must be scaled.
            terms = np.nan_to_num((lagged - np.median(lagged, axis=1, keepdims=True)) / self._unit).clip(
                -1e30, 1e30
            )
            weighted = (terms / (_WIDTHS[0] + z * z)[..., None]).swapaxes(1, 2)
            step = np.linalg.pinv(weighted @ terms) @ (weighted @ z[..., None])
            features["the correction to a lag's slope"] = step[..., 0]
        return features

    def _shares(self, z: Floats) -> Floats:
        """The distribution function at the knots, with each value shared between the two around it."""
        count = self._knots.size
        places = np.interp(np.arcsinh(z), self._knots, np.arange(count)).clip(0, count - 1 - 1e-9)
        cells = places.astype(np.intp)
        upper = (places - cells).ravel()
        cells = (cells + count * np.arange(len(z))[:, None]).ravel()
        totals, passed = (
            np.bincount(cells, each, count * len(z)).reshape(-1, count) for each in (None, upper)
        )
        return (np.cumsum(totals, axis=1) - passed)[:, :-1] / z.shape[1]
