"""The stable law with the interface of `scipy.stats.levy_stable`, on this package's density and draws."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import stats

from abcstable.arrays import Floats
from abcstable.broadcast import by_shape
from abcstable.maximum_likelihood import Points, maximised
from abcstable.stable import density
from abcstable.stable.cms import standard_s0
from abcstable.stable.estimate import point_estimate
from abcstable.stable.law import location_shift
from abcstable.stable.tables import standard_logpdfs

_RUNS = 400  # Longer data are condensed to so many runs.
_FIXED_BY = (("f0", "falpha", "fix_alpha"), ("f1", "fbeta", "fix_beta"), ("fscale",), ("floc",))


def _with_s1_scaling(name: str) -> Callable[..., Any]:
    """At α = 1, S1 is no location-scale family: the scale moves the law too. SciPy's class must be told."""

    def method(self: "LevyStable", x: Any, *args: Any, **keys: Any) -> Any:
        (alpha, beta), loc, scale = self._parse_args(*args, **keys)
        return getattr(stats.rv_continuous, name)(
            self, x, alpha, beta, self._moved(alpha, beta, loc, scale), scale
        )

    return method


class LevyStable(stats.rv_continuous):
    """Its arguments are (alpha, beta, loc, scale). Set `parameterization` to S0 or S1, as in SciPy."""

    parameterization = "S1"

    pdf, logpdf, cdf, logcdf, sf, logsf, ppf, isf = map(
        _with_s1_scaling, ("pdf", "logpdf", "cdf", "logcdf", "sf", "logsf", "ppf", "isf")
    )

    def rvs(self, *args: Any, random_state: Any = None, **keys: Any) -> Any:
        (alpha, beta), loc, scale, size = self._parse_args_rvs(*args, **keys)
        return super().rvs(
            alpha, beta, self._moved(alpha, beta, loc, scale), scale, size, random_state=random_state
        )

    def freeze(self, *args: Any, **keys: Any) -> Any:
        frozen = super().freeze(*args, **keys)
        frozen.dist.parameterization = self.parameterization
        return frozen

    def fit(self, data: Any, *args: Any, **keys: Any) -> tuple[float, ...]:
        """By maximum likelihood, for α from 0.3. It needs no starting values, and so ignores any."""
        is_plain = not (isinstance(data, stats.CensoredData) or keys.get("optimizer"))
        if not is_plain or keys.get("method", "mle").lower() != "mle":
            return super().fit(data, *args, **keys)
        if unknown := keys.keys() - {"loc", "scale", "method", "optimizer"} - {*sum(_FIXED_BY, ())}:
            raise TypeError(f"Unknown arguments: {', '.join(sorted(unknown))}.")
        values = np.asarray(data, float).ravel()
        if not (np.isfinite(values).all() and np.ptp(np.quantile(values, [0.25, 0.75]))):
            raise ValueError("The data must be finite, and their quartiles must differ.")
        fixed = np.array(
            [next((keys[key] for key in names if keys.get(key) is not None), np.nan) for names in _FIXED_BY],
            float,
        )
        alpha, beta, scale, loc = _maximum(values, fixed, self.parameterization).tolist()
        return alpha, beta, loc, scale

    def _moved(self, alpha: Any, beta: Any, loc: Any, scale: Any) -> Any:
        with np.errstate(all="ignore"):
            shift = np.nan_to_num(2 / np.pi * np.multiply(beta, scale) * np.log(scale))
        return loc + shift * np.equal(alpha, 1) * (self.parameterization == "S1")

    def _shift(self, alpha: Floats, beta: Floats) -> Floats | float:
        """From the standard law of this parameterization to that of S0."""
        if self.parameterization not in ("S0", "S1"):
            raise ValueError(f"parameterization must be S0 or S1, not {self.parameterization!r}.")
        return location_shift(alpha, beta, 1.0) if self.parameterization == "S1" else 0.0

    def _argcheck(self, alpha: Floats, beta: Floats) -> Any:
        return (alpha > 0) & (alpha <= 2) & (np.abs(beta) <= 1)

    def _rvs(self, alpha: Floats, beta: Floats, size: Any = None, random_state: Any = None) -> Any:
        angle = random_state.uniform(-np.pi / 2, np.pi / 2, size)
        return standard_s0(alpha, beta, angle, random_state.standard_exponential(size)) + self._shift(
            alpha, beta
        )

    def _logpdf(self, x: Floats, alpha: Floats, beta: Floats) -> Floats:
        return by_shape(density.standard_logpdf, x - self._shift(alpha, beta), alpha, beta)

    def _logsf(self, x: Floats, alpha: Floats, beta: Floats) -> Floats:
        return by_shape(density.standard_log_survival, x - self._shift(alpha, beta), alpha, beta)

    def _ppf(self, q: Floats, alpha: Floats, beta: Floats) -> Floats:
        return by_shape(density.standard_quantile, q, alpha, beta) + self._shift(alpha, beta)

    def _pdf(self, x: Floats, alpha: Floats, beta: Floats) -> Floats:
        return np.exp(self._logpdf(x, alpha, beta))

    def _sf(self, x: Floats, alpha: Floats, beta: Floats) -> Floats:
        return np.exp(self._logsf(x, alpha, beta))

    # The lower tail is the upper one of the mirrored law.

    def _logcdf(self, x: Floats, alpha: Floats, beta: Floats) -> Floats:
        return self._logsf(-x, alpha, -beta)

    def _cdf(self, x: Floats, alpha: Floats, beta: Floats) -> Floats:
        return self._sf(-x, alpha, -beta)

    def _isf(self, q: Floats, alpha: Floats, beta: Floats) -> Floats:
        return -self._ppf(q, alpha, -beta)

    def _stats(self, alpha: Floats, beta: Floats) -> tuple[Floats, ...]:
        mean = np.where(alpha > 1, self._shift(alpha, beta) - location_shift(alpha, beta, 1.0), np.nan)
        shape = np.where(alpha == 2, 0.0, np.nan)
        return mean, np.where(alpha == 2, 2.0, np.inf), shape, shape


def _maximum(values: Floats, fixed: Floats, parameterization: str) -> Floats:
    """(α, β, γ, δ), with those kept that are not NaN in `fixed`. A free location is sought in S0."""
    points, start, is_free = Points.of(values, _RUNS), point_estimate(values), np.isnan(fixed)
    is_s1 = parameterization == "S1"

    def log_densities(rows: Floats) -> Floats:
        alpha, beta, gamma, delta = rows.T
        location = delta + location_shift(alpha, beta, gamma) if is_s1 and not is_free[3] else delta
        return (
            standard_logpdfs((points.x - location[:, None]) / gamma[:, None], alpha, beta)
            - np.log(gamma)[:, None]
        )

    ranges = [[density.MIN_DENSITY_ALPHA, -1, start[2] / 1e6, -np.inf], [2, 1, np.inf, np.inf]]
    units = np.array([1, 1, start[2], start[2]])
    theta = maximised(
        log_densities, points.weights, start[None], np.where(is_free, ranges, fixed), units, 1e-5
    ).theta
    theta[3] -= location_shift(*theta[:3]) if is_s1 and is_free[3] else 0
    return theta


levy_stable = LevyStable(name="levy_stable")
