"""Has one chain settled? Its draws have shape (draws,). The definitions are those of R's coda."""

import math
from statistics import NormalDist

import numpy as np

from abcstable.arrays import Floats, Ints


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
    coefficients, variance = np.empty(0), covariance[0]
    best = (n * math.log(variance), variance * n / (n - 1))
    for order in range(1, covariance.size):
        partial = (covariance[order] - coefficients @ covariance[order - 1 : 0 : -1]) / variance
        coefficients = np.append(coefficients - partial * coefficients[::-1], partial)
        variance *= 1 - partial**2
        spectrum = variance * n / (n - order - 1) / (1 - coefficients.sum()) ** 2
        best = min(best, (n * math.log(variance) + 2 * order, spectrum))
    return float(best[1])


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
