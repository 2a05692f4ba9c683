"""Split R-hat and effective sample sizes (Vehtari et al. 2021), for draws (chains, draws).

They agree with R's posterior and with arviz-stats, whose import alone takes longer than a whole run.
"""

import math

import numpy as np

from abcstable.arrays import Floats
from abcstable.diagnostics.within_chain import autocovariance


def halves(draws: Floats) -> Floats:
    half = draws.shape[1] // 2
    return np.vstack([draws[:, :half], draws[:, -half:]])


def midranks(values: Floats) -> Floats:
    """From ½ to n − ½; equal values share one."""
    _, index, counts = np.unique(values, return_inverse=True, return_counts=True)
    return (np.cumsum(counts) - counts / 2)[index].reshape(values.shape)


def normal_scores(draws: Floats) -> Floats:
    from scipy.special import ndtri

    return ndtri((midranks(draws) + 1 / 8) / (draws.size + 1 / 4))


def rhat(draws: Floats) -> float:
    within, length = draws.var(axis=1, ddof=1).mean(), draws.shape[1]
    with np.errstate(all="ignore"):
        return float(np.sqrt((length - 1) / length + draws.mean(axis=1).var(ddof=1) / within))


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
