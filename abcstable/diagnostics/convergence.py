"""Have the chains settled, and do they agree? Draws are one parameter's: (draws,) or (chains, draws).

The effective sample size is that of Vehtari et al. (2021). It agrees with R's posterior and with
arviz-stats, whose import alone takes longer than a whole run.
"""

import math
from statistics import NormalDist

import numpy as np

from abcstable.arrays import Floats, Ints
from abcstable.inference.chains import halves, normal_scores, rank_rhat
from abcstable.summaries.series import levinson

# Has one chain settled? Its draws have shape (draws,). The definitions are those of R's coda.


def autocovariance(chain: Floats, lags: int) -> Floats:
    """At lags 0 … lags."""
    size = 2 ** math.ceil(math.log2(chain.size + lags + 1))
    return np.fft.irfft(np.abs(np.fft.rfft(chain - chain.mean(), size)) ** 2)[: lags + 1] / chain.size


def autocorrelation(chain: Floats, lags: int) -> Floats:
    covariance = autocovariance(chain, lags)
    return covariance / covariance[0] if np.ptp(chain) else np.ones(lags + 1)


def spectrum_at_zero(chain: Floats) -> float:
    """n times the variance of the mean, from the autoregression that AIC chooses (Levinson-Durbin)."""
    n = chain.size
    if n < 4 or not np.ptp(chain):
        return 0.0
    covariance = autocovariance(chain, min(n - 2, int(10 * math.log10(n))))
    partials = np.append(0, levinson(covariance[None] / covariance[0])[1][0])
    orders, variances = np.arange(partials.size), covariance[0] * np.cumprod(1 - partials**2)
    order = np.argmin(n * np.log(variances) + 2 * orders)
    # One less the sum of an autoregression's slopes is the product of one less each partial correlation.
    return float(variances[order] * n / (n - order - 1) / np.prod(1 - partials[: order + 1]) ** 2)


def geweke(chain: Floats, first: float = 0.1, last: float = 0.5) -> float:
    """z for the difference between the means of the chain's start and end (Geweke 1992)."""
    span = chain.size - 1
    early, late = chain[: math.ceil(first * span) + 1], chain[math.floor(span - last * span) :]
    variance = spectrum_at_zero(early) / early.size + spectrum_at_zero(late) / late.size
    return float((early.mean() - late.mean()) / math.sqrt(variance)) if variance else math.nan


def geweke_course(chain: Floats, points: int = 10) -> tuple[Ints, Floats]:
    """z after discarding more and more of the first half."""
    cuts = np.linspace(0, chain.size // 2, points).astype(int)
    return cuts, np.array([geweke(chain[cut:]) for cut in cuts])


def raftery_lewis(
    chain: Floats,
    level: float = 0.025,
    accuracy: float = 0.0125,
    confidence: float = 0.95,
    tolerance: float = 0.001,
) -> tuple[float, float]:
    """Burn-in and total length needed to place one quantile (Raftery and Lewis 1992), or NaN."""
    demand = (NormalDist().inv_cdf((1 + confidence) / 2) / accuracy) ** 2
    if chain.size < level * (1 - level) * demand:
        return math.nan, math.nan
    below = (chain <= np.quantile(chain, level)).astype(int)
    thin = next((k for k in range(1, chain.size // 10) if _is_first_order(below[::k])), 1)

    states = below[::thin]
    moves = np.bincount(2 * states[:-1] + states[1:], minlength=4).reshape(2, 2)
    if not (moves[0, 1] and moves[1, 0] and np.trace(moves)):
        return math.nan, math.nan
    enter, leave = moves[0, 1] / moves[0].sum(), moves[1, 0] / moves[1].sum()
    rate = enter + leave
    burn_in = thin * math.ceil(
        math.log(tolerance * rate / max(enter, leave)) / math.log(max(abs(1 - rate), 1e-12))
    )
    return burn_in, burn_in + thin * math.ceil((2 - rate) * enter * leave / rate**3 * demand)


def _is_first_order(states: Ints) -> bool:
    """Whether BIC prefers a first-order Markov chain to a second-order one."""
    triples = np.bincount(4 * states[:-2] + 2 * states[1:-1] + states[2:], minlength=8).reshape(2, 2, 2)
    with np.errstate(all="ignore"):
        fitted = (
            triples.sum(2, keepdims=True) * triples.sum(0, keepdims=True) / triples.sum((0, 2), keepdims=True)
        )
        deviance = 2 * np.nansum(triples * np.log(triples / fitted))
    return bool(deviance < 2 * math.log(states.size - 2))


def cusum(chain: Floats) -> Floats:
    """Yu and Mykland's (1998) path, in sds. Good mixing makes it jagged, and keeps it near zero."""
    return np.cumsum(chain - chain.mean()) / (chain.std() or 1.0)


def running_mean(chain: Floats) -> Floats:
    return np.cumsum(chain) / np.arange(1, chain.size + 1)


def longest_stall(moved: np.ndarray) -> int:
    """The most consecutive equal draws, given whether each draw differs from the one before."""
    return int(np.diff(np.flatnonzero(np.concatenate([[True], moved, [True]]))).max())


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


# Do the chains agree? Draws are one parameter's, shape (chains, draws), unless said otherwise.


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
