"""What the values show of how they were measured, as the keys of a config's `data`."""

from collections.abc import Collection, Sequence
from typing import Any

import numpy as np

from abcstable.arrays import Floats
from abcstable.data.measured.grid import grid_width, piles
from abcstable.data.measured.robust import residual_spread
from abcstable.data.measured.timing import skipped_rows, timing_of, usual_step
from abcstable.data.observations import Observations
from abcstable.data.options import FOUND, FileOptions, censoring_values
from abcstable.data.source import Source
from abcstable.data.values.numbers import is_isolated

# A grid matters once it is about as coarse as the sampling error of a quantile, which falls as 1 / √n; but
# never below a fiftieth of the half-IQR. Both were tuned on the benchmark `found`.
_COARSE, _FINEST = 1.5, 0.02
TIES = 0.02  # Repeats of one value that are a larger share of the data bend a fit.
# One cell of a grid holds at most about this times its width in half-IQRs, for α from 0.5. A value that is
# more common than that, as under a currency's peg, has another cause.
_FULLEST_CELL = 1.0
_MOST_SKIPPED = 5  # for each row that is there; a filter would spend too long on more


def found_in(
    series: Sequence[Observations],
    options: FileOptions,
    honours: Collection[str],
    *,
    has_memory: bool = False,
) -> list[dict[str, Any]]:
    """For each series of one file, the keys that were left out, that the model takes, and that it needs.

    Their timing is judged on all of them together, and so is a limit, which a short one may touch only once.
    """
    keys = [key for key in FOUND if key in honours and getattr(options, key) is None]
    keys = [key for key in keys if not options.replace(**{key: True}).clash]
    common = _timing(series, options, has_memory) if {"durations", "season"} & {*keys} else {}
    limits = _limits(np.concatenate([each.values for each in series])) if "censored" in keys else []
    found = []
    for each in series:
        own = dict(common)
        if "censored" in keys:
            pairs = zip(_limits(each.values) if len(series) > 1 else limits, limits, strict=True)
            ends = tuple(shared if end is None else end for end, shared in pairs)
            own["censored"] = ends != (None, None) and ends
        if "rounded" in keys:
            own["rounded"] = _rounding(
                each, censoring_values(own.get("censored") or options.censored or (), each.limits)
            )
        found.append({key: own[key] for key in keys if own.get(key)})
    return found


def _timing(series: Sequence[Observations], options: FileOptions, has_memory: bool) -> dict[str, Any]:
    source = Source.joined([each.source for each in series]) if len(series) > 1 else series[0].source
    if source.times is None and source.steps is None and source.clock is None:
        return {}
    columns = np.concatenate([_standardised(each) for each in series]).T
    steps = source.steps
    if steps is not None and len(series) > 1:  # Each is on its own scale, and so must be on its own step.
        parts = [each.source.steps for each in series if each.source.steps is not None]
        steps = usual_step(steps) * np.concatenate([part / usual_step(part) for part in parts])
    timings = [timing_of(x, source.times, steps) for x in columns]
    durations = next((each.durations for each in timings if each.durations), False)
    if source.steps is not None and not source.steps.all():  # A change that took no time has no scale.
        durations = False
    if source.steps is None and has_memory and (skipped := skipped_rows(source)) is not None:
        durations = 0 < skipped.sum() <= _MOST_SKIPPED * skipped.size and "trading"
    return {"durations": durations, "season": len(columns) == 1 and timings[0].profile is not None}


def _standardised(series: Observations) -> Floats:
    """(rows, columns), so that series of different scales can be judged together."""
    table = series.values.reshape(-1, len(series.design.columns) if series.design else 1)
    sizes = table - np.median(table, axis=0)
    return sizes / (np.quantile(np.abs(sizes), 0.75, axis=0) + 1e-300)


def _limits(values: Floats) -> list[float | None]:
    """A pile that the other values do not lead up to is not where a tail was cut."""
    return [
        float(end) if count and not is_isolated(end, count, values[values != end]) else None
        for end, count in zip((values.min(), values.max()), piles(values), strict=True)
    ]


def _rounding(series: Observations, limits: Sequence[float]) -> float:
    """The width of a grid that is coarse enough to matter, and that explains the repeats; or else 0."""
    values, widths = series.values, series.source.widths
    inner = values[~np.isin(values, limits)]
    if inner.size < 2:
        return 0.0
    width = grid_width(inner) if widths is None else float(f"{np.median(widths):.3g}")
    if not width:
        return 0.0
    regressors = series.design.regressor_table if series.design else np.empty((values.size, 0))
    coarseness = width / (residual_spread(values, regressors) or width)
    repeats = np.unique(np.round(inner / width, 2) if widths is None else inner, return_counts=True)[1].max()
    share, has_ties = repeats / values.size, repeats > max(TIES * values.size + 1, 3)
    is_coarse = widths is None and coarseness > max(_COARSE / values.size**0.5, _FINEST)
    is_explained = share < _FULLEST_CELL * coarseness + 3 * (coarseness / values.size) ** 0.5
    return width if is_explained and (is_coarse or has_ties) else 0.0
