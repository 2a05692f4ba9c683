"""Inverting a costly survival function at many levels at once.

In t = asinh x and v = log(1 − log S), heavy and light tails alike are nearly straight. So t is
interpolated in v through exact nodes, and only the cells in which that is not yet good enough are split.
"""

from collections.abc import Callable

import numpy as np

from abcstable.arrays import Floats, Ints

_STENCIL = 8
_TOLERANCE = 3e-8  # in log S
_MOST_ROUNDS = 30
_FIRST, _LARGEST = -2.5, 705.0  # in t: left of every median, and the end of float64
_BEND, _STEP = 3.0, 0.16


def upper_quantile(log_survival: Callable[[Floats], Floats], p: Floats, power: float) -> Floats:
    """The x with S(x) = p, for 0 < p ≤ ½, where S is at most about x to the minus `power`."""

    def heights(t: Floats) -> Floats:
        return np.minimum(np.log1p(-log_survival(np.sinh(t))), 700)

    last = min(2 - np.log(p.min()) / power, _LARGEST)
    ends = _BEND * np.arcsinh(np.array([_FIRST, last]) / _BEND)
    t = _BEND * np.sinh(np.linspace(ends[0], ends[1], int(np.ptp(ends) / _STEP) + 2) / _BEND)
    v, wanted = heights(t), np.log1p(-np.log(p))
    found, pending = np.full(p.size, np.inf), np.flatnonzero(wanted <= v[-1])
    for _ in range(_MOST_ROUNDS):
        cell = np.searchsorted(np.maximum.accumulate(v), wanted[pending]) - 1
        found[pending], error = _interpolated(t, v, cell, wanted[pending])
        rough = ~(error * np.exp(wanted[pending]) < _TOLERANCE) & (t[cell + 1] - t[cell] > 1e-14)
        if not rough.any():
            break
        pending, split = pending[rough], np.unique(cell[rough])
        added = (t[split, None] + np.diff(t)[split, None] * np.array([0.25, 0.5, 0.75])).ravel()
        at = np.repeat(split + 1, 3)
        t, v = np.insert(t, at, added), np.insert(v, at, heights(added))
    return np.sinh(found)


def _interpolated(t: Floats, v: Floats, cell: Ints, wanted: Floats) -> tuple[Floats, Floats]:
    """By Newton's divided differences. Leaving out a node at either end shows the error, in v."""
    nodes = np.clip(cell - _STENCIL // 2 + 1, 0, t.size - _STENCIL) + np.arange(_STENCIL)[:, None]
    known, differences, product = v[nodes], t[nodes], np.ones_like(wanted)
    terms = [differences[0]]
    with np.errstate(all="ignore"):
        for order in range(1, _STENCIL):
            differences = np.diff(differences, axis=0) / (known[order:] - known[:-order])
            product = product * (wanted - known[order - 1])
            terms.append(product * differences[0])
        slope = (v[cell + 1] - v[cell]) / (t[cell + 1] - t[cell])
        found = np.fmin(np.fmax(np.sum(terms, axis=0), t[cell]), t[cell + 1])
        without_first = differences[0] * np.prod(wanted - known[1:], axis=0)
        return found, slope * (np.abs(terms[-1]) + np.abs(terms[-2]) + np.abs(without_first))
