"""The elliptical (sub-Gaussian) stable law: δ + √(2A) γ∘G, where G is normal with the correlations ρ."""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from itertools import combinations
from typing import ClassVar, Self

import numpy as np

from abcstable.arrays import Floats, Mask
from abcstable.models.base import LogLikelihood, Priors, in_blocks
from abcstable.models.multivariate import TAIL_INDEX, Multivariate
from abcstable.models.parameter import Parameter
from abcstable.models.stable import SCALE
from abcstable.stable.vectors import draw_isotropic, isotropic_block, radial_logpdf
from abcstable.summaries.features import Features
from abcstable.summaries.joint import JointFeatures, Whitening, index_and_scale

_LOG_SQUARES = np.arange(-8, 30, 0.04)  # of the whitened radius, at which the scores are tabulated
_GUESS_ERROR = 2.5  # over √n: two or three standard errors


class Elliptical(Multivariate):
    """Two to six columns with one tail index, no skew, and a correlation for each pair."""

    costly_calls: ClassVar[bool] = False
    honours: ClassVar[tuple[str, ...]] = ("durations",)
    most_columns: ClassVar[int] = 6
    column_prefixes: ClassVar[tuple[str, ...]] = ("gamma_", "delta_")
    constraint_remedy: ClassVar[str] = "Give correlations that make a positive definite matrix."
    misfit_advice: ClassVar[str] = (
        "This model spreads them evenly over an ellipse. For two columns try --model spectral; for one "
        "portfolio, fit it with --weights."
    )

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        scales = [SCALE._replace(name=f"gamma_{name}") for name in self.columns]
        return (
            TAIL_INDEX,
            *scales,
            *self.location_parameters,
            *(Parameter(name, -1, 1, default=0) for name in self._rhos),
        )

    @property
    def exact_by_default(self) -> bool:
        return True

    def for_parameters(self, names: Sequence[str]) -> Self:
        pairs = [name.split("_")[1:] for name in names if name.startswith("rho_") and name.count("_") == 2]
        return super().for_parameters([*(f"gamma_{column}" for pair in pairs for column in pair), *names])

    def correlation_name(self, first: str, second: str) -> str:
        return f"rho_{first}_{second}"

    def correlations(self, theta: Floats) -> Floats:
        """(rows, d, d)."""
        d = len(self.columns)
        matrices, (first, second) = np.tile(np.eye(d), (len(theta), 1, 1)), np.triu_indices(d, 1)
        matrices[:, first, second] = matrices[:, second, first] = theta[:, 1 + 2 * d :]
        return matrices

    def mixing(self, theta: Floats) -> Floats:
        return theta[:, 1 : 1 + len(self.columns), None] * _cholesky(self.correlations(theta))

    def sources(self, alpha: Floats, n: int, rng: np.random.Generator) -> Floats:
        return draw_isotropic(alpha, len(self.columns), n, rng)

    def source_block(self, alpha: Floats, n: int, bits: np.random.BitGenerator) -> Floats:
        return isotropic_block(alpha, len(self.columns), n, bits)

    def law_of_sum(self, alpha: Floats, factors: Floats) -> Floats:
        return np.column_stack([alpha, 0 * alpha, np.linalg.norm(factors, axis=1), 0 * alpha])

    def default_priors(self, data: Floats) -> Priors:
        return super().default_priors(data) | {
            name: {"dist": "uniform", "low": -1, "high": 1} for name in self._rhos
        }

    def constraint(self) -> Callable[[Floats], Mask] | None:
        return self._is_positive_definite

    def log_allowed_share(self, flat_ranges: Mapping[str, tuple[float, float]]) -> float | None:
        """The volume of the correlation matrices (Lewandowski, Kurowicka and Joe 2009), over the cube's."""
        if len(self.columns) > 2 and any(flat_ranges.get(name) != (-1, 1) for name in self._rhos):
            return None
        return sum(
            k * (math.lgamma((k + 1) / 2) - math.lgamma(k / 2 + 1) + math.log(math.pi / 4) / 2)
            for k in range(1, len(self.columns))
        )

    def features(self, observed: Floats, *, invariant: bool) -> Features:
        return Scores(self, self.table(observed))

    def simulations(self, n: int, *, by_rank: bool = False) -> int:
        return max(len(self.parameters) * 1200, 18_000)

    def likelihood(self, observed: Floats) -> LogLikelihood:
        return partial(self._log_likelihood, self.table(observed))

    def guesses(self, observed: Floats, bounds: Floats, count: int, rng: np.random.Generator) -> Floats:
        (n, d), whitening = self.table(observed).shape, Whitening.of(self.table(observed))
        alpha, scale = (each.mean() for each in index_and_scale(whitening(self.table(observed))))
        root, error = scale * np.linalg.inv(whitening.matrix), _GUESS_ERROR / math.sqrt(n)
        roots = root @ (np.eye(d) + min(error, 0.3) * rng.standard_normal((count, d, d)))
        gammas, (first, second) = np.linalg.norm(roots, axis=2), np.triu_indices(d, 1)
        rhos = np.vecdot(roots[:, first], roots[:, second]) / gammas[:, first] / gammas[:, second]
        deltas = whitening.origin + 1.5 * error * rng.standard_normal((count, d)) @ root.T
        return np.column_stack([rng.normal(min(alpha, 2), 1.5 * error, count), gammas, deltas, rhos])

    @property
    def _rhos(self) -> list[str]:
        return [f"rho_{first}_{second}" for first, second in combinations(self.columns, 2)]

    def _is_positive_definite(self, theta: Floats) -> Mask:
        return _cholesky(self.correlations(theta))[:, -1, -1] > 0

    def _log_likelihood(self, table: Floats, theta: Floats) -> Floats:
        (n, d), origin, roots = table.shape, np.median(table, axis=0), self.mixing(theta)
        totals, valid = np.full(len(theta), -np.inf), np.flatnonzero(roots[:, -1, -1] > 0)
        durations = np.broadcast_to(self._durations(n), n)
        theta, roots = theta[valid], roots[valid]
        centred = np.vstack([table.T - np.outer(origin, durations), durations])
        inverses = np.linalg.inv(roots)
        maps = np.concatenate([inverses, inverses @ (origin - self.locations(theta))[:, :, None]], axis=2)
        sums = [np.empty(0)]
        for alpha, some in zip(in_blocks(theta[:, 0], 4 * n), in_blocks(maps, 4 * n), strict=True):
            z = (some.reshape(-1, d + 1) @ centred).reshape(-1, d, n)
            squares = np.einsum("ijk,ijk->ik", z, z)
            if self.measurement:
                squares /= durations ** (2 / alpha[:, None])
            sums.append(radial_logpdf(squares, alpha, d).sum(axis=1) - d / alpha * np.log(durations).sum())
        totals[valid] = np.concatenate(sums) - n * np.log(np.diagonal(roots, axis1=1, axis2=2)).sum(axis=1)
        return totals


class Scores(JointFeatures):
    """The likelihood's scores at the isotropic law f that suits the whitened radii best.

    They are the sums of ∂ log f / ∂α, and of w z and w zzᵀ for w = −f′(r) / (r f(r)). Simpler features do as
    well on data that the model fits, but on market returns they miss its scales by half a posterior sd.
    """

    def __init__(self, model: Elliptical, table: Floats) -> None:
        super().__init__(table)
        self._model, squares = model, np.exp(_LOG_SQUARES)
        alpha, variance = self._isotropic_fit()
        (logs,) = radial_logpdf(squares[None] / variance, np.array([alpha]), self.d)
        self._weights = (-2 * np.gradient(logs, _LOG_SQUARES) * (1 + self.d / squares)).astype(np.float32)
        alphas = np.minimum(alpha * np.array([0.8, 0.95, 1.05]), 1.995)
        logs = radial_logpdf(np.tile(np.minimum(squares, self.cut**2) / variance, (3, 1)), alphas, self.d)
        self._slopes = np.diff(logs, axis=0).astype(np.float32)

    def coordinates(self, theta: Floats) -> Floats:
        """With the log of the whitened scatter: in γ and ρ, many columns' curvature adds up to a bias."""
        roots = self.whitening.matrix @ self._model.mixing(theta)
        return np.hstack(
            [theta[:, :1], self._model.locations(theta), _logarithm(roots @ roots.swapaxes(1, 2))]
        )

    def describe(self, z: Floats, squares: Floats) -> Floats:
        """The table of weights holds w (r² + d), which levels off at both ends."""
        first, step = _LOG_SQUARES[:1].astype(np.float32), np.float32(_LOG_SQUARES[1] - _LOG_SQUARES[0])
        nodes = ((np.log(squares + np.float32(1e-9)) - first) / step + np.float32(0.5)).astype(np.intp)
        weighted = z * (self._weights.take(nodes, mode="clip") / (squares + np.float32(self.d)))[:, None]
        radial = [slopes.take(nodes, mode="clip").mean(axis=1) for slopes in self._slopes]
        moments = _logarithm(weighted @ z.swapaxes(1, 2) / z.shape[2])
        return np.column_stack([*radial, weighted.mean(axis=2), moments])

    def _isotropic_fit(self) -> tuple[float, float]:
        """α and γ², on a grid around a quick estimate."""
        alpha, scale = (each.mean() for each in index_and_scale(self.observed))
        alphas = np.clip(min(alpha, 1.9) + np.linspace(-0.15, 0.15, 11), 0.3, 1.97).repeat(11)
        variances = np.tile(scale * np.geomspace(0.9, 1.1, 11), 11)[:, None] ** 2
        squares = np.sum(self.observed[:, :: 1 + self.observed.shape[1] // 4000] ** 2, axis=0)
        logs = radial_logpdf(squares / variances, alphas, self.d) - self.d / 2 * np.log(variances)
        best = logs.mean(axis=1).argmax()
        return float(alphas[best]), float(variances[best, 0])


def _logarithm(matrices: Floats) -> Floats:
    """Of each positive definite matrix, as its upper triangle."""
    sizes, axes = np.linalg.eigh(np.nan_to_num(matrices))
    return (axes * np.log(sizes.clip(1e-30))[:, None] @ axes.swapaxes(1, 2))[
        :, *np.triu_indices(axes.shape[1])
    ]


def _cholesky(matrices: Floats) -> Floats:
    """Unlike numpy's, it gives NaN for a matrix that is not positive definite, and goes on."""
    roots = np.zeros_like(matrices)
    with np.errstate(invalid="ignore", divide="ignore"):
        for at in range(matrices.shape[1]):
            rest = matrices[:, at:, at] - np.vecdot(roots[:, at:, :at], roots[:, at : at + 1, :at])
            roots[:, at:, at] = rest / np.sqrt(rest[:, :1])
    return roots
