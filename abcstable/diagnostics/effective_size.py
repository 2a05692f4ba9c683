"""The effective sample size (Vehtari et al. 2021), for draws (chains, draws).

It agrees with R's posterior and with arviz-stats, whose import alone takes longer than a whole run.
"""

import math

import numpy as np

from abcstable.arrays import Floats
from abcstable.diagnostics.within_chain import autocovariance


def ess(draws: Floats) -> float:
    """Autocorrelations are summed in pairs while those stay positive, and made to fall (Geyer 1992)."""
    length = draws.shape[1]
    if not np.ptp(draws):
        return float(draws.size)
    covariance = np.mean([autocovariance(chain, length - 1) for chain in draws], axis=0)
    pooled = covariance[0] + draws.mean(axis=1).var(ddof=1)
    correlation = 1 - (covariance[0] * length / (length - 1) - covariance) / pooled
    correlation[0] = 1
    pairs = correlation[: max(length - 2, 2) // 2 * 2].reshape(-1, 2).sum(axis=1)
    end = int(np.argmax(np.append(pairs[:-1] <= 0, True)))
    time = 2 * np.minimum.accumulate(pairs[:end]).sum() - 1 + max(correlation[2 * end], 0)
    return float(draws.size / max(time, 1 / math.log10(draws.size)))
