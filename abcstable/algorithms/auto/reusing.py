"""The pooled rounds when they start from earlier simulations. Each round adds only the rows that it lacks."""

import math
from dataclasses import replace

import numpy as np

from abcstable.algorithms.auto.pooled import Planned, PooledRounds, PooledState
from abcstable.algorithms.auto.sizes import SETTINGS, Spending
from abcstable.checks import judge
from abcstable.errors import NoPosterior
from abcstable.inference.pooled.rounds import RoundsState
from abcstable.inference.posterior import Posterior

# Effective rows. With fewer than the first, nothing can be fitted. A new run's least budget gives the last.
_FEWEST, _TOO_FEW, _FEW = 40, 150, 300
_CAUSE = "The prior or the data reach beyond the old simulations, and the budget leaves too few to add there"
_REMEDY = "Raise budget.simulations, or remove it"


class ReusingRounds(PooledRounds):
    def _first_planned(self, state: PooledState, rng: np.random.Generator) -> Planned:
        assert self._problem.earlier
        rounds, spent, _ = state
        if not rounds.pilots:
            rounds = RoundsState(extension=self._problem.earlier.extension)
        supply, size = self._rounds.supply(rounds, rng), self._sizes.last_round
        left = max(self._problem.simulator.meter.simulations_left, 0)
        # A budget asks for more simulations, and so it is spent, as it would be without earlier ones.
        # `spent.left` is set once a part of the last round has gone ahead as one more pilot.
        total = supply.lacking(size) if left == math.inf else int(min(spent.left or 2 * size, left))
        if spent.ahead:
            count, spent = total, spent._replace(is_last=True)
        elif rounds.proposal.has_settled or rounds.pilots >= SETTINGS.reusing_pilots:
            count = int(SETTINGS.ahead * total)
            spent = Spending(ahead=1, left=total - count)
        else:
            count = int(min(supply.lacking(SETTINGS.pilot_limits[0]), SETTINGS.ahead * left))
        if (count := max(count, supply.lacking(_FEWEST))) > left:
            raise NoPosterior(f"No posterior. {_CAUSE}. {_REMEDY}.")
        return Planned(rounds, spent, count)

    def posterior(self, state: PooledState) -> Posterior | None:
        if not (posterior := super().posterior(state)):
            return None
        rows = self._rounds.supply(state.rounds, np.random.default_rng(0)).rows()
        check = judge(
            "reuse",
            f"The old and new simulations are worth {rows:,.0f} from around the posterior (warns below "
            f"{_FEW}, fails below {_TOO_FEW}).",
            f"{_CAUSE}, so the posterior may be cut off or too wide. {_REMEDY}.",
            warn=rows < _FEW,
            fail=rows < _TOO_FEW,
        )
        return replace(posterior, checks=(*posterior.checks, check))
