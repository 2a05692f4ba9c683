"""Are a quantile's exceedances as many as they should be (Kupiec 1995), and apart (Christoffersen 1998)?"""

import math
from typing import NamedTuple

import numpy as np

from abcstable.arrays import Floats, Mask
from abcstable.checks import Check, judge
from abcstable.forecast.levels import Level

_P_WARN, _P_FAIL = 0.05, 0.01
_FEW = 2


class Exceedances(NamedTuple):
    expected: float
    observed: int
    coverage_p: float
    independence_p: float

    @classmethod
    def of(cls, beyond: Mask, p: float) -> "Exceedances":
        """The count is tested by its exact binomial law: χ² fails a true model up to four times too often."""
        from scipy.stats import binomtest

        count = int(beyond.sum())
        pairs = np.bincount(2 * beyond[:-1] + beyond[1:], minlength=4).reshape(2, 2)
        unrelated = np.outer(pairs.sum(axis=1), pairs.sum(axis=0)) / max(pairs.sum(), 1)
        coverage = float(binomtest(count, beyond.size, p).pvalue)
        return cls(round(beyond.size * p, 12), count, coverage, _likelihood_ratio_p(pairs, unrelated))

    def checks(self, level: Level, *, scale_moves: bool = False) -> list[Check]:
        """`scale_moves` says that the model already follows calm and wild spells."""
        thresholds = f"(warns below {_P_WARN}, fails below {_P_FAIL})"
        few = self.expected < _FEW
        if few and self.coverage_p >= _P_WARN:
            advice = "So few cannot test the quantile. Raise --last, or take a level nearer the middle."
        elif self.observed > self.expected:
            advice = "The model understates the risk. `abcstable choose` may find a better one."
        else:
            advice = "The model overstates the risk. `abcstable choose` may find a better one."
        remedy = (
            "The model's scale follows them, but too slowly here. Refit more often, with --refit, or fit "
            "a shorter period."
            if scale_moves
            else "Use a volatility model, or a shorter period."
        )
        return [
            judge(
                f"coverage-{level.key}",
                f"{self.observed:,} of the values fell {level.beyond} the {level.percent} quantile, where "
                f"{self.expected:.3g} are expected: p = {self.coverage_p:.2g} {thresholds}.",
                advice,
                fail=self.coverage_p < _P_FAIL,
                warn=self.coverage_p < _P_WARN or few,
            ),
            judge(
                f"independence-{level.key}",
                f"The test for runs of exceedances gives p = {self.independence_p:.2g} {thresholds}.",
                f"The quantile does not keep up with calm and wild spells. {remedy}",
                fail=self.independence_p < _P_FAIL,
                warn=self.independence_p < _P_WARN,
            ),
        ]


def _likelihood_ratio_p(counts: np.ndarray, expected: Floats) -> float:
    """With one degree of freedom."""
    seen = counts > 0
    return math.erfc(math.sqrt(max(counts[seen] @ np.log(counts[seen] / expected[seen]), 0)))
