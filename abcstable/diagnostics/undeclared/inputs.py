"""Is the location really straight in each input, and the scale free of it?"""

import math

import numpy as np

from abcstable.arrays import Floats
from abcstable.checks import Check, judge
from abcstable.inference.chains.rhat import midranks

_P_WARN = 0.005  # for all the inputs together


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
