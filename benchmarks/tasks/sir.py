"""An epidemic's differential equations, seen through ten samples of 1,000 people."""

import numpy as np

PEOPLE, DAYS_BETWEEN = 1e6, 17


def simulate(rng: np.random.Generator, n: int, t1: np.ndarray, t2: np.ndarray) -> np.ndarray:
    def slopes(logs: np.ndarray) -> np.ndarray:
        susceptible, ill = np.exp(logs)
        return np.array([-t1 * ill, t1 * susceptible - t2])

    logs, shares = np.log([[1 - 1 / PEOPLE], [1 / PEOPLE]]) + np.zeros(len(t1)), []
    for day in range(DAYS_BETWEEN * (n - 1) + 1):
        if day % DAYS_BETWEEN == 0:
            shares.append(np.exp(logs[1]))
        a = slopes(logs)
        b = slopes(logs + a / 2)
        c = slopes(logs + b / 2)
        logs = logs + (a + 2 * b + 2 * c + slopes(logs + c)) / 6
    return rng.binomial(1000, np.nan_to_num(np.column_stack(shares)).clip(0, 1))
