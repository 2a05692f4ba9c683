"""Split R-hat on ranks (Vehtari et al. 2021), for one parameter's draws (chains, draws)."""

import numpy as np

from abcstable.arrays import Floats
from abcstable.normal import normal_quantile


def rank_rhat(draws: Floats) -> float:
    """The larger of those for the draws and for their distances from the median."""
    split = halves(draws - np.median(draws))
    return float(np.fmax(_rhat(normal_scores(split)), _rhat(normal_scores(np.abs(split)))))


def halves(draws: Floats) -> Floats:
    half = draws.shape[1] // 2
    return np.vstack([draws[:, :half], draws[:, -half:]])


def midranks(values: Floats) -> Floats:
    """From ½ to n − ½; equal values share one."""
    _, index, counts = np.unique(values, return_inverse=True, return_counts=True)
    return (np.cumsum(counts) - counts / 2)[index].reshape(values.shape)


def normal_scores(draws: Floats) -> Floats:
    return normal_quantile((midranks(draws) + 1 / 8) / (draws.size + 1 / 4))


def _rhat(draws: Floats) -> float:
    within, length = draws.var(axis=1, ddof=1).mean(), draws.shape[1]
    with np.errstate(all="ignore"):
        return float(np.sqrt((length - 1) / length + draws.mean(axis=1).var(ddof=1) / within))
