"""How much each value or summary tells, and which are worth giving to a learner."""

from typing import NamedTuple

import numpy as np

from abcstable.arrays import Floats, Mask
from abcstable.inference.estimators.scaling import Scaling

_TELLING_SDS = 5.0  # A summary tells something if its fit is so many sds better than that of noise.


class Informativeness(NamedTuple):
    bits: Floats  # of each summary alone
    useful: Mask  # it tells something alone, or it goes with one that does

    @classmethod
    def of(cls, features: Floats, causes: Floats) -> "Informativeness":
        """Of finite rows. The `causes` are their parameters, or an indicator for each of their models.

        Each summary's normal score is regressed on a polynomial in those of the causes. So is its size,
        since it may tell by its spread alone. The bits are those of a normal law with the larger R².
        """
        scores, x = (Scaling.ranking(each)(each).astype(float) for each in (features, causes))
        (first, second), rows = np.triu_indices(x.shape[1]), len(x)
        basis = np.hstack([np.ones((rows, 1)), x, x[:, first] * x[:, second], x**3])
        y = np.hstack([scores, np.abs(scores)])
        slopes, _, rank, _ = np.linalg.lstsq(basis, y, rcond=1e-8)
        left, whole = np.sum((y - basis @ slopes) ** 2, axis=0) + 1e-9, rows * y.var(axis=0) + 1e-9
        logs = np.log(whole / left).reshape(2, -1).max(axis=0)
        # If it tells nothing, that is about a χ² over the rows, with a degree for each term.
        terms = max(int(rank) - 1, 1)
        tells = rows * logs > terms + _TELLING_SDS * np.sqrt(2 * terms)
        # One that no parameter moves can still take the noise out of another.
        unit = (y - y.mean(axis=0)) / np.sqrt(whole)
        helps = (
            np.abs(unit.T @ unit[:, np.tile(tells, 2)]).reshape(2, tells.size, -1).max(axis=(0, 2), initial=0)
        )
        useful = tells | (helps * np.sqrt(rows) > _TELLING_SDS)
        return cls(((logs - terms / rows) / 2 / np.log(2)).clip(0), useful if useful.any() else ~useful)
