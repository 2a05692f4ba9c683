"""Values that were rounded to a grid, and values that pile up at a limit."""

import numpy as np

from abcstable.arrays import Floats, Ints

_ON_GRID = 0.05  # of its width; a third that was saved as 0.33 lies so near its grid
_NOISE = 1e-9  # Values that differ by less, over their size, are one value that arithmetic has blurred.
_NEAR = 20  # Only gaps of up to so many widths can show a width that is known to a few digits.
# A tail that merely thins out has few values in its last cell. These two were tuned on the benchmark `found`.
_FULL_CELL, _OVER_THE_FALL = 10, 1.6
_SAMPLED = 20_000  # prices; a tick shows in far fewer


def grid_width(values: Floats) -> float:
    """Of the grid that the values lie on, or 0. It takes repeats to show one."""
    gaps = np.diff(np.sort(values))
    # A difference of two large levels, or of two kept in float32, is blurred far more than its size tells.
    blur = max(
        _NOISE * np.abs(np.median(values)), 1e-3 * np.quantile(gaps[gaps > 0], 0.9) if gaps.any() else 0
    )
    if (apart := gaps[gaps > blur]).size in (0, gaps.size):
        return 0.0
    width = np.median(apart[apart < 1.5 * np.quantile(apart, 0.1)])
    near = apart[apart < _NEAR * width]
    places = np.round(near / width)
    if np.quantile(np.abs(near / width - places), 0.9) > _ON_GRID or not places.all():
        return 0.0
    exact = near.sum() / places.sum()
    rounder = float(f"{exact:.3g}")
    return rounder if abs(rounder / exact - 1) < 1e-4 else float(f"{exact:.7g}")


def tick_widths(prices: Floats, transform: str) -> Floats | None:
    """For each return, the width that one tick of the price gives it."""
    if not transform.endswith("returns") or not (tick := grid_width(prices[:_SAMPLED])):
        return None
    return tick / prices[:-1]


def piles(values: Floats) -> tuple[int, int]:
    """How often the least and the greatest value occur, where far more often than their neighbours; or 0.

    A sensor that saturates repeats the extreme value alone, and rounding repeats its neighbours too.
    """
    if max(np.sum(values == values.min()), np.sum(values == values.max())) < 2:
        return 0, 0
    counts = np.unique(values, return_counts=True)[1]
    least = 2 if counts.size > 0.99 * values.size else 3
    return _pile(counts, least), _pile(counts[::-1], least)


def _pile(inwards: Ints, least: int) -> int:
    count = int(inwards[0])
    if count >= max(least, 2 * inwards[1:6].max(initial=0)):
        return count
    # On a coarse grid the neighbours are common too. Then the tail falls, and its last cell breaks the fall.
    falls = inwards.size > 3 and inwards[1] < inwards[2] < inwards[3]
    is_full = falls and count >= _FULL_CELL and count > _OVER_THE_FALL * inwards[1] ** 2 / inwards[2]
    return count if is_full and count > inwards[1] / 2 else 0
