"""Which earlier values a series depends on."""

import numpy as np

from abcstable.arrays import Floats, Ints

LONGEST_LAG = 400  # This covers a week of hours, and a year of days.
_ROWS_A_LAG = 4  # A series must also be so many times as long as the lag.
_TELLING = 2.0  # With 30 series or more, noise alone hardly ever gives a slope so many times its usual size.


def autocorrelations(series: Floats, longest: int) -> Floats:
    """(series, lags), from lag 0."""
    n, centred = series.shape[1], series - series.mean(axis=1, keepdims=True)
    longest = min(longest, n // _ROWS_A_LAG)
    length = 1 << (n + longest).bit_length()
    sums = np.fft.irfft(np.abs(np.fft.rfft(centred, length)) ** 2, length)[:, : longest + 1].astype(float)
    return sums / (sums[:, :1] + 1e-300)


def levinson(correlations: Floats) -> tuple[Floats, Floats]:
    """The slopes of each value on those before it, and the partial autocorrelations; both from lag 1."""
    slopes, partials = np.zeros((2, len(correlations), correlations.shape[1] - 1))
    unexplained = np.ones(len(correlations))
    for at in range(slopes.shape[1]):
        known = np.vecdot(slopes[:, :at], correlations[:, at:0:-1])
        slopes[:, at] = partials[:, at] = new = (correlations[:, at + 1] - known) / unexplained
        slopes[:, :at] -= new[:, None] * slopes[:, :at][:, ::-1]
        unexplained = np.maximum(unexplained * (1 - new**2), 1e-12)
    return slopes, partials


def telling_lags(datasets: Floats) -> Ints:
    """The lags that matter in simulated series (datasets, rows), the strongest first.

    Most lags do not, so their median shows what noise gives. The pattern that all series share is no memory.
    """
    slopes, _ = levinson(autocorrelations(datasets - datasets.mean(axis=0), LONGEST_LAG))
    if not slopes.size:
        return np.empty(0, int)
    strengths = np.abs(slopes).mean(axis=0)
    order = np.argsort(-strengths, kind="stable")
    return 1 + order[strengths[order] > _TELLING * np.median(strengths)]
