"""The options and the sampling phase that `mcmc` and `likelihood` share."""

from typing import Self

import numpy as np
from pydantic import Field, model_validator

from abcstable import limits
from abcstable.algorithms.base import Algorithm, Info
from abcstable.inference.chains import Chains, Path, ProposalName, Target, advance

WINDOWS = 12  # of warm-up; the proposal is tuned after each
_ITERATIONS_PER_STEP = 200


class Metropolis(Algorithm):
    chains: int = Field(4, ge=1, le=10_000, description="chains, advanced as one batch")
    draws: int = Field(2500, ge=10, description="draws kept from each chain")
    thin: int = Field(1, ge=1, le=100_000, description="iterations for each kept draw")
    max_thin: int | None = Field(
        None,
        ge=1,
        le=100_000,
        description="thin may grow to this while chains mix badly, unless the run is sized",
    )
    warmup: int | None = Field(
        None, ge=2 * WINDOWS, le=10**6, description="iterations of tuning, then discarded"
    )
    proposal: ProposalName = Field(
        "mixed", description="gaussian, uniform, independent, gibbs, or mixed (independent and gaussian)"
    )

    @model_validator(mode="after")
    def _fits_in_memory(self) -> Self:
        if self.chains * self.draws > limits.CHAIN_DRAWS:
            raise ValueError(f"chains × draws may be at most {limits.CHAIN_DRAWS:,}; raise thin instead")
        return self

    @property
    def window(self) -> int:
        assert self.warmup is not None
        return self.warmup // WINDOWS

    def thin_limit(self, usual: int, budget: float) -> int | None:
        """A run whose length or budget was given stays that long."""
        sized = self.model_fields_set & {"draws", "thin"} or budget < np.inf
        return self.max_thin or (None if sized else usual)

    def warming(self, chains: Chains) -> bool:
        return chains.iteration < WINDOWS * self.window

    def progress(self, chains: Chains) -> float:
        return chains.iteration / (WINDOWS * self.window + self.draws * self.thin)

    def warm_up(self, chains: Chains, target: Target, rng: np.random.Generator) -> tuple[Chains, Path, float]:
        """One window, after which the proposal takes the shape of the draws."""
        thin = max(1, self.window // 100)
        moved, path, acceptance = advance(chains, target, self.proposal, self.window // thin, thin, rng)
        proposal = chains.proposal.learned_from(path.flat()[0][:, target.prior.free])
        return moved._replace(proposal=proposal, iteration=chains.iteration + self.window), path, acceptance

    def sample(
        self, chains: Chains, path: Path, target: Target, rng: np.random.Generator
    ) -> tuple[Chains, Path, Info]:
        """One block of kept draws. Nothing is tuned here, so the chains are Markov."""
        draws = min(
            max(1, _ITERATIONS_PER_STEP // self.thin, self.draws // 200), self.draws - len(path.theta)
        )
        chains, block, acceptance = advance(chains, target, self.proposal, draws, self.thin, rng)
        path = path.then(block)
        stop = f"every chain has {self.draws:,} draws" if len(path.theta) >= self.draws else ""
        return chains, path, Info(acceptance=acceptance, progress=self.progress(chains), stop=stop)
