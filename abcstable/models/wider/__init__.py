"""What the laws share that widen the stable one by a fifth parameter, in the data's units."""

from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import Any, ClassVar

import numpy as np

from abcstable.arrays import Floats
from abcstable.maximum_likelihood import RUNS, Maximum, Points, maximised
from abcstable.models.base import LogLikelihood, Priors
from abcstable.models.law import Law
from abcstable.models.parameter import Parameter
from abcstable.models.predictive import Mixture, OneStepPredictive
from abcstable.models.stable import STABLE, scale_and_location_priors
from abcstable.models.tails import StandardTail
from abcstable.stable import exponents
from abcstable.stable.estimate import point_estimate, rough_errors
from abcstable.summaries.features import Features
from abcstable.summaries.order import median_and_half_iqr
from abcstable.summaries.shape import Shape

SHAPED = (STABLE[0]._replace(low=exponents.MIN_ALPHA), *STABLE[1:])

QUICK_RUNS = 60  # Long data are condensed to so many runs for a rough maximum.
_SCALES = [2, 4]
# The ridge is traced in steps of α that begin at _STRIDE / √n and grow, until the log likelihood has
# fallen by _DEPTH. These were tuned on the files of tests/family/.
_STRIDE, _LONGER, _DEPTH = 2.0, 1.15, 9.0


class WiderLaw(Law):
    """Its parameters are α, β, γ and δ, and then one more. A subclass gives its exponent and its far tail."""

    exponent: ClassVar[Any]
    far_tail: ClassVar[Any]
    fifth: ClassVar[Parameter]
    fifth_range: ClassVar[tuple[float, float]]  # of its default prior, in half-IQRs
    plateau: ClassVar[tuple[float, float]]  # likewise, where the law is nearly the stable one
    # (α less the stable fit's, γ over that fit's, the fifth over that γ): where its maximum is sought from.
    starts: ClassVar[tuple[tuple[float, float, float], ...]]
    costly_calls: ClassVar[bool] = False
    has_ridge: ClassVar[bool] = True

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
        return partial(self._summed_over, Points.of(observed, RUNS))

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
        """Near a `stable` fit, which is in S0."""
        found = self._climbed(Points.of(observed, QUICK_RUNS), self._starts(observed, stable), stable[2])
        return found._replace(theta=_from_logs(found.theta))

    def location_near(self, observed: Floats, stable_location: float) -> float:
        return stable_location

    def guesses(self, observed: Floats, bounds: Floats, count: int, rng: np.random.Generator) -> Floats:
        """Most lie along the ridge, which the profile likelihood of α traces.

        The rest lie on the plateau, where the stable fit holds. No sampler finds the far end of either alone.
        """
        stable, points, stride = (
            point_estimate(observed),
            Points.of(observed, QUICK_RUNS),
            _STRIDE / observed.size**0.5,
        )
        top = self._climbed(points, self._starts(observed, stable), stable[2]).theta
        ridge = [self._climbed(points, top[None], stable[2], top[0])]
        for side in (-1, 1):
            last, step = ridge[0], side * stride
            while (
                last.log_likelihood > ridge[0].log_likelihood - _DEPTH and SHAPED[0].low < last.theta[0] < 2
            ):
                alpha = np.clip(last.theta[0] + step, SHAPED[0].low, 2)
                ridge.append(last := self._climbed(points, last.theta[None], stable[2], alpha))
                step *= _LONGER
        ridge.sort(key=lambda each: each.theta[0])
        heights = np.array([each.log_likelihood for each in ridge])
        shares = np.exp((heights - heights.max()) / 3)  # The ends get more than their due.
        nodes = rng.choice(len(ridge), count, p=shares / shares.sum())
        places, path = nodes + rng.uniform(-0.5, 0.5, count), np.array([each.theta for each in ridge])
        logs = np.column_stack([np.interp(places, np.arange(len(ridge)), x) for x in path.T])
        logs += np.matvec(np.array([each.root for each in ridge])[nodes], rng.standard_normal((count, 4)))

        theta, flat = _from_logs(logs), len(logs[::4])
        theta[::4, :4] = [*stable[:3], self.location_near(observed, stable[3])]
        theta[::4, :4] += 1.5 * rough_errors(stable, observed.size) * rng.standard_normal((flat, 4))
        theta[::4, 4] = median_and_half_iqr(observed)[1] * np.geomspace(*self.plateau, flat)
        return theta

    def _starts(self, observed: Floats, stable: Floats) -> Floats:
        (alpha, beta, gamma, delta), (more, ratio, fifth) = stable, np.transpose(self.starts)
        columns = (
            alpha + more,
            beta,
            np.log(gamma * ratio),
            self.location_near(observed, delta),
            np.log(gamma * fifth),
        )
        return np.column_stack(np.broadcast_arrays(*columns))

    def _climbed(self, points: Points, starts: Floats, gamma: float, alpha: float | None = None) -> Maximum:
        """In the logs of both scales, within reach of the stable fit's `gamma`, perhaps at one `alpha`."""
        bounds = np.array([[alpha or SHAPED[0].low, -1, -8, -np.inf, -5], [alpha or 2, 1, 5, np.inf, 16]])
        bounds[:, _SCALES] += np.log(gamma)
        return maximised(
            lambda rows: self.log_densities(points.x, _from_logs(rows)),
            points.weights,
            starts,
            bounds,
            units=np.array([1, 1, 1, gamma, 1]),
            tolerance=0.05,
        )

    def features(self, observed: Floats, *, invariant: bool) -> Features:
        return _Hinges(observed)

    def simulations(self, n: int, *, by_rank: bool = False) -> int:
        return 15_000

    def _shapes(self, theta: Floats) -> Floats:
        return self.standard(theta)[:, [0, 1, 4]]

    def _summed_over(self, points: Points, theta: Floats) -> Floats:
        return self.log_densities(points.x, theta) @ points.weights


def _from_logs(rows: Floats) -> Floats:
    theta = np.array(rows)
    theta[..., _SCALES] = np.exp(theta[..., _SCALES])
    return theta


class _AsNoise:
    """The law as forecasts take one. Their rows begin with the tail's power, and end with γ and δ."""

    exact_sums: ClassVar[bool] = True

    def __init__(self, law: WiderLaw) -> None:
        self._law = law

    def rows(self, theta: Floats) -> Floats:
        return np.column_stack([self._law.tail_index(theta), theta[:, [0, 1, 4, 2, 3]]])

    def _own(self, rows: Floats) -> Floats:
        """The inverse of `rows`."""
        return rows[:, [1, 2, 4, 5, 3]]

    def standard_logpdf(self, z: Floats, theta: Floats) -> Floats:
        return self._law.standard_logpdf(z, self._own(theta))

    def peak(self, theta: Floats) -> tuple[Floats, Floats]:
        return self._law.peak(self._own(theta))

    def summed(
        self, theta: Floats, scales: Iterable[Floats], steps: int, rng: np.random.Generator
    ) -> Mixture:
        total = self._law.after(self._own(theta), steps)
        shifts = total[:, 3:4] - steps * theta[:, -1:]
        return Mixture(self, self.rows(total), np.ones((len(theta), 1)), shifts, total[:, 2:3])


class _Hinges(Features):
    """The stable model's features, in the data's own units. They are no longer known to be linear."""

    def __init__(self, observed: Floats) -> None:
        self._median, self._unit = median_and_half_iqr(observed)
        self._shape = Shape((observed - self._median) / self._unit, invariant=False)

    def __call__(self, datasets: Floats) -> Floats:
        return self._shape(np.clip((datasets - self._median) / self._unit, -1e30, 1e30).astype(np.float32))
