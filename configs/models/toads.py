"""Fowler's toads, after Marchand, Boenke and Green (2017). No likelihood is known for this model.

Each night a toad takes a stable step along the shore, or goes back to one of its earlier refuges.
"""

import numpy as np

import abcstable

TOADS = 40
HOME = 10  # metres; a shorter move counts as a return


def simulate(rng: np.random.Generator, n: int, alpha: float, gamma: float, back: float) -> np.ndarray:
    days = n // TOADS
    steps = abcstable.rvs(alpha, 0, gamma, size=(days, TOADS), rng=rng)
    returns, refuges = rng.random((days, TOADS)) < back, rng.random((days, TOADS))
    places, toads = np.zeros((days, TOADS)), np.arange(TOADS)
    for day in range(1, days):
        earlier = places[(refuges[day] * day).astype(int), toads]
        places[day] = np.where(returns[day], earlier, places[day - 1] + steps[day])
    return places.ravel()


def summarise(x: np.ndarray) -> list[float]:
    """For moves over 1, 2, 4 and 8 days: how many are returns, and how far the others go."""
    places, summaries = x.reshape(-1, TOADS), []
    for lag in (1, 2, 4, 8):
        moves = np.sort(np.abs(places[lag:] - places[:-lag]), axis=None)
        returns = min(np.searchsorted(moves, HOME), moves.size - 1)
        deciles = moves[np.linspace(returns, moves.size - 1, 11).astype(int)]
        summaries += [returns, *np.log(deciles[1:] + 1)]
    return summaries
