"""A stochastic SIR epidemic in a town of 2,000, of which each day's new cases are counted."""

import numpy as np

PEOPLE, FIRST_CASES = 2000, 20


def simulate(rng: np.random.Generator, n: int, contact: np.ndarray, recovery: np.ndarray) -> np.ndarray:
    susceptible, ill = (np.full(len(contact), count) for count in (PEOPLE - FIRST_CASES, FIRST_CASES))
    days = []
    for _ in range(n):
        new = rng.binomial(susceptible, -np.expm1(-contact * ill / PEOPLE))
        susceptible, ill = susceptible - new, ill + new - rng.binomial(ill, -np.expm1(-recovery))
        days.append(new)
    return np.column_stack(days)


def allowed(contact: np.ndarray, recovery: np.ndarray) -> np.ndarray:
    return contact > recovery  # there was an outbreak


def derived(contact: np.ndarray, recovery: np.ndarray) -> dict[str, np.ndarray]:
    return {
        "R0": contact / -np.expm1(-recovery)
    }  # the people whom one case infects, while all others are well
