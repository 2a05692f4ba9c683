"""Metropolis-Hastings proposals, shaped by a covariance that warm-up learns."""

from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from abcstable.arrays import Floats, Reals
from abcstable.inference.distance import root

ProposalName: TypeAlias = Literal["gaussian", "uniform", "independent", "gibbs", "mixed"]

_WALK_SCALE = 2.38  # optimal for a normal target (Gelman, Roberts and Gilks 1996)
_INDEPENDENT_SHARE = 0.6  # of a mixed proposal; the rest is a Gaussian walk, which frees a stuck chain
_STUDENT_DEGREES = 5  # an independent proposal needs heavier tails than its target


class Proposal(NamedTuple):
    """Over the free parameters."""

    centre: Floats = np.empty(0)
    covariance: Floats = np.empty((0, 0))
    stride: float = 1.0  # multiplies a random walk's steps

    def learned_from(self, points: Floats) -> "Proposal":
        """Part of the old covariance stays, so chains that did not move cannot make it singular."""
        covariance = np.atleast_2d(np.cov(points - points[0], rowvar=False))
        if self.covariance.size:
            covariance = 0.8 * covariance + 0.2 * self.covariance
        return Proposal(points.mean(axis=0), covariance, self.stride)


class Mover:
    """Makes the proposals of one kind, for many chains at once."""

    def __init__(self, name: ProposalName, proposal: Proposal) -> None:
        self.name, self.centre, self.stride = name, proposal.centre, proposal.stride
        self.root = root(proposal.covariance)
        self.inverse_root = np.linalg.inv(self.root)

    def __call__(self, points: Floats, iteration: int, rng: np.random.Generator) -> tuple[Floats, Reals]:
        """Proposed points (chains, free), and log q(old | new) − log q(new | old)."""
        chains, size = points.shape
        if self.name == "independent" or (self.name == "mixed" and rng.random() < _INDEPENDENT_SHARE):
            spread = np.sqrt(_STUDENT_DEGREES / rng.chisquare(_STUDENT_DEGREES, (chains, 1)))
            proposed: Floats = self.centre + spread * rng.standard_normal(points.shape) @ self.root.T
            return proposed, self._log_student(points) - self._log_student(proposed)
        if self.name == "gibbs":
            column = iteration % size
            conditional_sd = 1 / np.linalg.norm(self.inverse_root[:, column])
            proposed = points.copy()
            proposed[:, column] += self.stride * _WALK_SCALE * conditional_sd * rng.standard_normal(chains)
            return proposed, 0.0
        if self.name == "uniform":
            steps = rng.uniform(-np.sqrt(3), np.sqrt(3), points.shape)
        else:
            steps = rng.standard_normal(points.shape)
        return points + self.stride * _WALK_SCALE / np.sqrt(size) * steps @ self.root.T, 0.0

    def _log_student(self, points: Floats) -> Floats:
        squares = np.sum(((points - self.centre) @ self.inverse_root.T) ** 2, axis=1)
        return -(_STUDENT_DEGREES + points.shape[1]) / 2 * np.log1p(squares / _STUDENT_DEGREES)
