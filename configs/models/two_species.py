"""Two species that compete, by Ricker's model, and are counted each year with Poisson error."""

import numpy as np


def simulate(
    rng: np.random.Generator, n: int, growth: np.ndarray, rivalry: np.ndarray, rain: np.ndarray
) -> dict[str, np.ndarray]:
    voles, mice, years = np.full(len(growth), 20.0), np.full(len(growth), 150.0), []
    for wetness in rain:
        years.append((voles, mice))
        voles, mice = (
            voles * np.exp(growth * (1 - (voles + rivalry * mice) / (300 * wetness))),
            mice * np.exp(growth * (1 - (mice + rivalry * voles) / 200)),
        )
    counts = rng.poisson(years)
    return {"voles": counts[:, 0].T, "mice": counts[:, 1].T}
