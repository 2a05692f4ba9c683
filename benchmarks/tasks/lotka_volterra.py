"""Prey and predators by their differential equations, each seen ten times through log-normal noise."""

import numpy as np

STEP, STEPS_BETWEEN = 0.1, 21


def simulate(rng: np.random.Generator, n: int, **theta: np.ndarray) -> np.ndarray:
    birth, predation, death, growth = theta.values()

    def change(logs: np.ndarray) -> np.ndarray:
        prey, predators = np.exp(logs)
        return STEP * np.array([birth - predation * predators, growth * prey - death])

    logs, seen = np.log([[30.0], [1.0]]) + np.zeros(len(birth)), []
    for step in range(STEPS_BETWEEN * 9 + 1):
        if step % STEPS_BETWEEN == 0:
            seen.append(np.exp(logs))
        a = change(logs)
        b = change(logs + a / 2)
        c = change(logs + b / 2)
        logs = logs + (a + 2 * b + 2 * c + change(logs + c)) / 6
    counts = np.transpose(seen).reshape(len(birth), n).clip(1e-10, 1e4)
    return counts * rng.lognormal(0, 0.1, counts.shape)
