"""Paths of the log variance, for many parameter rows at once."""

import numpy as np

from abcstable.arrays import Floats

_PIECE = 16


def autoregression(shocks: Floats, phi: Floats, sigma: Floats) -> Floats:
    """Stationary paths (rows, n) of h = φ h + σ · shock, without a loop over time.

    Within a short piece the recursion is a matrix product. What each piece hands on to the next obeys
    the same recursion with φ to a power, which is summed by doubling.
    """
    (rows, n), kind = shocks.shape, shocks.dtype
    pieces = np.zeros((rows, -(-n // _PIECE), _PIECE), kind)
    pieces.reshape(rows, -1)[:, :n] = shocks
    pieces[:, 0, 0] /= np.sqrt(1 - phi**2)

    powers = phi[:, None] ** np.arange(_PIECE + 1)
    powers[np.abs(powers) < 1e-12] = 0
    lags = np.arange(_PIECE) - np.arange(_PIECE)[:, None]
    within = (sigma[:, None] * powers).astype(kind)[:, lags] * (lags >= 0)
    ends, factor, reach = (pieces @ within[:, :, -1:])[:, :, 0].astype(float), powers[:, -1:], 1
    while reach < ends.shape[1]:
        ends[:, reach:] += factor * ends[:, :-reach]
        factor, reach = factor * factor, 2 * reach
    pieces[:, 1:, 0] += (phi / sigma)[:, None] * ends[:, :-1]
    return (pieces @ within).reshape(rows, -1)[:, :n]
