"""How many simulations each round of `auto` gets. `LocalRounds` may then shrink its last one."""

from typing import NamedTuple

import numpy as np

from abcstable.inference.sampling import MOST_FOR_NETWORKS
from abcstable.models.base import Model


class Settings(NamedTuple):
    """They were tuned on the benchmarks `accuracy` and `public`."""

    least_last_round: int = 300
    least_budget: int = 450  # This pays for such a round and one pilot.
    with_a_budget: int = 50_000  # A model with no scale and location may spend this much on its last round.
    budget_shares: tuple[float, float] = (0.5, 0.6)  # The last round's share; the second for an affine model.
    last_over_pilot: int = 12  # A pilot is so many times smaller than the last round.
    last_over_vast_pilot: int = 4  # This takes its place for many parameters. It was tuned on `wide`.
    pilot_limits: tuple[int, int] = (500, 4000)  # Its size is kept within these limits.
    most_pilots: int = 30
    doubled_from: int = 6  # With room for so many pooled pilots, the first gets the simulations of two.
    ahead: float = 0.35  # This share of a pooled last round is spent first, as an extra pilot.
    most_ahead: int = 3  # That is repeated while it moves the proposal, up to so many times.
    cap: int = 8  # With no budget, a run goes on to at most so many times the simulations of a last round.
    least_room: float = 1.5  # It goes on only while so many times those are left.
    reusing_pilots: int = 8  # From earlier simulations, there are at most so many pilots.
    pilot_progress: tuple[float, float] = (0.07, 0.5)  # The progress bar gives this to a pilot, and to all.


SETTINGS = Settings()


class Spending(NamedTuple):
    """Of the pooled rounds so far."""

    simulations: int = 0
    ahead: int = 0  # how many parts of the last round have been spent as extra pilots
    left: int = 0  # of the last round, once any has
    is_last: bool = False


class Sizes(NamedTuple):
    last_round: int
    pilots: int = SETTINGS.most_pilots  # at most
    may_shrink: bool = False  # the last round is the model's default, which the pilots may cut
    cap: int = 0  # the most simulations in all, if the run may go on after its last round
    parameters: int = 0

    @classmethod
    def of(
        cls, model: Model, n: int, budget: float, last_round: int | None, pilots: int | None, *, by_rank: bool
    ) -> "Sizes":
        """A size that the user gave is obeyed. The others follow from the model and the budget."""
        wanted, is_affine = model.simulations(n, by_rank=by_rank), model.is_equivariant
        if not is_affine and budget < np.inf:
            wanted = max(wanted, SETTINGS.with_a_budget)
        affordable = max(SETTINGS.least_last_round, SETTINGS.budget_shares[is_affine] * budget)
        sizes = cls(last_round or int(min(wanted, affordable)), parameters=len(model.parameters))
        room = (budget - sizes.last_round) / sizes.pilot
        pilots = pilots or int(min(room, sizes.pilots) if room >= 1 else sizes.pilots)
        may_shrink = by_rank and is_affine and not last_round and sizes.last_round == wanted
        return sizes._replace(pilots=pilots, may_shrink=may_shrink)

    @property
    def pilot(self) -> int:
        least, most = SETTINGS.pilot_limits
        if self.parameters > MOST_FOR_NETWORKS:  # Then a round's rows are of little use to the next.
            return self.last_round // SETTINGS.last_over_vast_pilot
        return int(np.clip(self.last_round / SETTINGS.last_over_pilot, min(least, self.last_round / 2), most))

    def within(self, simulations: float) -> "Sizes":
        """With no more pilots than so many simulations can pay for, beside a last round."""
        return self._replace(pilots=int(min(self.pilots, (simulations - self.last_round) / self.pilot)))

    def after(self, spent: Spending, *, has_settled: bool) -> Spending:
        """The spending with one more pooled round. The last gets what pilots leave, up to its own size."""
        room, left = self.pilots * self.pilot, spent.left
        if spent.ahead and (has_settled or spent.ahead == SETTINGS.most_ahead):
            return Spending(spent.simulations + left, spent.ahead, 0, is_last=True)
        if not (spent.ahead or has_settled) and spent.simulations + self.pilot <= room:
            is_doubled = not spent.simulations and self.pilots >= SETTINGS.doubled_from
            return spent._replace(simulations=spent.simulations + self.pilot * (1 + is_doubled))
        unspent = min(room, self.last_round) - spent.simulations
        left = left or self.last_round + max(unspent, 0)
        count = int(np.ceil(SETTINGS.ahead * left))
        return Spending(spent.simulations + count, spent.ahead + 1, left - count)


def progress_after(pilots: int) -> float:
    each, most = SETTINGS.pilot_progress
    return min(each * pilots, most)
