"""What the laws share that widen the stable one by a fifth parameter, in the data's units."""

from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import Any, ClassVar

import numpy as np

from abcstable.arrays import Floats
from abcstable.maximum_likelihood import Maximum, Points, maximised
from abcstable.models.base import LogLikelihood, Priors
from abcstable.models.law import Law
from abcstable.models.parameter import Parameter
from abcstable.models.predictive import Mixture, OneStepPredictive
from abcstable.models.stable import STABLE, scale_and_location_priors
from abcstable.models.tails import StandardTail
from abcstable.stable import exponents
from abcstable.stable.estimate import point_estimate
from abcstable.summaries.features import Features
from abcstable.summaries.order import median_and_half_iqr
from abcstable.summaries.shape import Shape

SHAPED = (STABLE[0]._replace(low=exponents.MIN_ALPHA), *STABLE[1:])

_RUNS, QUICK_RUNS = 300, 60  # Long data are condensed to so many runs: for a posterior, and for a maximum.
_GUESS_ERRORS = 6.0  # Guesses are scattered by so much over the root of the number of values.


class WiderLaw(Law):
    """Its parameters are α, β, γ and δ, and then one more. A subclass gives its exponent and its far tail."""

    exponent: ClassVar[Any]
    far_tail: ClassVar[Any]
    fifth: ClassVar[Parameter]
    fifth_range: ClassVar[tuple[float, float]]  # of its default prior, in half-IQRs
    # (α less the stable fit's, γ over that fit's, the fifth over that γ): where its maximum is sought from.
    starts: ClassVar[tuple[tuple[float, float, float], ...]]
    costly_calls: ClassVar[bool] = False

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        return *SHAPED, self.fifth

    @property
    def exact_by_default(self) -> bool:
        return True

    @property
    def is_equivariant(self) -> bool:
        """The fifth parameter is a scale too."""
        return False

    def default_priors(self, data: Floats) -> Priors:
        shape: Priors = {p.name: {"dist": "uniform", "low": p.low, "high": p.high} for p in SHAPED[:2]}
        low, high = (end * median_and_half_iqr(data)[1] for end in self.fifth_range)
        return (
            shape
            | scale_and_location_priors(data)
            | {self.fifth.name: {"dist": "log-uniform", "low": low, "high": high}}
        )

    def scale_and_location(self, theta: Floats) -> tuple[Floats, Floats]:
        return theta[:, 2:3], theta[:, 3:4]

    def standard(self, theta: Floats) -> Floats:
        return np.column_stack(
            [theta[:, :2], np.tile([1.0, 0.0], (len(theta), 1)), theta[:, 4] / theta[:, 2]]
        )

    def standard_logpdf(self, z: Floats, theta: Floats) -> Floats:
        return exponents.log_density(type(self).exponent, type(self).far_tail, self._shapes(theta), z)

    def simulate(self, theta: Floats, n: int, rng: np.random.Generator) -> Floats:
        kind = type(self)
        parts = np.array_split(self._shapes(theta), 1 + len(theta) // 100)
        draws = np.vstack(
            [exponents.Inverted(kind.exponent, kind.far_tail, rows).draws(n, rng) for rows in parts]
        )
        return theta[:, 3:4] + theta[:, 2:3] * draws

    def log_tail(self, theta: Floats, side: int) -> Callable[[Floats], Floats]:
        return StandardTail(_AsNoise(self), _AsNoise(self).rows(theta), side).log_beyond

    def likelihood(self, observed: Floats) -> LogLikelihood:
        return partial(self._summed_over, Points.of(observed, _RUNS))

    def predictives(self, observed: Floats, theta: Floats) -> Iterator[OneStepPredictive]:
        noise = _AsNoise(self)
        yield OneStepPredictive(noise, noise.rows(theta), np.log(theta[:, 2:3]), np.ones((len(theta), 1)))

    def peak(self, theta: Floats) -> tuple[Floats, Floats]:
        """The place and the width (rows,) of the standard density's finest structure."""
        law = exponents.Inverted(type(self).exponent, type(self).far_tail, self._shapes(theta))
        return law.centre[:, 0], 3 * law.unit[:, 0]

    def after(self, theta: Floats, steps: int) -> Floats:
        """The parameters of the sum of so many values."""
        raise NotImplementedError

    def maximum(self, observed: Floats, stable: Floats) -> Maximum:
        """Near a `stable` fit, which is in S0. The search is in the logs of both scales."""
        points, (alpha, beta, gamma, delta) = Points.of(observed, QUICK_RUNS), stable

        def theta_of(rows: Floats) -> Floats:
            theta = np.array(rows)
            theta[..., [2, 4]] = gamma * np.exp(rows[..., [2, 4]])
            return theta

        location = self.location_near(observed, delta)
        starts = [
            [alpha + more, beta, np.log(ratio), location, np.log(fifth)] for more, ratio, fifth in self.starts
        ]
        found = maximised(
            lambda rows: self.log_densities(points.x, theta_of(rows)),
            points.weights,
            np.array(starts),
            bounds=np.array([[exponents.MIN_ALPHA, -1, -8, -np.inf, -5], [2, 1, 5, np.inf, 16]]),
            units=np.array([1, 1, 1, gamma, 1]),
            tolerance=0.05,
        )
        return found._replace(theta=theta_of(found.theta))

    def location_near(self, observed: Floats, stable_location: float) -> float:
        return stable_location

    def guesses(self, observed: Floats, bounds: Floats, count: int, rng: np.random.Generator) -> Floats:
        centre = self.maximum(observed, point_estimate(observed)).theta
        steps = min(_GUESS_ERRORS / observed.size**0.5, 0.5) * rng.standard_normal((count, 5))
        alpha, beta, gamma, delta, fifth = centre
        spread = median_and_half_iqr(observed)[1]
        fifth = np.clip(fifth, spread * self.fifth_range[0], spread * self.fifth_range[1])
        scales = np.array([gamma, fifth]) * np.exp(steps[:, [2, 4]] * [1, 3])
        shifts = spread * steps[:, 3] / 2
        return np.column_stack(
            [alpha + steps[:, 0], beta + steps[:, 1], scales[:, 0], delta + shifts, scales[:, 1]]
        )

    def features(self, observed: Floats, *, invariant: bool) -> Features:
        return _Hinges(observed)

    def simulations(self, n: int, *, by_rank: bool = False) -> int:
        return 15_000

    def _shapes(self, theta: Floats) -> Floats:
        return self.standard(theta)[:, [0, 1, 4]]

    def _summed_over(self, points: Points, theta: Floats) -> Floats:
        return self.log_densities(points.x, theta) @ points.weights


class _AsNoise:
    """The law as forecasts take one. Their rows begin with the tail's power, and end with γ and δ."""

    exact_sums: ClassVar[bool] = True

    def __init__(self, law: WiderLaw) -> None:
        self._law = law

    def rows(self, theta: Floats) -> Floats:
        return np.column_stack([self._law.tail_index(theta), theta[:, [0, 1, 4, 2, 3]]])

    def standard_logpdf(self, z: Floats, theta: Floats) -> Floats:
        return self._law.standard_logpdf(z, theta[:, [1, 2, 4, 5, 3]])

    def peak(self, theta: Floats) -> tuple[Floats, Floats]:
        return self._law.peak(theta[:, [1, 2, 4, 5, 3]])

    def summed(
        self, theta: Floats, scales: Iterable[Floats], steps: int, rng: np.random.Generator
    ) -> Mixture:
        total = self._law.after(theta[:, [1, 2, 4, 5, 3]], steps)
        shifts = total[:, 3:4] - steps * theta[:, -1:]
        return Mixture(self, self.rows(total), np.ones((len(theta), 1)), shifts, total[:, 2:3])


class _Hinges(Features):
    """The stable model's features, in the data's own units. They are no longer known to be linear."""

    def __init__(self, observed: Floats) -> None:
        self._median, self._unit = median_and_half_iqr(observed)
        self._shape = Shape((observed - self._median) / self._unit, invariant=False)

    def __call__(self, datasets: Floats) -> Floats:
        return self._shape(np.clip((datasets - self._median) / self._unit, -1e30, 1e30).astype(np.float32))
