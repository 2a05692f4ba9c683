"""A table of simulations: each one's θ and features, and the density that the θ were drawn from.

Rounds with proposals qₖ and sizes nₖ are one sample from Σ nₖ qₖ (Owen and Zhou 2000). Weighted by
q / Σ nₖ qₖ, the rows stand for any proposal q. For the latest round's q, the weights are bounded.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from abcstable.arrays import Floats, Ints, Mask
from abcstable.inference.sampling import NormalMixture, Parameters, Space

_ROWS_A_PAIR = 8

LogIntensity: TypeAlias = Callable[[Parameters], Floats]


class Simulations(NamedTuple):
    reals: Floats = np.empty((0, 0))  # θ, in the coordinates of a `Space`
    features: Floats = np.empty((0, 0))  # they are not finite where a simulation failed
    from_prior: int = 0  # how many rows were drawn from the prior
    proposals: NormalMixture = NormalMixture()  # those of the other rows, each times its number of draws

    def extended(
        self,
        space: Space,
        simulate: Callable[[Floats], Floats],
        proposal: NormalMixture,
        count: int,
        rng: np.random.Generator,
        *,
        with_twins: bool = False,
    ) -> "Simulations":
        """With `count` more rows. `simulate` gives the features of one data set for each row of θ.

        Twins are two rows that share their θ. Each is still a draw from the proposal.
        """
        reals, tries = space.draw(proposal, count, rng)
        pairs = min(count // _ROWS_A_PAIR, len(reals) // 2) if with_twins else 0
        reals[1 : 2 * pairs : 2] = reals[: 2 * pairs : 2]
        features = simulate(space.theta(reals))
        if not proposal.masses.size:
            return self.joined(Simulations(reals, features, len(reals)))
        return self.joined(Simulations(reals, features, 0, proposal.times(tries * len(reals))))

    def joined(self, later: "Simulations") -> "Simulations":
        if not (self.size and later.size):
            return later if later.size else self
        proposals = self.proposals.plus(later.proposals) if later.proposals.masses.size else self.proposals
        reals, features = np.vstack([self.reals, later.reals]), np.vstack([self.features, later.features])
        return Simulations(reals, features, self.from_prior + later.from_prior, proposals)

    @property
    def size(self) -> int:
        return len(self.reals)

    @property
    def twins(self) -> Ints:
        """The first row of each pair of which both succeeded."""
        is_repeat = np.all(self.reals[1:] == self.reals[:-1], axis=1)
        return np.flatnonzero(is_repeat & self.succeeded[1:] & self.succeeded[:-1])

    @property
    def succeeded(self) -> Mask:
        return np.asarray(np.isfinite(self.features).all(axis=1))

    def log_intensity(self, theta: Parameters, earlier: LogIntensity | None = None) -> Floats:
        """log Σ nₖ qₖ, the expected number of rows in a unit volume around each θ.

        `earlier` gives the same for any rows that were made before this run.
        """
        of_prior = np.log(self.from_prior + 1e-300) + theta.log_prior
        own = np.logaddexp(of_prior, self.proposals.log_density(theta.reals))
        return np.logaddexp(own, earlier(theta)) if earlier else own
