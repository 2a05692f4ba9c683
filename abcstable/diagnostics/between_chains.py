"""Do the chains agree? Draws are one parameter's, shape (chains, draws), unless said otherwise."""

import numpy as np

from abcstable.arrays import Floats, Ints
from abcstable.diagnostics.effective_size import ess
from abcstable.inference.chains.rhat import halves, normal_scores, rank_rhat


def mixing(draws: Floats) -> dict[str, float]:
    """Rank-normalised R-hat, bulk and tail ESS, and the mean's error (Vehtari et al. 2021)."""
    if draws.shape[1] < 8 or not np.ptp(draws, axis=1).any():
        # The formulas would give chains that never moved their full ESS.
        return {"rhat": np.nan, "ess_bulk": np.nan, "ess_tail": np.nan, "mcse_mean": np.nan}
    split = halves(draws - np.median(draws))
    tails = (halves(1.0 * (draws <= end)) for end in np.quantile(draws, [0.05, 0.95]))
    return {
        "rhat": rank_rhat(draws),
        "ess_bulk": ess(normal_scores(split)),
        "ess_tail": min(map(ess, tails)),
        "mcse_mean": float(draws.std(ddof=1) / np.sqrt(ess(split / draws.std()))),
    }


def psrf(draws: Floats) -> float:
    """Gelman and Rubin's (1992) factor, with Brooks and Gelman's correction for degrees of freedom."""
    chains, length = draws.shape
    if chains < 2 or length < 2:
        return np.nan
    means, variances = draws.mean(axis=1) - draws.mean(), draws.var(axis=1, ddof=1)
    within, between = variances.mean(), length * means.var(ddof=1)
    inflation = 1 + 1 / chains
    pooled = ((length - 1) * within + inflation * between) / length
    pooled_variance = (
        (length - 1) ** 2 * variances.var(ddof=1) / chains
        + inflation**2 * 2 * between**2 / (chains - 1)
        + 2 * (length - 1) * inflation * length / chains * np.cov(variances, means**2)[0, 1]
    ) / length**2
    with np.errstate(all="ignore"):
        degrees = 2 * pooled**2 / pooled_variance
        return float(np.sqrt((1 + 2 / (degrees + 1)) * pooled / within))


def multivariate_psrf(draws: Floats) -> float:
    """Brooks and Gelman (1998), for draws of shape (chains, draws, parameters)."""
    chains, length, _ = draws.shape
    if chains < 2 or length < 2 or not np.ptp(draws, axis=1).any(axis=0).all():
        return np.nan
    unit = draws / draws.std(axis=(0, 1))
    within = np.mean([np.atleast_2d(np.cov(chain, rowvar=False)) for chain in unit], axis=0)
    between = np.atleast_2d(np.cov(unit.mean(axis=1), rowvar=False))
    largest = np.linalg.eigvals(np.linalg.pinv(within, rcond=1e-10) @ between).real.max()
    return float(np.sqrt((length - 1) / length + (1 + 1 / chains) * largest))


def psrf_course(draws: Floats, points: int = 30) -> tuple[Ints, Floats]:
    """The PSRF of the first t draws, for growing t."""
    ends = np.unique(np.linspace(min(20, draws.shape[1]), draws.shape[1], points).astype(int))
    return ends, np.array([psrf(draws[:, :end]) for end in ends])


def distance_course(draws: Floats, reference: Floats, windows: int = 20) -> tuple[Ints, Floats]:
    """Wasserstein distance, in reference sds, from each window of iterations to a reference sample."""
    levels = (np.arange(200) + 0.5) / 200
    target = np.quantile(reference, levels)
    parts = np.array_split(draws, min(windows, draws.shape[1]), axis=1)
    distances = np.array([np.abs(np.quantile(part, levels) - target).mean() for part in parts])
    with np.errstate(all="ignore"):
        return np.cumsum([part.shape[1] for part in parts]), distances / reference.std()
