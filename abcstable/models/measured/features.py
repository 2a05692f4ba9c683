"""Features of rows with laws of their own. They span the likelihood's scores near a rough fit to the data."""

from collections.abc import Callable

import numpy as np

from abcstable.arrays import Floats
from abcstable.summaries.features import Features, Named
from abcstable.summaries.order import median_and_half_iqr

_KNOTS = np.arcsinh([0, 0.35, 0.7, 1.1, 1.6, 2.3, 3.2, 4.5, 7, 12, 30, 200])  # in half-IQRs, on each side
_WIDTHS = (1.5, 8.0)  # of the bounded scores, squared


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
        self._residuals, self._lagged, self._limits = residuals, lagged, limits[np.isfinite(limits)]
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
            f"the share at the limit {end:g}": np.mean(datasets == end, axis=1) for end in self._limits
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
