"""In which directions the farthest rows of two columns lie."""

import numpy as np

from abcstable.arrays import Floats
from abcstable.summaries.joint import Whitening

SHARES = (0.05, 0.25)  # of the rows: the farthest, whose directions count

_FEWEST_ROWS, _SECTORS, _HARMONICS = 12, 24, 6


def sector_counts(plane: Whitening, tables: Floats) -> Floats:
    """(tables, 2, n) -> (tables, shares, sectors): how many of the farthest rows lie in each direction."""
    x, y = (plane.matrix @ (tables - plane.origin[:, None])).swapaxes(0, 1)
    n = x.shape[1]
    counts = [min(max(int(share * n), _FEWEST_ROWS), n - 1) for share in SHARES]
    order = np.argsort(-(x * x + y * y), axis=1)[:, : counts[-1]]
    angles = np.arctan2(*(np.take_along_axis(each, order, 1) for each in (y, x)))
    cells = (
        np.rint(angles * _SECTORS / (2 * np.pi)).astype(int) % _SECTORS
        + _SECTORS * np.arange(len(x))[:, None]
    )
    found = [np.bincount(cells[:, :count].ravel(), minlength=len(x) * _SECTORS) for count in counts]
    return np.stack([each.reshape(-1, _SECTORS) for each in found], axis=1).astype(float)


def sds_off(counts: Floats) -> Floats:
    """Two χ² statistics for each pair and share: one sees many rows drift, and the other a few stray.

    `counts` has the data's, then the replicates'. Cube roots are near normal (Wilson and Hilferty 1931).
    """
    shares, waves = counts / counts.sum(axis=-1, keepdims=True), _waves()
    harmonics, expected = shares @ waves, shares[1:].mean(axis=0) + 0.02 / _SECTORS
    scores = (harmonics - harmonics[1:].mean(axis=0)) / (harmonics[1:].std(axis=0) + 1e-3)
    divergence = np.sum(shares * np.log(shares / expected + 1e-300), axis=-1) + 0.02
    roots = np.cbrt(np.stack([np.sum(scores**2, axis=-1), divergence], axis=-1))
    return (roots[0] - roots[1:].mean(axis=0)) / (roots[1:].std(axis=0) + 1e-9)


def _waves() -> Floats:
    """(sectors, terms): cos kφ and sin kφ."""
    phases = np.outer(2 * np.pi * np.arange(_SECTORS) / _SECTORS, np.arange(1, _HARMONICS + 1))
    return np.hstack([np.cos(phases), np.sin(phases)])
