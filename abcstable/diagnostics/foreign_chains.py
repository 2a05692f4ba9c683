"""Chains from another sampler, whose columns may hold more than parameters."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np

from abcstable.arrays import Floats
from abcstable.checks import Check, judge
from abcstable.errors import InputError

_MAX_NAMED = 10
_ROUNDING = 1e-15  # the diagonal of a correlation matrix is 1 only to within this
_MANY_MOVES = 20  # with fewer, a rare event may just not have come up in another chain


class Quantities(NamedTuple):
    assessed: dict[str, Floats]  # each (chains, draws)
    constant: list[str]
    not_finite: list[str]

    @classmethod
    def of(cls, draws: Mapping[str, Floats]) -> "Quantities":
        finite = {name: values for name, values in draws.items() if np.isfinite(values).all()}
        if not finite:
            raise InputError(
                f"No quantity is finite in every draw ({_listed(draws)}). Mend the model, and sample again."
            )
        varying = {
            name: values for name, values in finite.items() if np.ptp(values) > _ROUNDING * abs(values).max()
        }
        assessed = varying or finite  # if nothing varies the sampler never moved, which must fail
        return cls(
            assessed,
            [name for name in finite if name not in assessed],
            [name for name in draws if name not in finite],
        )

    @property
    def notes(self) -> list[str]:
        constant = (
            f"Constant in every draw of every chain, and so not assessed: {_listed(self.constant)}. "
            "If the sampler should move it, it is stuck."
        )
        return [constant] * bool(self.constant)

    @property
    def checks(self) -> list[Check]:
        found = []
        if stuck := [name for name, values in self.assessed.items() if _is_stuck(values)]:
            seen = f"Some chains move in {_listed(stuck)}, and some never do (any such chain fails)."
            found.append(Check("stuck", "fail", f"{seen} Those miss the posterior. Start them elsewhere."))
        if self.not_finite:
            seen = f"Some draws are NaN or infinite for {_listed(self.not_finite)} (any such draw warns)."
            advice = "These were not assessed. If you use them, mend their formulas in the model."
            found.append(Check("not-finite", "warn", f"{seen} {advice}"))
        return found


def divergence_check(divergent: np.ndarray) -> Check:
    count = int(divergent.sum())
    return judge(
        "divergences",
        f"{count:,} of {divergent.size:,} draws are divergent (any warns; more than 1% fails).",
        "The sampler could not follow part of the posterior, so the result may be biased. Raise adapt_delta, "
        "or reparameterize the model.",
        fail=100 * count > divergent.size,
        warn=count > 0,
    )


def _is_stuck(values: Floats) -> bool:
    moves = np.count_nonzero(np.diff(values, axis=1), axis=1)
    return bool(moves.min() == 0 and moves.max() >= _MANY_MOVES)


def _listed(names: Iterable[str]) -> str:
    names = list(names)
    more = len(names) - _MAX_NAMED
    return ", ".join(names[:_MAX_NAMED]) + f" and {more:,} more" * (more > 0)
