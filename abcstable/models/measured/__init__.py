"""Models of values as they were measured: with inputs, lags, durations, a season, rounding or limits."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any, ClassVar

import numpy as np
from pydantic import PrivateAttr

from abcstable.arrays import Floats
from abcstable.data.design import Design
from abcstable.data.measured.record import Measurement
from abcstable.data.measured.robust import RobustFit
from abcstable.errors import InputError
from abcstable.models.base import LogLikelihood, Model, Priors, in_blocks
from abcstable.models.law import Law
from abcstable.models.measured.rows import ResidualFeatures, RowLikelihood, Rows
from abcstable.models.noise import Noise
from abcstable.models.parameter import Parameter
from abcstable.models.predictive import OneStepPredictive, OneStepView
from abcstable.models.stable import LOCATION_REACH
from abcstable.summaries.features import Features
from abcstable.summaries.order import median_and_half_iqr

_GUESS_ERRORS = 2.0  # Guesses are scattered by so many standard errors.
_LIMITED_ERROR = 0.12  # Limits bias a quick estimate of the shape or the log scale by about this much.
_REACH = 2  # A slope's prior lets its input's sd move the location by so many half-IQRs of the data.
_SLOPE_ERRORS = 8  # It also reaches so many standard errors past a robust estimate, and so cuts off nothing.
_BEYOND_LAG = 0.02  # A lag's stays within ±1, unless its estimate comes this near.
_LAGGED_ROWS = 50  # So many autoregressions are advanced at once, however long they are.


class Measured(Model):
    """Its parameters are the law's, then a slope `b_NAME` for each regressor, and then for each lag."""

    independent: ClassVar[bool] = True  # as its residuals are
    costly_calls: ClassVar[bool] = False
    honours: ClassVar[tuple[str, ...]] = Noise.honours

    _law: Law = PrivateAttr()
    _design: Design = PrivateAttr()

    @classmethod
    def of(cls, law: Law, design: Design) -> "Measured":
        model = cls(name=law.name)
        model._law, model._design = law, design
        return model

    @property
    def law(self) -> Law:
        return self._law

    @property
    def design(self) -> Design:
        return self._design

    @property
    def measurement(self) -> Measurement:
        return self._design.measurement or Measurement()

    @property
    def continuous(self) -> bool:  # type: ignore[override]
        return not {"rounded", "censored"} & {*self.measurement.keys}

    @property
    def has_ridge(self) -> bool:  # type: ignore[override]
        return self._law.has_ridge

    @property
    def parameterizations(self) -> Any:  # type: ignore[override]
        return self._law.parameterizations

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        names = *self._design.regressors, *(f"lag{lag + 1}" for lag in range(self.measurement.lags))
        return *self._law.parameters, *(Parameter(f"b_{name}", default=0.0) for name in names)

    def provides(self, method: str) -> bool:
        """The law of the next value has a closed form unless limits cut it."""
        is_closed = isinstance(self._law, Noise) and not self.measurement.has_limits
        return is_closed if method == "predictives" else super().provides(method)

    def floors(self, algorithm: Any) -> dict[str, float]:
        return self._law.floors(algorithm)

    def idle(self, means: Floats) -> dict[str, str]:
        return self._law.idle(means)

    def simulations(self, n: int, *, by_rank: bool = False) -> int:
        return 15_000

    def simulate(self, theta: Floats, n: int, rng: np.random.Generator) -> Floats:
        return np.concatenate([*self.blocks(theta, n, rng.bit_generator)])

    def blocks(self, theta: Floats, n: int, bits: np.random.BitGenerator) -> Iterator[Floats]:
        measurement, rows = self.measurement, self.rows()
        for some in in_blocks(theta, min(n, 2**16 // _LAGGED_ROWS) if measurement.lags else n):
            with np.errstate(all="ignore"):
                block = rows.drawn(some, n, measurement, bits)
                yield (
                    _with_memory(block, some[:, -measurement.lags :], measurement)
                    if measurement.lags
                    else block
                )

    def likelihood(self, observed: Floats) -> LogLikelihood:
        return RowLikelihood(*self._fitted_rows(observed), self.measurement)

    def residuals(self, theta: Floats, datasets: Floats) -> Floats:
        """Each value less its own location, and at the usual scale. A given value's is zero."""
        rows, measurement = self.rows(), self.measurement
        if not (rows.regressors.size or rows.durations.size or rows.profile.size or measurement.lags):
            return measurement.snapped(datasets)
        scale, location = rows.scales_and_locations(theta[None])
        if measurement.lags:
            location = np.where(
                measurement.given, datasets, location + self._lagged(datasets) @ theta[-measurement.lags :]
            )
        usual = self._law.scale_and_location(rows.own(theta[None]))[0]
        return (measurement.snapped(datasets) - location) * (usual / scale)

    def default_priors(self, data: Floats) -> Priors:
        """The location's is the law's own, but holds at the inputs' medians.

        So an input costs the evidence only the width of its own slope's prior, which is about what one row
        would tell (Kass and Wasserman 1995).
        """
        priors, (rows, values) = (
            self._law.priors_above(data, self.measurement.truncated[0].min()),
            self._fitted_rows(data),
        )
        if not rows.regressors.size:
            return priors
        fit, names = self._robust_fit(rows, values), self.parameter_names[len(self._law.parameters) :]
        spread, sds = median_and_half_iqr(data)[1], rows.regressors.std(axis=0)
        slopes, errors = fit.coefficients[1:], np.linalg.norm(fit.root[1:], axis=1)
        reaches = _REACH * spread / np.where(sds > 0, sds, 1) + 2 * np.abs(slopes) + _SLOPE_ERRORS * errors
        for at in range(len(names) - self.measurement.lags, len(names)):
            reaches[at] = max(1, abs(slopes[at]) + _SLOPE_ERRORS * errors[at] + _BEYOND_LAG)
        medians, location = np.median(rows.regressors, axis=0), priors[self._law.parameter_names[-1]]
        assert isinstance(location, dict)
        middle = fit.coefficients[0] + slopes @ medians
        location |= {
            "low": float(middle - LOCATION_REACH * spread),
            "high": float(middle + LOCATION_REACH * spread),
        }
        location["at"] = dict(zip(names, medians.tolist(), strict=True))
        ends = zip(names, reaches.tolist(), strict=True)
        return priors | {name: {"dist": "uniform", "low": -end, "high": end} for name, end in ends}

    def guesses(self, observed: Floats, bounds: Floats, count: int, rng: np.random.Generator) -> Floats:
        rows, values = self._fitted_rows(observed)
        if self._law.provides("guesses"):
            return self._law.guesses(values, bounds, count, rng)
        fit = self._robust_fit(rows, values + self.measurement.rounded * rng.uniform(-0.5, 0.5, values.size))
        centre = self._rough_law(fit.residuals)
        error = min(
            np.hypot(_GUESS_ERRORS * 2 / values.size**0.5, _LIMITED_ERROR * self.measurement.has_limits), 0.6
        )
        steps = error * rng.standard_normal((count, centre.size))
        has_pole = [parameter.pole is not None for parameter in self._law.parameters]
        own = np.where(has_pole, centre * np.exp(steps), centre + steps)
        line = fit.coefficients + _GUESS_ERRORS * rng.standard_normal((count, len(fit.root))) @ fit.root.T
        return np.column_stack(
            [own[:, :-1], line[:, 0] + centre[-1] + centre[-2] * steps[:, -1] / 2, line[:, 1:]]
        )

    def features(self, observed: Floats, *, invariant: bool) -> Features:
        bounds = np.outer([-np.inf, np.inf], np.ones(len(self.parameters)))
        centre = np.median(self.guesses(observed, bounds, 999, np.random.default_rng(0)), axis=0)
        return ResidualFeatures(
            observed,
            partial(self.residuals, centre),
            self.rows().regressors,
            self._lagged,
            self.measurement.censored,
        )

    def predictives(self, observed: Floats, theta: Floats) -> Iterator[OneStepPredictive]:
        self._refuse_unknown_inputs()
        assert isinstance(self._law, Noise)
        for predictive in self._law.predictives(observed, self.rows().own(theta)):
            yield predictive._replace(steps=partial(self._steps, observed, theta))

    def onward_sums(self, row: Floats, count: int, horizon: int, rng: np.random.Generator) -> Floats:
        self._refuse_unknown_inputs()
        profile = np.tile(self.measurement.season.ahead(horizon, row[None])[0], count)
        rows = Rows(self._law, np.empty((profile.size, 0)), np.empty(0), profile)
        return (
            rows.drawn(row[None], profile.size, self.measurement.for_new_rows(), rng.bit_generator)
            .reshape(count, -1)
            .sum(axis=1)
        )

    def new_rows(
        self,
        observed: Floats,
        theta: Floats,
        inputs: dict[str, Floats],
        count: int,
        rng: np.random.Generator,
        *,
        in_turn: bool,
    ) -> Floats:
        design, measurement = (
            replace(self._design, present=np.ones((count, 1), bool), inputs=inputs),
            self.measurement.for_new_rows(),
        )
        profile = measurement.season.ahead(count if in_turn else 1, theta)
        rows = Rows(
            self._law, design.regressor_table, np.empty(0), np.broadcast_to(profile, (len(profile), count))
        )
        values, lags = rows.drawn(theta, count, measurement, rng.bit_generator), measurement.lags
        if not lags:
            return values
        last = observed[-lags:]
        if not in_turn:
            return values + theta[:, -lags:] @ last[::-1, None]
        started = measurement._replace(given=np.arange(lags + count) < lags, starts=last)
        return _with_memory(np.pad(values, ((0, 0), (lags, 0))), theta[:, -lags:], started)[:, lags:]

    def one_step_view(self, observed: Floats, theta: Floats, rng: np.random.Generator) -> OneStepView:
        """A rounded or censored value is first replaced by a draw of what it stands for."""
        measurement, rows, values = self.measurement, self.rows(), observed.copy()
        values += measurement.rounded * rng.uniform(-0.5, 0.5, values.size)
        low, high = measurement.censored
        for is_beyond, ends in ((observed <= low, [-np.inf, low]), (observed >= high, [high, np.inf])):
            if count := int(is_beyond.sum()):
                beyond = Measurement(truncated=np.array(ends))
                drawn = rows.only(is_beyond).drawn(theta[None], count, beyond, rng.bit_generator)[0]
                values[is_beyond] = np.where(np.isnan(drawn), observed[is_beyond], drawn)
        scale, location = (
            np.broadcast_to(x[0], values.shape) for x in rows.scales_and_locations(theta[None])
        )
        gamma, delta = theta[-2:]
        return OneStepView(values, location - delta * scale / gamma, scale / gamma)

    def usual_predictives(self, observed: Floats, theta: Floats) -> Iterator[OneStepPredictive]:
        assert isinstance(self._law, Noise)
        return self._law.predictives(observed, theta)

    def rows(self) -> Rows:
        return Rows(
            self._law,
            self._design.regressor_table,
            self.measurement.durations,
            self.measurement.season.profile,
        )

    def _fitted_rows(self, observed: Floats) -> tuple[Rows, Floats]:
        """With the earlier values among the regressors, and without the rows that are given."""
        rows = self.rows()
        if not self.measurement.lags:
            return rows, observed
        kept = ~self.measurement.given
        regressors = np.hstack([rows.regressors, self._lagged(observed[None])[0]])[kept]
        return rows._replace(
            regressors=regressors, profile=rows.profile[kept[: rows.profile.size]]
        ), observed[kept]

    def _lagged(self, datasets: Floats) -> Floats:
        """(datasets, n, lags)."""
        lagged = np.zeros((*datasets.shape, self.measurement.lags))
        for lag in range(1, self.measurement.lags + 1):
            lagged[:, lag:, lag - 1] = datasets[:, :-lag]
        return lagged

    def _robust_fit(self, rows: Rows, values: Floats) -> RobustFit:
        scales = rows.profile if rows.profile.size else np.ones(values.size)
        if rows.durations.size:  # The intercept is then a rate, and a change's scale grows about as a root.
            return RobustFit.of(
                rows.regressors / rows.durations[:, None], values / rows.durations, rows.durations**-0.4
            )
        return RobustFit.of(rows.regressors, values, scales)

    def _rough_law(self, residuals: Floats) -> Floats:
        if np.ptp(np.quantile(residuals, [0.25, 0.75])) and (estimate := self._law.estimate(residuals)):
            return estimate.theta
        shapes = [parameter.default for parameter in self._law.parameters[:-2]]
        return np.array([*shapes, *median_and_half_iqr(residuals)[::-1]], float)

    def _steps(self, observed: Floats, theta: Floats, horizon: int) -> tuple[Floats, Floats]:
        """Each later shock also moves the values after it, by the autoregression's impulse response."""
        lags, location = self.measurement.lags, theta[:, len(self._law.parameters) - 1]
        slopes = theta[:, theta.shape[1] - lags :][:, ::-1]
        path, response = np.zeros((2, len(theta), lags + horizon))
        path[:, :lags] = observed[observed.size - lags :]
        for step in range(horizon):
            path[:, lags + step] = location + np.vecdot(slopes, path[:, step : step + lags])
            response[:, lags + step] = (step == 0) + np.vecdot(slopes, response[:, step : step + lags])
        factors = np.cumsum(response[:, lags:], axis=1)[:, ::-1] * self.measurement.season.ahead(
            horizon, theta
        )
        return path[:, lags:].sum(axis=1, keepdims=True), factors

    def _refuse_unknown_inputs(self) -> None:
        if self._design.inputs:
            raise InputError(
                f"This run is a regression on {', '.join(self._design.inputs)}, whose next values are "
                "unknown. Give them in a file, with --at."
            )


def _with_memory(shocks: Floats, slopes: Floats, measurement: Measurement) -> Floats:
    values, slopes = shocks.T.copy(), slopes.T[::-1].copy()
    values[measurement.given] = measurement.starts[:, None]
    for row in np.flatnonzero(~measurement.given).tolist():
        values[row] += np.einsum("ij,ij->j", slopes, values[row - measurement.lags : row])
    return values.T


def measured_model(model: Model, design: Design) -> Model:
    """A law takes every kind of measurement through `Measured`. Any other model has its own way."""
    law = model.law if isinstance(model, Measured) else model
    return Measured.of(law, design) if isinstance(law, Law) else model.for_measurement(design)
