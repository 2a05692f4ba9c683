"""From levels to the changes that are fitted, and what no model can be fitted to."""

import numpy as np

from abcstable import limits
from abcstable.arrays import Floats, Ints
from abcstable.data.values.date_columns import is_monotone
from abcstable.errors import InputError, TooLittleData

WHAT = {"none": "values", "diff": "differences"}  # any other transform gives what it is called


def transformed(
    values: Floats,
    transform: str,
    rows: Ints,
    groups: Ints | None = None,
    *,
    continuous: bool = True,
    least: int = limits.MIN_VALUES,
) -> Floats:
    """Apply the transform within each run of `groups`, and refuse what no model can be fitted to."""
    if (infinite := np.flatnonzero(~np.isfinite(values))).size:
        at = infinite[0]
        raise InputError(
            f"row {rows[at]}: the value is {values[at]}, which is not finite. Correct or remove it."
        )
    if transform in ("log-returns", "returns") and (values <= 0).any():
        at = np.argmax(values <= 0)
        remedy = "Correct or remove the row, or use the transform diff."
        if np.mean(values < 0) > 0.2:
            remedy = "These values look like returns already: leave the transform out."
        raise InputError(f"row {rows[at]}: {transform} need prices above zero, not {values[at]:g}. {remedy}")
    if transform == "log-returns":
        values = np.diff(np.log(values))
    elif transform != "none":
        values = np.diff(values) / (values[:-1] if transform == "returns" else 1)
    if groups is not None and transform != "none":
        values = values[np.diff(groups) == 0]

    if not least <= values.size <= limits.MAX_VALUES:
        raise (TooLittleData if values.size < least else InputError)(
            f"it gives {values.size:,} value{'s' if values.size != 1 else ''}, and a fit needs between "
            f"{least} and {limits.MAX_VALUES:,}. Check the column, or give another series."
        )
    lower, upper = np.quantile(values, [0.25, 0.75])
    if lower == upper and not continuous:  # counts may be mostly zero
        return values
    if lower == upper:
        raise TooLittleData(
            f"half or more of the values equal {lower:g}, so their interquartile range (IQR) is 0 and no "
            "continuous law fits. Check the column, or remove the period in which it does not move."
        )
    if not 1e-100 < upper - lower < 1e100:
        raise InputError(
            f"its interquartile range is {upper - lower:g}, outside 1e-100 to 1e100. Rescale the values."
        )
    return values


def warning_about(values: Floats, transform: str, *, independent: bool = True) -> str:
    if transform != "none" or values.size < limits.MIN_VALUES or is_monotone(values):
        return ""
    lower, upper = np.quantile(values, [0.25, 0.75])
    # Prices are positive, and move little from one row to the next beside their range.
    usual_step = np.quantile(np.abs(np.diff(values)), 0.75)
    if independent and values.min() > 0 and usual_step < (0.2 + 2 / values.size**0.5) * (upper - lower):
        return (
            "These values look like prices, not independent draws. To fit their "
            "returns, use --transform log-returns."
        )
    return ""
