"""Every simulation so far, with the density that they were drawn from.

Rounds with proposals qₖ and sizes nₖ are one sample from Σ nₖ qₖ (Owen and Zhou 2000). Weighted by
q / Σ nₖ qₖ they stand for the latest proposal q, and no weight exceeds that of the latest round's own rows.
"""

from typing import NamedTuple

import numpy as np

from abcstable.arrays import Floats, Mask
from abcstable.inference.pooled.mixture import Mixture
from abcstable.inference.pooled.space import Space
from abcstable.inference.problem import Problem


class Pool(NamedTuple):
    reals: Floats = np.empty((0, 0))
    features: Floats = np.empty((0, 0), np.float32)  # not finite where the simulation failed
    from_prior: int = 0
    proposals: Mixture = Mixture()  # of the other rows

    def grown(self, problem: Problem, proposal: Mixture, count: int, rng: np.random.Generator) -> "Pool":
        space, (kind, observed) = Space(problem.prior), problem.features(invariant=False)
        reals, tries = space.draw(proposal, count, rng)
        with np.errstate(all="ignore"):
            # Less the observed ones, so that float32 keeps the digits that matter.
            features = (problem.summaries(space.theta(reals), kind) - observed).astype(np.float32)
        pool = (
            self._replace(proposals=self.proposals.plus(proposal.times(tries * len(reals))))
            if proposal.masses.size
            else self._replace(from_prior=self.from_prior + len(reals))
        )
        if len(self.reals):
            reals, features = np.vstack([self.reals, reals]), np.vstack([self.features, features])
        return pool._replace(reals=reals, features=features)

    @property
    def size(self) -> int:
        return len(self.reals)

    @property
    def succeeded(self) -> Mask:
        return np.isfinite(self.features).sum(axis=1) == self.features.shape[1]

    def log_intensity(self, reals: Floats, log_prior: Floats) -> Floats:
        """log Σ nₖ qₖ."""
        return np.logaddexp(np.log(self.from_prior + 1e-300) + log_prior, self.proposals.log_density(reals))
