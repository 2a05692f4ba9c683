"""Laws that are given by their characteristic exponent ψ = log E exp(itX): their density, and draws.

The inversion runs on grids that are even in log t and log x (Talman 1978; Hamilton 2000). So one transform of
a thousand points resolves both a sharp peak and a tail that is many decades long. Where the density is so low
that a transform has no digits left, the tail's own form takes over.
"""

import math
from collections.abc import Callable
from functools import cache
from typing import TypeAlias

import numpy as np

from abcstable.arrays import Floats
from abcstable.stable.law import one_minus, skew_offset

MIN_ALPHA = 0.4  # Below it, a tail would wrap around the grid.

# Each takes rows of t > 0 or of x, and (α, β, one more) as columns (rows, 1). γ is 1 and δ is 0.
Exponent: TypeAlias = Callable[[Floats, Floats, Floats, Floats], tuple[Floats, Floats]]  # Re ψ and Im ψ
FarTail: TypeAlias = Callable[[Floats, Floats, Floats, Floats], Floats]  # what the log density tends to

# The unit of t is where |φ| has fallen to exp(−_DECAY), and that of x is its reciprocal.
_SIZE, _STEP, _LAST_LOG_T, _FIRST_LOG_X, _DECAY = 1024, 0.07, 3.5, -7.0, 14.0
_NODES = 560  # of x, on each side. They reach exp(32).
_PROBES = np.exp(np.arange(-25, 25, 0.5))
_LEAST_DIGITS = 1e-10  # Below this, x times the density is mostly rounding.
_T = np.exp(_LAST_LOG_T - _STEP * np.arange(_SIZE)[::-1])
_X = np.exp(_FIRST_LOG_X + _STEP * np.arange(_NODES))
_ROWS_AT_ONCE = 24


def stable_plus_normal(t: Floats, alpha: Floats, beta: Floats, noise: Floats) -> tuple[Floats, Floats]:
    """In S0."""
    logs = np.log(t)
    decay = np.exp(alpha * logs)
    return -decay - (noise * t) ** 2 / 2, -decay * skew_offset(alpha, beta) * np.expm1(
        one_minus(alpha) * logs
    )


def tempered(t: Floats, alpha: Floats, beta: Floats, cutoff: Floats) -> tuple[Floats, Floats]:
    """Koponen's (1995), with a mean of zero.

    With z = 1 + i t · cutoff, it is made of z (z^(α−1) − 1) − (α − 1)(z − 1). That vanishes at α = 1 just as
    cos(πα/2) does, and so one formula serves every α.
    """
    s, excess = t * cutoff, -one_minus(alpha)
    size, turn = np.log1p(s * s) * (excess / 2), np.arctan(s) * excess
    grown, half = np.expm1(size), np.tan(turn / 2)
    sine = 2 * half / (1 + half * half)
    real, imaginary = grown - (1 + grown) * half * sine, (1 + grown) * sine  # of z^(α−1) − 1
    factor = cutoff**-alpha / np.sin(np.pi / 2 * excess)
    return factor * (real - s * imaginary), -factor * beta * (imaginary + s * (real - excess))


def power_tail(x: Floats, alpha: Floats, beta: Floats, _: Floats) -> Floats:
    """The density of the stable law's jumps. Far out, one jump makes the whole value."""
    weight = np.vectorize(math.gamma)(1 + alpha) * np.sin(np.pi / 2 * (2 - alpha)) / np.pi
    return np.log(weight * (1 + beta * np.sign(x)) + 1e-300) - (1 + alpha) * np.log(np.abs(x) + 1e-300)


def tempered_tail(x: Floats, alpha: Floats, beta: Floats, cutoff: Floats) -> Floats:
    """Those jumps, damped; times E exp(±X / cutoff), for what the other jumps add."""
    excess, side = -one_minus(alpha), beta * np.sign(x)
    bracket = (1 - side) * np.expm1(excess * math.log(2)) + side * excess
    log_moment = cutoff**-alpha * bracket / np.sin(np.pi / 2 * excess)
    return power_tail(x, alpha, beta, cutoff) - np.abs(x) / cutoff + log_moment


class Inverted:
    """For each row of (α, β, one more), the log density at nodes on both sides of a centre."""

    def __init__(self, exponent: Exponent, far_tail: FarTail, shapes: Floats) -> None:
        self._far_tail, self._columns = far_tail, shapes.T[:, :, None]
        real, imaginary = exponent(_PROBES[None], *self._columns)
        at = np.argmax((real < -_DECAY) | (_PROBES[-1] == _PROBES), axis=1)
        self.unit = 1 / _PROBES[at, None]
        # About this centre the phase turns slowly wherever φ still matters.
        self.centre = np.take_along_axis(imaginary, at[:, None], 1) * self.unit
        real, imaginary = exponent(_T / self.unit, *self._columns)
        half = np.tan((imaginary - self.centre / self.unit * _T) / 2)
        sine, size = 2 * half / (1 + half * half), np.expm1(real)
        # A normal law is taken out and put back, so that what is transformed vanishes at both ends.
        parts = np.array([size - (1 + size) * half * sine - np.expm1(-_DECAY * _T**2), (1 + size) * sine])
        even, odd = np.fft.irfft(np.conj(np.fft.rfft(parts) * _kernels()))[..., :_NODES]
        even += _X * np.exp(-(_X**2) / (4 * _DECAY)) / math.sqrt(4 * math.pi * _DECAY)
        self._logs = self._continued(np.stack([even - odd, even + odd], axis=1))  # (rows, sides, nodes)

    def log_density(self, x: Floats) -> Floats:
        """At points (rows, points), by local cubics."""
        offsets = (x - self.centre) / self.unit
        places = (np.log(np.abs(offsets) + 1e-300) - _FIRST_LOG_X) / _STEP
        inside = np.clip(places, 1, _NODES - 2.001)
        cell = inside.astype(np.intp)
        u = inside - cell
        cell += _NODES * ((offsets > 0) + 2 * np.arange(len(self._logs))[:, None])
        before, at, after, last = (self._logs.take(cell + step) for step in (-1, 0, 1, 2))
        cubic, quadratic = (last - before) / 6 + (at - after) / 2, (before + after) / 2 - at
        logs = at + u * (after - at - quadratic - cubic + u * (quadratic + u * cubic))
        is_beyond = places > _NODES - 2
        return np.where(is_beyond, self._far_tail(x, *self._columns), logs) if is_beyond.any() else logs

    def draws(self, n: int, rng: np.random.Generator) -> Floats:
        """(rows, n), by inverting each side's tail."""
        masses = np.exp(self._logs) * _X
        cells = np.sqrt(masses[..., 1:] * masses[..., :-1])[..., ::-1]
        tails = np.cumsum(cells, axis=2) + 1e-300  # from the farthest node inwards
        sides = np.where(
            rng.random((len(tails), n)) * tails[..., -1].sum(axis=1)[:, None] < tails[:, :1, -1], -1, 1
        )
        depths = rng.standard_exponential(sides.shape)
        for row, signs, (left, right) in zip(
            depths, sides, np.log(tails[..., -1:] / tails[..., ::-1]), strict=True
        ):
            row[:] = np.interp(signs * row, np.append(-left[::-1], right), np.append(-_X[-2::-1], _X[:-1]))
        return self.centre + self.unit * depths

    def _continued(self, masses: Floats) -> Floats:
        """The log density, from x times the density for as long as that has digits.

        Then it goes on along its last slope, until the tail's own form lies higher.
        """
        logs = np.log(np.maximum(masses, 1e-300) / (_X * self.unit[:, None]))
        last = np.maximum(_NODES - 1 - np.argmax(masses[..., ::-1] > _LEAST_DIGITS, axis=2), 1)[..., None]
        last = np.where(masses.max(axis=2, keepdims=True) > _LEAST_DIGITS, last, 1)
        x = self.centre[:, None] + self.unit[:, None] * np.array([-_X, _X])
        far = self._far_tail(x, *self._columns[..., None])
        end, before, far_end = (
            np.take_along_axis(values, at, 2) for values, at in ((logs, last), (logs, last - 1), (far, last))
        )
        straight = end + np.minimum(end - before, -_STEP) * (_X / _X[last] - 1) / -math.expm1(-_STEP)
        beyond = np.maximum(straight, far + np.minimum(end - far_end, 0))
        lowest = np.log(
            _LEAST_DIGITS / 1000 / _X[last] / self.unit[:, None]
        )  # for an empty side's inner nodes
        return np.where(np.arange(_NODES) > last, beyond, np.maximum(logs, lowest))


def log_density(exponent: Exponent, far_tail: FarTail, shapes: Floats, x: Floats) -> Floats:
    """At points (rows, points). So few rows are taken at a time that the work stays in the cache."""
    x = np.broadcast_to(x, (len(shapes), x.shape[1]))
    parts = [slice(first, first + _ROWS_AT_ONCE) for first in range(0, len(shapes), _ROWS_AT_ONCE)]
    return np.vstack([Inverted(exponent, far_tail, shapes[rows]).log_density(x[rows]) for rows in parts])


@cache
def _kernels() -> np.ndarray:
    """The Mellin transforms of y cos y and y sin y, over π, with the phase that aligns the two grids."""
    s = 1 + 2j * np.pi * np.fft.rfftfreq(_SIZE, _STEP)
    # Stirling's series gives log Γ. Importing SciPy for it would take longer than a whole check of a fit.
    z = s + 20
    log_gamma = (
        (z - 0.5) * np.log(z) - z + math.log(2 * math.pi) / 2 - np.log(s + np.arange(20)[:, None]).sum(axis=0)
    )
    log_gamma += 1 / (12 * z) - 1 / (360 * z**3) + 1 / (1260 * z**5) - 1 / (1680 * z**7)
    common = np.exp(log_gamma - (s - 1) * (math.log(_T[0]) + _FIRST_LOG_X)) / np.pi
    return np.array([common * np.cos(np.pi * s / 2), common * np.sin(np.pi * s / 2)])[:, None]
