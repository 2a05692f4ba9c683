"""Numbers that stand for a missing value, such as −999. Fitted, they pose as a heavy tail."""

from collections.abc import Sequence

import numpy as np

from abcstable.arrays import Floats, Ints
from abcstable.errors import InputError

_NINES = [float("9" * digits + end) for digits in range(2, 10) for end in ("", ".9", ".99", ".999", ".25")]
_OTHERS = [888, 8888, 7777, 88888, 32767, 32768, 65535, 2**31 - 1, 2**31, 1e20, 1e30, 1e35, 1e38, 9.96921e36]
_CODES = np.array([-9, -9.9, -9.99, *np.outer([-1, 1], [*_NINES, *_OTHERS]).ravel()])
# An instrument may have kept −99.99 in float32, which has seven digits.
_CODES = np.union1d(_CODES, [np.float32(x) for x in _CODES if float(str(np.float32(x))) == x])
_FENCE = 3  # A value is far out beyond so many interquartile ranges from the quartiles.
_BY_CHANCE = 0.005  # A value is a code only if the data would hit it so often less likely than this.
# A tail that is cut at a limit has, between there and half way back, over 0.4 of the count at the limit.
# That holds for α from 0.5. A code has fewer than this share.
_LEADING_UP = 0.25
_FEWEST_OTHERS = 5


def without_codes(values: Floats, codes: Sequence[float]) -> Floats:
    """With NaN for each, also where it has been through float32."""
    with np.errstate(over="ignore"):
        return (
            np.where(np.isin(values, [*codes, *np.array(codes, np.float32)]), np.nan, values)
            if codes
            else values
        )


def refuse_codes(
    values: Floats, rows: Ints, subject: str, *, continuous: bool, limits: Sequence[float | None] = ()
) -> None:
    """Among continuous values, any repeated extreme that the rest do not lead up to is a code too."""
    finite = values[np.isfinite(values)]
    if finite.size <= _FEWEST_OTHERS:
        return
    known = np.unique(finite[_CODES[np.searchsorted(_CODES[:-1], finite)] == finite]).tolist()
    ends = [x for x in (finite.min(), finite.max()) if continuous and np.sum(finite == x) > 2]
    if not (suspects := sorted({*known, *ends} - {*limits})):
        return
    others = np.sort(finite[~np.isin(finite, suspects)])
    counts = {x: int(np.sum(finite == x)) for x in suspects}
    codes = [x for x in suspects if _is_code(x, counts[x], others, is_known=x in known)]
    if codes:
        seen = " and ".join(
            f"{_plain(x):.10g} occurs {counts[x]:,} time{'s' if counts[x] > 1 else ''}" for x in codes
        )
        listed = ",".join(f"{_plain(x):.10g}" for x in codes)
        raise InputError(
            f"{subject}: {seen}, first in row {rows[np.isin(values, codes).argmax()]}, where the other "
            f"values run from {others[0]:.4g} to {others[-1]:.4g}. That looks like a code for a missing "
            f"value. To skip those cells, give 'data.missing=[{listed}]'; if they are real, "
            "'data.missing=[]'; if they are an instrument's limit, data.censored."
        )


def is_isolated(value: float, count: int, others: Floats, part: float = 0.25) -> bool:
    """Whether too few of the others lie even this part of the way out to it."""
    median = np.median(others)
    return bool(np.sum((others - median) / ((value - median) or np.inf) > part) < _LEADING_UP * count)


def _is_code(value: float, count: int, others: Floats, *, is_known: bool) -> bool:
    distinct, repeats = np.unique(others, return_counts=True)
    if others.size < _FEWEST_OTHERS or distinct.size < 2:
        return False
    chance = min(np.diff(distinct).min() / np.abs(distinct - value).min(), 1) ** (
        count if is_known else count - 1
    )
    lower, upper = np.quantile(others, [0.25, 0.75])
    is_far_out = not lower - _FENCE * (upper - lower) <= value <= upper + _FENCE * (upper - lower)
    stands_out = is_far_out and is_isolated(value, count, others, 0.5 if is_known else 0.25)
    if is_known and value < 0:  # It may be the only negative value, or a pile among the others.
        stands_out |= others[0] >= 0 or (others[0] < value and count > 5 * repeats.max())
    return bool(chance < _BY_CHANCE and stands_out)


def _plain(value: float) -> float:
    """As it was meant, if it has been through float32."""
    return float(str(np.float32(value))) if value % 1 and value == float(np.float32(value)) else value
