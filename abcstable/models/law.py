"""Models of independent draws whose density and tails can be computed. That is all that limits need."""

from collections.abc import Callable
from functools import partial
from typing import ClassVar

import numpy as np

from abcstable.arrays import Floats
from abcstable.models.base import LogLikelihood, Model, Priors, in_blocks


class Law(Model):
    """A value is location + scale · standard noise. By default those two are its last parameters."""

    independent: ClassVar[bool] = True
    continuous: ClassVar[bool] = True
    honours: ClassVar[tuple[str, ...]] = ("rounded", "censored", "truncated")

    def standard_logpdf(self, z: Floats, theta: Floats) -> Floats:
        """At scale 1 and location 0, for points (rows, points)."""
        raise NotImplementedError

    def log_tail(self, theta: Floats, side: int) -> Callable[[Floats], Floats]:
        """The log chance that side · standard noise exceeds z, as a function of finite z (rows, points)."""
        raise NotImplementedError

    def priors_above(self, data: Floats, limit: float) -> Priors:
        """The default priors, where no value below the limit is ever seen."""
        return self.default_priors(data)

    def scale_and_location(self, theta: Floats) -> tuple[Floats, Floats]:
        """Each (rows, 1)."""
        return theta[:, -2:-1], theta[:, -1:]

    def standard(self, theta: Floats) -> Floats:
        return np.hstack([theta[:, :-2], np.tile([1.0, 0.0], (len(theta), 1))])

    def log_densities(self, x: Floats, theta: Floats) -> Floats:
        scale, location = self.scale_and_location(theta)
        return self.standard_logpdf((x - location) / scale, theta) - np.log(scale)

    def log_tails(self, x: Floats, theta: Floats) -> Floats:
        scale, location = self.scale_and_location(theta)
        return np.array([self.log_tail(theta, side)(side * (x - location) / scale) for side in (-1, 1)])

    def likelihood(self, observed: Floats) -> LogLikelihood:
        return partial(self._log_likelihood, observed)

    def _log_likelihood(self, observed: Floats, theta: Floats) -> Floats:
        totals = []
        for rows in in_blocks(theta, 4 * observed.size):  # these are float64, with many temporaries
            scale, location = self.scale_and_location(rows)
            totals.append(self.standard_logpdf((observed - location) / scale, rows).sum(axis=1))
        return np.concatenate(totals) - observed.size * np.log(self.scale_and_location(theta)[0][:, 0])
