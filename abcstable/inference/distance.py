"""Distances between statistics: each is the length of the difference after a linear map."""

from typing import Literal, TypeAlias

import numpy as np

from abcstable.arrays import Floats

DistanceName: TypeAlias = Literal["mahalanobis", "scaled", "euclidean"]

_MAD_PER_SD = 0.6745
_WINSOR_SDS = 4.0
_RIDGE = 0.01  # on the correlation matrix; it keeps all-but-constant directions from dominating


def whitening(name: DistanceName, statistics: Floats) -> Floats:
    """The (k, k) map for one distance, from statistics (datasets, k) simulated at one θ."""
    if name == "euclidean":
        return np.eye(statistics.shape[1])
    centred = statistics - np.median(statistics, axis=0)
    scale = np.median(np.abs(centred), axis=0) / _MAD_PER_SD
    scale = np.where(scale > 0, scale, statistics.std(axis=0))  # mostly at one value
    scale = np.where(scale > 0, scale, 1.0)  # always at one value
    if name == "scaled":
        return np.diag(1 / scale)
    bounded = np.clip(centred / scale, -_WINSOR_SDS, _WINSOR_SDS)
    return inverse_root(np.atleast_2d(np.cov(bounded, rowvar=False)), _RIDGE) / scale[:, None]


def root(covariance: Floats) -> Floats:
    """The lower Cholesky factor, with a jitter that does not depend on the units."""
    return np.linalg.cholesky(covariance + np.diag(1e-9 * np.diag(covariance) + 1e-300))


def inverse_root(covariance: Floats, ridge: float) -> Floats:
    """A matrix A such that rows @ A are uncorrelated, with unit variance."""
    return np.linalg.inv(np.linalg.cholesky(covariance + ridge * np.eye(len(covariance)))).T


def whitener(covariance: Floats) -> Floats:
    """The same for a covariance in any units, even one that is singular."""
    covariance = np.atleast_2d(covariance)
    spread = np.sqrt(np.diag(covariance))
    spread = np.where(spread > 0, spread, 1)
    return inverse_root(covariance / spread / spread[:, None], 1e-9) / spread[:, None]


def length(deviations: Floats) -> Floats:
    """Euclidean length along the last axis; infinite where the statistic was not finite."""
    with np.errstate(over="ignore", invalid="ignore"):
        squares = np.einsum("...k,...k->...", deviations, deviations)
    return np.sqrt(np.where(np.isnan(squares), np.inf, squares))
