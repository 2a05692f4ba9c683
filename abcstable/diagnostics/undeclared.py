"""What a fit was not told: curves in its inputs, uneven steps, a season, and tails of another shape.

The tails need checks of their own. A law can match the counts in every region and still be far out at the
99% point, since counts do not see how far the values beyond an edge go.
"""

import math

import numpy as np

from abcstable.arrays import Floats
from abcstable.checks import Check, judge
from abcstable.data.measured.timing import SEASON_RATIO, TRADING_POWER, Timing
from abcstable.inference.chains import midranks

_P_WARN = 0.005  # for all the inputs together

# The fit follows the data, so these chances are cautious. They were tuned on the benchmark `tail-checks`.
_LIGHT, _HEAVY = 0.03, 0.003
_SHORT = {"lower": 0.012, "upper": 0.012, "either": 0.04}  # The fit follows the farthest value most closely.
_TOP = 0.2  # the share of the values that make a tail
_FEWEST_VALUES = 50


# Is the location really straight in each input, and the scale free of it?


def inputs_check(residuals: Floats, regressors: dict[str, Floats]) -> Check:
    """By rank correlations, since the residuals may have no variance."""
    values, sizes = midranks(residuals), midranks(np.abs(residuals - np.median(residuals)))
    found = []
    for name, x in regressors.items():
        found.append((_sds(sizes, midranks(x)), f"The sizes of the residuals change with '{name}'"))
        if np.unique(x).size > 2:
            centred = (x - x.mean()) / x.std()
            bend = centred**2 - np.polyval(np.polyfit(centred, centred**2, 1), centred)
            found.append((_sds(values, bend), f"The residuals bend along '{name}'"))
    sds, what = max(found)
    p = min(len(found) * math.erfc(sds / math.sqrt(2)), 1)
    return judge(
        "fit-inputs",
        f"{what} by {sds:.1f} sds; as the worst of {len(found)}, p = {p:.2g} (warns below {_P_WARN}).",
        "The model has one scale, and a location that is straight in each input. What it misses poses as "
        "heavy tails. Add a column such as the input's square, take logs, or fit each label alone with "
        "--where.",
        warn=p < _P_WARN,
    )


def _sds(first: Floats, second: Floats) -> float:
    first, second = first - first.mean(), second - second.mean()
    return abs(float(first @ second / (first.std() * np.linalg.norm(second) + 1e-300)))


# Does the scale depend on a step's length or on the time of day, though the fit does not let it?


def spacing_check(timing: Timing, command: str) -> Check | None:
    power, error, uneven = timing.growth
    if not timing.growth.is_clear:
        return None
    message = (
        f"{uneven:,} steps are not of the usual length, and the changes grow with it, as its power "
        f"{power:.2f} ± {error:.2f} (warns if clearly above {TRADING_POWER}). Long steps then pose as heavy "
        f"tails. Give each change its own duration: {command}"
    )
    return Check("spacing", "warn", message)


def season_check(timing: Timing, times: np.ndarray | None, command: str) -> Check | None:
    if (profile := timing.profile) is None or times is None:
        return None
    wildest = np.datetime_as_string(times[profile.argmax()], "m")[-5:]
    ratio = profile.max() / np.quantile(profile, 0.1)
    message = (
        f"The scale follows the time of day: at {wildest} it is {ratio:.1f} "
        f"times that of the calmest hours (warns above {SEASON_RATIO}, if it recurs). That season poses as "
        f"heavy tails, and a forecast ignores the hour that it is for. Model it: {command}"
    )
    return Check("season", "warn", message)


# The shape and the end of each tail, ranked among data drawn from the fit.


def tail_checks(
    levels: Floats, quantiles: Floats, n: int, to_choose: str, to_truncate: str, to_temper: str = ""
) -> list[Check]:
    """`quantiles` (1 + replicates, levels) has the data's first. The last three are commands to print."""
    if n < _FEWEST_VALUES:
        return []
    distances = quantiles - quantiles[:, [np.searchsorted(levels, 0.5)]]
    sides = {"lower": (levels[::-1], -distances[:, ::-1]), "upper": (1 - levels, distances)}
    shapes = {name: _mean_log_excess(shares, x) for name, (shares, x) in sides.items()}
    ends = {"lower": -quantiles[:, 0], "upper": quantiles[:, -1], "either": np.abs(distances).max(axis=1)}
    return [_shape(shapes, to_choose), _end(ends, quantiles, to_choose, to_truncate, to_temper)]


def _mean_log_excess(shares: Floats, distances: Floats) -> Floats:
    """Hill's statistic, by the trapezoid rule over the stored quantiles. `shares` fall to zero."""
    top = shares <= _TOP + 1e-9
    logs = np.log(np.maximum(distances[:, top], 1e-300))
    return -np.trapezoid(logs - logs[:, :1], shares[top]) / shares[top][0]


def _chance_below(values: Floats) -> float:
    """The share of the replicates that are as small as the data; ties count against an alarm."""
    return (np.sum(values[1:] <= values[0] + 1e-9 * np.abs(values[0])) + 0.5) / values.size


def _shape(shapes: dict[str, Floats], to_choose: str) -> Check:
    found = [
        (_chance_below(sign * values) / limit, limit, side, word)
        for side, values in shapes.items()
        for sign, limit, word in ((1, _LIGHT, "lighter"), (-1, _HEAVY, "heavier"))
    ]
    ratio, limit, side, word = min(found)
    low, high = np.quantile(shapes[side][1:], [0.025, 0.975])
    return judge(
        "tail-shape",
        f"The mean log excess of the {side} fifth of the values is {shapes[side][0]:.2f}; in data drawn from "
        f"the fit, it is {low:.2f} to {high:.2f} (p = {ratio * limit:.2g}; warns below {limit}).",
        f"The data's {side} tail is {word} than the model's, so its far quantiles and shortfalls may be "
        f"wrong several times over. Compare other laws: {to_choose}",
        warn=ratio < 1,
    )


def _end(
    ends: dict[str, Floats], quantiles: Floats, to_choose: str, to_truncate: str, to_temper: str
) -> Check:
    side = min(ends, key=lambda side: _chance_below(ends[side]) / _SHORT[side])
    p = _chance_below(ends[side])
    tempering = to_temper and f"Real tails often fall off, so first let them: {to_temper}. "
    least, most = quantiles[0, [0, -1]]
    usual = np.median(quantiles[1:, [0, -1]], axis=0)
    return judge(
        "tail-end",
        f"The data run from {least:.4g} to {most:.4g}; data drawn from the fit usually run from "
        f"{usual[0]:.4g} to {usual[1]:.4g} (p = {p:.2g} for so short a tail; warns below {_SHORT[side]}).",
        f"The fit expects values farther out {'' if side == 'either' else f'in the {side} tail '}than are "
        f"ever seen, so its risk figures are too large. {tempering}If values beyond a limit cannot be "
        f"seen, give the true limits, or null for none: {to_truncate}. "
        f"Otherwise compare other laws: {to_choose}",
        warn=p < _SHORT[side],
    )
