"""Rows that come twice, as when two downloads overlap. Each would add a return of zero."""

import numpy as np

from abcstable.arrays import Floats, Ints, Mask
from abcstable.errors import InputError

_ROUNDING, _NEGLIGIBLE = 1e-3, 0.05  # of the value, and of its usual move


def copied_rows(values: Floats, stamps: np.ndarray, groups: Ints, rows: Ints) -> Mask:
    """The rows that repeat an earlier one's time and, but for rounding, its value.

    Trades within one second may share a price too. So the times must otherwise be evenly spaced, and
    nearly all the rows of one time must agree, as those of different times seldom do.
    """
    copied = np.zeros(values.size, bool)
    if np.all(np.diff(stamps) > 0) or np.all(np.diff(stamps) < 0) or not np.isfinite(values).all():
        return copied
    order = np.lexsort((stamps, groups))
    steps, moves = np.diff(stamps[order]), np.abs(np.diff(values[order]))
    within = np.diff(groups[order]) == 0
    tied, apart = within & (steps == 0), within & (steps != 0)
    if not tied.any() or np.count_nonzero(moves[apart]) < 5:
        return copied
    usual_move, usual_step = np.median(moves[apart & (moves > 0)]), np.median(steps[apart])
    agree = moves <= np.minimum(_ROUNDING * np.abs(values[order][1:]), _NEGLIGIBLE * usual_move)
    is_even = np.mean(np.abs(steps[apart] - usual_step) <= 0.15 * usual_step) > 0.6
    if not (is_even and agree[tied].mean() >= 0.8 and agree[apart].mean() < 0.3):
        return copied
    for at in np.flatnonzero(tied & ~agree)[:1]:
        first, second = order[at : at + 2]
        raise InputError(
            f"some rows come twice, but rows {rows[first]} and {rows[second]} give one time two values, "
            f"{values[first]:g} and {values[second]:g}. Remove the wrong one."
        )
    copied[order[1:][tied]] = True
    return copied
