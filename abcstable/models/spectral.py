"""Two columns with a discrete spectral measure: δ + Σ γ_j Z_j (cos a_j, sin a_j), for Z_j standard S0(α, 1).

Its extremes lie along the rays at the angles a_j. It has no usable density.
"""

import re
from collections.abc import Sequence
from typing import ClassVar, Self

import numpy as np
from pydantic import Field

from abcstable.arrays import Floats, Reals
from abcstable.models.base import Priors
from abcstable.models.multivariate import TAIL_INDEX, Multivariate
from abcstable.models.parameter import WORKING, Parameter, Parameterizations
from abcstable.models.stable import SCALE, StableParameterizations
from abcstable.stable.law import location_shift
from abcstable.stable.tables import standard_logpdfs
from abcstable.stable.vectors import draw_skewed, law_of_sum, skewed_block
from abcstable.summaries.features import Features
from abcstable.summaries.joint import JointFeatures, Whitening, index_and_scale
from abcstable.summaries.order import median_and_half_iqr

# In whitened units. They were tuned on `three_masses`, and by calibration.
_FREQUENCIES = np.array([0.2, 0.5, 0.9, 1.5], np.float32)
_RADIAL_LEVELS = np.array([0.03, 0.2, 0.45, 0.7, 0.86, 0.93, 0.97, 0.988, 0.996, 0.999])
_OUTER, _HARMONICS = 3.0, 6
_FAR, _MOST_FAR = 8.0, 24
_BELOW_ZERO = 0.4  # where the first angle may start, so that a ray along the first axis keeps its label
_MOST_SKEW = 0.97  # a light tail would punish the approximation's own error


class _Locations(Parameterizations):
    several, caution = (
        True,
        StableParameterizations.caution.replace("Read the S0 location instead, or set", "Set"),
    )

    def misleads(self, intervals: Floats, parameterization: str) -> bool:
        return StableParameterizations().misleads(intervals, parameterization)


class Spectral(Multivariate):
    """Two columns whose extremes lie along a few rays, each with its own scale."""

    parameterizations: ClassVar[Parameterizations] = _Locations()
    costly_calls: ClassVar[bool] = False
    misfit_advice: ClassVar[str] = (
        "A ray may be missing: raise model.masses, or widen the angles' priors. If the extremes follow no "
        "rays, try --model elliptical."
    )

    masses: int = Field(3, ge=2, le=6, description="how many rays")

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        numbers = range(1, self.masses + 1)
        scales = [SCALE._replace(name=f"gamma_{at}") for at in numbers]
        angles = [
            Parameter(f"angle_{at}", default=round(2 * np.pi * (at - 0.75) / max(self.masses, 3), 2))
            for at in numbers
        ]
        return TAIL_INDEX, *scales, *angles, *self.location_parameters

    def for_parameters(self, names: Sequence[str]) -> Self:
        numbers = [int(found[1]) for name in names if (found := re.fullmatch("angle_([2-6])", name))]
        is_told = "masses" in self.model_fields_set or not numbers
        return super().for_parameters(names).replace(masses=self.masses if is_told else max(numbers))

    def scales_and_angles(self, theta: Floats) -> tuple[Floats, Floats]:
        return theta[..., 1 : 1 + self.masses], theta[..., 1 + self.masses : -2]

    def shares_and_angles(self, theta: Floats) -> tuple[Floats, Floats]:
        gammas, angles = self.scales_and_angles(theta)
        powers = (gammas / gammas.max()) ** theta[:, :1]
        return powers / powers.sum(axis=1, keepdims=True), angles

    def mixing(self, theta: Floats) -> Floats:
        gammas, angles = self.scales_and_angles(theta)
        return gammas[:, None] * _units(angles)

    def sources(self, alpha: Floats, n: int, rng: np.random.Generator) -> Floats:
        return draw_skewed(alpha, self.masses, n, rng)

    def source_block(self, alpha: Floats, n: int, bits: np.random.BitGenerator) -> Floats:
        return skewed_block(alpha, self.masses, n, bits)

    def law_of_sum(self, alpha: Floats, factors: Floats) -> Floats:
        return law_of_sum(alpha, factors)

    def convert(self, theta: Floats, source: str, target: str) -> Floats:
        converted = np.array(theta, dtype=float)
        if source != target:
            gammas, angles = self.scales_and_angles(converted)
            shift = np.vecdot(_units(angles), location_shift(converted[..., :1], 1.0, gammas)[..., None, :])
            converted[..., -2:] += shift if target == WORKING else -shift
        return converted

    def default_priors(self, data: Floats) -> Priors:
        """Each angle has a sector of its own, which ends halfway to the next ray. So labels cannot switch."""
        table, priors = self.table(data), super().default_priors(data)
        whitening = Whitening.of(table)
        found = _rays(table, whitening, np.outer([0, 2 * np.pi], np.ones(self.masses)))
        angles = np.sort((found + _BELOW_ZERO) % (2 * np.pi) - _BELOW_ZERO)
        bisectors = _seen(whitening.matrix, angles)
        bisectors += (np.roll(bisectors, -1) - bisectors) % (2 * np.pi) / 2
        highs = angles + (_seen(np.linalg.inv(whitening.matrix), bisectors) - angles) % (2 * np.pi)
        reach = 30 * max(median_and_half_iqr(column)[1] for column in table.T)
        for at, (low, high) in enumerate(zip([highs[-1] - 2 * np.pi, *highs], highs, strict=False), start=1):
            priors[f"gamma_{at}"] = {"dist": "uniform", "low": 0, "high": reach}
            priors[f"angle_{at}"] = {"dist": "uniform", "low": float(low), "high": float(high)}
        return priors

    def features(self, observed: Floats, *, invariant: bool) -> Features:
        return Directions(self, self.table(observed))

    def simulations(self, n: int, *, by_rank: bool = False) -> int:
        return 6000 * self.masses

    def guesses(self, observed: Floats, bounds: Floats, count: int, rng: np.random.Generator) -> Floats:
        table, shape = self.table(observed), (count, self.masses)
        whitening = Whitening.of(table)
        back, found = (
            np.linalg.inv(whitening.matrix),
            _rays(table, whitening, self.scales_and_angles(bounds)[1]),
        )
        turns = np.geomspace(0.02, 0.6, count)[:, None] * rng.standard_normal(shape)
        angles = found + _wrapped(_seen(back, _seen(whitening.matrix, found) + turns) - found)
        alpha, scale = (each.mean() for each in index_and_scale(whitening(table)))
        sizes = scale * (1.6 / self.masses) ** (1 / alpha) * rng.lognormal(0, 0.5, shape)
        gammas = sizes / np.linalg.norm(whitening.matrix @ _units(angles), axis=1)
        deltas = whitening.origin + 0.5 * rng.standard_normal((count, 2)) @ back.T
        return np.column_stack([rng.normal(min(alpha, 2), 0.15, count), gammas, angles, deltas])


class Directions(JointFeatures):
    """Hinges of the log radius, the characteristic function on a lattice, and the outer rows' harmonics.

    The few farthest rows pin the angles better than all the rest, and no regression could learn by how
    much. So the features leave out their directions, which are weighed by their likelihood: far along one
    ray, a row's distance from it is the sum of the other masses, whose stable law is known.
    """

    def __init__(self, model: Spectral, table: Floats) -> None:
        super().__init__(table)
        radii, self._model = self.radii, model
        knots = np.quantile(radii, _RADIAL_LEVELS[(1 - _RADIAL_LEVELS) * radii.size >= 5]) + 1e-3
        self._knots = 2 * np.log([*knots, np.sqrt(knots[-1] * self.cut), 0.8 * self.cut], dtype=np.float32)
        self._limit = max(_FAR, np.sort(radii)[-_MOST_FAR - 1 :][:2].mean())
        self._far = (self.observed[0] + 1j * self.observed[1])[radii > self._limit]

    def describe(self, z: Floats, squares: Floats) -> Floats:
        logs = np.log(np.clip(squares, np.float32(1e-9), np.float32(min(self.cut, 1e15) ** 2)))
        hinges = [np.maximum(logs - knot, 0).sum(axis=1) for knot in self._knots]
        near = (squares <= np.float32(self._limit**2)).astype(np.float32)
        phases = (z * near[:, None])[:, :, None] * _FREQUENCIES[:, None]
        waves = np.concatenate([np.cos(phases), np.sin(phases), np.ones_like(z[:, :, None])], axis=2)
        lattice = (waves[:, 0] * near[:, None]) @ waves[:, 1].swapaxes(1, 2)
        radii = np.sqrt(squares) + np.float32(1e-9)
        unit, term = (z[:, 0] + 1j * z[:, 1]) * (1 / radii), near * np.clip(radii / _OUTER - 1, 0, 1)
        harmonics = np.column_stack([(term := term * unit).sum(axis=1) for _ in range(_HARMONICS)])
        return (
            np.column_stack([*hinges, lattice.reshape(len(z), -1), harmonics.real, harmonics.imag])
            / z.shape[2]
        )

    def log_remainder(self, theta: Floats) -> Reals:
        logs, valid = np.full(len(theta), -np.inf), np.isfinite(theta).all(axis=1)
        logs[valid] = self._log_directions(theta[valid]) if self._far.size and valid.any() else 0
        return logs + super().log_remainder(theta)

    def _log_directions(self, theta: Floats) -> Floats:
        """Of the far rows given their radii, up to a constant. The plane is taken as complex numbers."""
        alpha, plane = theta[:, 0], np.array([1, 1j]) @ self.whitening.matrix
        rays, centre = plane @ self._model.mixing(theta), (theta[:, -2:] - self.whitening.origin) @ plane
        masses, logs = np.abs(rays) ** alpha[:, None] + 1e-300, []
        for ray, share in zip(rays.T, masses.T / masses.sum(axis=1), strict=True):
            turn = np.exp(-1j * np.angle(ray))[:, None]
            _, beta, scale, shift = law_of_sum(alpha, (rays * turn).imag).T[:, :, None]
            offsets = np.abs(self._far) * np.angle(self._far * turn) - (centre[:, None] * turn).imag - shift
            across = standard_logpdfs(
                offsets / (scale := scale + 1e-3), alpha, beta[:, 0].clip(-_MOST_SKEW, _MOST_SKEW)
            )
            logs.append(across + np.log(share[:, None] / scale))
        return np.logaddexp.reduce(logs).sum(axis=1)


def _rays(table: Floats, whitening: Whitening, bounds: Floats) -> Floats:
    """The angles, each within its bounds (2, masses), that pass nearest the largest rows: one at a time."""
    z = np.array([1, 1j]) @ whitening(table)
    largest = z[np.argsort(-np.abs(z))[: int(np.clip(0.08 * z.size, 10, 400))]]
    low = np.where(np.isfinite(bounds[0]), bounds[0], np.minimum(bounds[1] - 2 * np.pi, 0))[:, None]
    around = _seen(np.linalg.inv(whitening.matrix), np.linspace(0, 2 * np.pi, 360, endpoint=False))
    options = np.minimum(low + (around - low) % (2 * np.pi), bounds[1][:, None])
    gaps = _wrapped(np.angle(largest) - _seen(whitening.matrix, options)[:, :, None])
    nearness = 1 / (1 + (np.minimum(np.abs(largest), 30) * gaps) ** 2 / 2) ** 1.5
    chosen, held = np.zeros(len(options), int), np.zeros((len(options), largest.size))
    for at in np.tile(np.arange(len(options)), 4):
        held[at] = 0
        chosen[at] = np.log(np.maximum(held.max(axis=0), nearness[at]) + 1e-3).sum(axis=1).argmax()
        held[at] = nearness[at, chosen[at]]
    return options[np.arange(len(options)), chosen]


def _units(angles: Floats) -> Floats:
    """(..., masses) -> (..., 2, masses)."""
    return np.stack([np.cos(angles), np.sin(angles)], axis=-2)


def _seen(matrix: Floats, angles: Floats) -> Floats:
    """The angles of the rays after a linear map."""
    return np.angle(np.array([1, 1j]) @ matrix @ _units(angles))


def _wrapped(angles: Floats) -> Floats:
    return (angles + np.pi) % (2 * np.pi) - np.pi
