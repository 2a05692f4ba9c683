"""Independent positive values whose logs are normal."""

import math
from collections.abc import Callable
from typing import ClassVar

import numpy as np

from abcstable.arrays import Floats
from abcstable.errors import InputError
from abcstable.models.base import Priors
from abcstable.models.law import Law
from abcstable.models.parameter import Parameter
from abcstable.models.stable import scale_and_location_priors

_GUESS_ERRORS = 4.0  # Guesses are scattered by so many standard errors.


class LogNormal(Law):
    """Independent positive values, whose logs are normal with mean mu and sd sigma."""

    costly_calls: ClassVar[bool] = False

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        return Parameter("mu", default=0.0), Parameter("sigma", 0.0, pole=0.0, default=1.0)

    @property
    def exact_by_default(self) -> bool:
        return True

    def simulate(self, theta: Floats, n: int, rng: np.random.Generator) -> Floats:
        return rng.lognormal(theta[:, :1], theta[:, 1:], (len(theta), n))

    def default_priors(self, data: Floats) -> Priors:
        """Those of every model's scale and location, for the logs."""
        scale, location = scale_and_location_priors(self._logs(data)).values()
        assert isinstance(location, dict)
        return {"mu": {key: location[key] for key in ("dist", "low", "high")}, "sigma": scale}

    def guesses(self, observed: Floats, bounds: Floats, count: int, rng: np.random.Generator) -> Floats:
        logs = self._logs(observed)
        first, second = rng.normal(0, min(_GUESS_ERRORS / math.sqrt(logs.size), 1), (2, count))
        return np.column_stack([logs.mean() + logs.std() * first, logs.std() * np.exp(second)])

    def scale_and_location(self, theta: Floats) -> tuple[Floats, Floats]:
        return np.exp(theta[:, :1]), np.zeros((len(theta), 1))

    def standard(self, theta: Floats) -> Floats:
        return theta * [0, 1]

    def standard_logpdf(self, z: Floats, theta: Floats) -> Floats:
        logs, sigma = np.log(np.maximum(z, 1e-300)), theta[:, 1:]
        density = -np.square(logs / sigma) / 2 - logs - np.log(sigma * math.sqrt(2 * math.pi))
        return np.where(z > 0, density, -np.inf)

    def log_tail(self, theta: Floats, side: int) -> Callable[[Floats], Floats]:
        from scipy.special import log_ndtr

        return lambda z: log_ndtr(-side * np.log(np.maximum(side * z, 1e-300)) / theta[:, 1:])

    def _logs(self, data: Floats) -> Floats:
        if data.min() <= 0:
            raise InputError(
                f"The model {self.name} is for positive values, and {np.sum(data <= 0):,} of these are not. "
                "Leave those out with --where, or choose another model."
            )
        return np.log(data)
