"""Features of a series in time: the earlier values that it depends on, and any rhythm.

A sine's frequency is known to n^(−3/2), which no short list of autocorrelations can match. The place of the
peak leads the search there from afar. Close by, the projections on exp(iωt) · tᵏ at the observed peak are
the scores of the amplitude, the phase and the frequency.
"""

import numpy as np

from abcstable.arrays import Floats, Ints

LONGEST_LAG = 400  # This covers a week of hours, and a year of days.
_ROWS_A_LAG = 4  # A series must also be so many times as long as the lag.

# These words mark the features in which the data stand out by construction, and that no check may test.
OWN_PEAK = "of the wave at the data's own peak"

_PADDING = 3  # The spectrum is taken at least so many times as finely as the series needs.
_BANDS = 16  # The background is drawn through the medians of so many bands of frequency.
_MOST_PEAKS, _CHANCE = 3, 0.001  # A peak stands out if noise would give one so high with this chance.
_APART = 8  # A peak's side lobes are left out over so many cycles on each side.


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


class Rhythm:
    """The observed series, whose values lie in the given `rows`, says which peaks to follow."""

    def __init__(self, observed: Floats, rows: Ints) -> None:
        self._rows, n = rows - rows[0], int(np.ptp(rows)) + 1
        self._length = 1 << (_PADDING * n).bit_length()
        power = self._power(observed[None])[0] + 1e-20
        bands = np.array_split(np.arange(power.size), max(min(_BANDS, n // _APART**2), 1))
        medians = np.log([np.median(power[band]) / np.log(2) for band in bands])
        self._background = np.exp(
            np.interp(np.arange(power.size), [band.mean() for band in bands], medians)
        ).astype(np.float32)

        heights, reach = power / self._background, _APART * self._length // n
        peaks: list[int] = []
        heights[[0, -1]] = 0
        self.stands_out = bool(heights.max() > (bar := np.log(n / _CHANCE)))
        while not peaks or (len(peaks) < _MOST_PEAKS and heights.max() > bar):
            peaks.append(int(heights.argmax()))
            heights[max(peaks[-1] - reach, 0) : peaks[-1] + reach] = 0
        peaks.sort()
        # Each peak is sought among the frequencies that are nearer to it than to any other.
        self._edges = [1, *(np.add(peaks[1:], peaks[:-1]) // 2), power.size - 1]

        self._frequencies = self._peaks(observed[None])[0][:, 0]
        powers = np.polynomial.legendre.legvander(np.linspace(-1, 1, n)[self._rows], 2)
        waves = np.exp(2j * np.pi * self._frequencies[:, None] * self._rows)
        # The waves are turned so that the data's phase is zero, far from where angles wrap around.
        waves *= np.exp(-1j * np.angle(waves @ (observed - observed.mean())))[:, None]
        self._waves = (waves[:, :, None] * powers / rows.size).astype(np.complex64, order="C")

    def __call__(self, series: Floats) -> dict[str, Floats]:
        features: dict[str, Floats] = {}
        centred = (series - series.mean(axis=1, keepdims=True)).astype(np.float32)
        for own, waves, place, height in zip(
            self._frequencies, self._waves, *self._peaks(series), strict=True
        ):
            projections, period = centred @ waves.view(np.float32), f"a period of {1 / own:.4g} rows"
            wave = projections.view(np.complex64)[:, 0]
            features |= {
                f"the frequency of the spectrum's peak (near {period})": place,
                f"the log height of the spectrum's peak (near {period})": height,
                f"the amplitude {OWN_PEAK}, with {period}": 2 * np.abs(wave),
                f"the phase {OWN_PEAK}, with {period}": np.angle(wave),
                f"the course {OWN_PEAK}, with {period}": projections,
            }
        return features

    def _power(self, series: Floats) -> Floats:
        padded = np.zeros((len(series), self._length), np.float32)
        padded[:, self._rows] = series - series.mean(axis=1, keepdims=True)
        spectrum = np.fft.rfft(padded)
        return spectrum.real**2 + spectrum.imag**2

    def _peaks(self, series: Floats) -> tuple[Floats, Floats]:
        """Their frequencies and log heights, each (peaks, series), from a parabola through the top."""
        heights, each = self._power(series) / self._background, np.arange(len(series))
        tops = np.array(
            [
                first + heights[:, first:end].argmax(axis=1)
                for first, end in zip(self._edges, self._edges[1:], strict=False)
            ]
        )
        before, top, after = (np.log(heights[each, tops + step] + 1e-20) for step in (-1, 0, 1))
        shift = np.clip((after - before) / np.maximum(4 * top - 2 * (before + after), 1e-9), -0.5, 0.5)
        return (tops + shift) / self._length, top + shift * (after - before) / 4
