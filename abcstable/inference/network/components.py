"""A batch of normal mixtures, as a network gives them: one mixture for each input (Bishop 1994).

A component whitens y as s = exp(a) · (I + C)(y − μ), with C strictly lower triangular. So its log density
is Σ a − |s|² / 2, up to a constant that is left out throughout. The batch axis is last, where numpy is quick.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from abcstable.arrays import Floats, Ints

_LARGEST_LOG_SCALE, _LEAST_LOG = 12.0, -30.0  # beyond these, float32 overflows or turns denormal and slow
_CELLS_AT_ONCE = 2**20


class Components(NamedTuple):
    logits: Floats  # (components, batch)
    means: Floats  # (components, size, batch): μ
    log_scales: Floats  # (components, size, batch): a
    couplings: Floats  # (components, pairs, batch): C, row by row

    @staticmethod
    def outputs(size: int) -> int:
        """How many numbers describe one component."""
        return 1 + size * (size + 3) // 2

    @classmethod
    def of(cls, outputs: Floats, size: int) -> "Components":
        """Views of (outputs, batch). Zeros give standard normal components."""
        each = outputs.reshape(-1, cls.outputs(size), outputs.shape[1])
        return cls(
            each[:, 0], each[:, 1 : 1 + size], each[:, 1 + size : 1 + 2 * size], each[:, 1 + 2 * size :]
        )

    def log_density(self, y: Floats) -> Floats:
        """Of each column of y (size, batch) under its own mixture."""
        return log_sum(self._terms(y)[0])

    def loss(self, y: Floats, gradient: "Components") -> float:
        """The mean negative log density. Its gradient is written into the given arrays."""
        rows, columns, _, into_columns = _pairs(len(y))
        logs, weights, offsets, scales, white = self._terms(y)
        total, shares = log_sum_and_shares(logs)
        gradient.logits[...] = (weights - shares) / y.shape[1]
        shares = shares[:, None] / y.shape[1]
        pull = shares * white
        gradient.log_scales[...] = pull * white - shares
        pull *= scales
        of_rows = pull[:, rows]
        np.multiply(of_rows, offsets[:, columns], out=gradient.couplings)
        gradient.means[...] = -pull - into_columns @ (of_rows * self.couplings)
        return -float(total.mean())

    def table(self, y: Floats) -> Floats:
        """(batch, points): every column of y (size, points) under every mixture.

        A log density is a quadratic in y, so that all of them are one matrix product.
        """
        count, size, batch = self.means.shape
        rows, columns, *_ = _pairs(size)
        log_scales = self._bounded_log_scales()
        factors = np.tile(np.eye(size), (batch, count, 1, 1))
        factors[..., rows, columns] = self.couplings.transpose(2, 0, 1)
        factors *= np.exp(log_scales).transpose(2, 0, 1)[..., None]
        factors = np.concatenate([factors, -factors @ self.means.transpose(2, 0, 1)[..., None]], axis=3)
        quadratics = -0.5 * factors.swapaxes(2, 3) @ factors
        quadratics[..., -1, -1] += (self.logits - log_sum(self.logits) + log_scales.sum(1)).T
        first, second = np.triu_indices(size + 1)
        padded = np.vstack([y, np.ones(y.shape[1])])
        terms = padded[first] * padded[second] * np.where(first < second, 2, 1)[:, None]
        parts = np.array_split(
            quadratics[..., first, second], 1 + batch * count * y.shape[1] // _CELLS_AT_ONCE
        )
        return np.vstack([log_sum((part.swapaxes(0, 1) @ terms).astype(np.float32)) for part in parts])

    def _terms(self, y: Floats) -> tuple[Floats, Floats, Floats, Floats, Floats]:
        _, columns, into_rows, _ = _pairs(len(y))
        log_total, weights = log_sum_and_shares(self.logits)
        offsets, log_scales = y - self.means, self._bounded_log_scales()
        scales = np.exp(log_scales)
        white = scales * (offsets + into_rows @ (self.couplings * offsets[:, columns]))
        logs = self.logits - log_total + (log_scales - 0.5 * white * white).sum(axis=1)
        return logs, weights, offsets, scales, white

    def _bounded_log_scales(self) -> Floats:
        return self.log_scales.clip(-_LARGEST_LOG_SCALE, _LARGEST_LOG_SCALE)


def log_sum(logs: Floats) -> Floats:
    """log Σ exp along the first axis. The terms are taken in float32, where exp is twice as quick."""
    peak = logs.max(axis=0)
    terms = np.maximum(logs - peak, _LEAST_LOG).astype(np.float32, copy=False)
    return peak + np.log(np.exp(terms, out=terms).sum(axis=0))


def log_sum_and_shares(logs: Floats) -> tuple[Floats, Floats]:
    """log Σ exp along the first axis, and each term's share of the sum."""
    peak = logs.max(axis=0)
    terms = np.exp(np.maximum(logs - peak, _LEAST_LOG))
    total = terms.sum(axis=0)
    return peak + np.log(total), terms / total


@cache
def _pairs(size: int) -> tuple[Ints, Ints, Floats, Floats]:
    """The rows and columns of C's entries, and the matrices that sum such entries by row and by column."""
    rows, columns = np.tril_indices(size, -1)
    identity = np.eye(size, dtype=np.float32)
    return rows, columns, identity[:, rows].copy(), identity[:, columns].copy()
