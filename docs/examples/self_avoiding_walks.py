"""Count self-avoiding walks on the SMC engine: python self_avoiding_walks.py square|honeycomb STEPS

A walk steps to a free neighbour, and its weight grows by how many there were (Rosenbluth 1955).
"""

import argparse
from dataclasses import dataclass

import numpy as np

from abcstable.sequential import smc

ROW = 2**15  # a site is x + ROW * y


@dataclass
class Walks:
    """A particle is its walk's sites so far: (systems, count, sites)."""

    lattice: str
    steps: int

    def start(self, shape: tuple[int, int], rng: np.random.Generator) -> np.ndarray:
        return np.zeros((*shape, 1), np.int32)

    def move(self, step: int, walks: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        # As a brick wall, the honeycomb has one upright bond at each site: up and down by turns.
        moves = [1, -1, ROW, -ROW] if self.lattice == "square" else [1, -1, ROW * (-1) ** step]
        neighbours = walks[..., -1:] + np.array(moves, np.int32)
        self.free = np.all(neighbours[..., None] != walks[..., None, :], axis=-1)
        chosen = np.argmax(self.free * rng.random(self.free.shape), axis=-1, keepdims=True)
        return np.concatenate([walks, np.take_along_axis(neighbours, chosen, -1)], axis=-1)

    def log_weight(self, step: int, before: np.ndarray, after: np.ndarray) -> np.ndarray:
        with np.errstate(divide="ignore"):
            return np.log(self.free.sum(axis=-1))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="Estimate the number of self-avoiding walks.")
    parser.add_argument("lattice", choices=["square", "honeycomb"])
    parser.add_argument("steps", type=int)
    walks = Walks(**vars(parser.parse_args()))
    if not 1 <= walks.steps <= 700:
        parser.error("steps must be from 1 to 700: beyond, the count does not fit in a float")
    logs = smc(walks, min(200_000 // walks.steps, 10_000), np.random.default_rng(1), systems=20).log_totals
    shares = np.exp(logs[-1] - logs[-1].max())
    count, error = np.exp(logs[-1].max()) * np.array([shares.mean(), shares.std(ddof=1) / shares.size**0.5])
    # The count of n steps grows as the constant to the n, times n to the 11/32 (Nienhuis 1982).
    half, growth = (
        (walks.steps - 1) // 2,
        np.append(0, np.logaddexp.reduce(logs, axis=1) - np.log(shares.size)),
    )
    gain = growth[-1] - growth[half] - 11 / 32 * np.log((walks.steps + 1) / (half + 1))
    print(f"{count:.0f} walks" if count < 1e15 else f"{count:.5g} walks")
    print(f"standard error {error:.3g}\nconnective constant {np.exp(gain / (walks.steps - half)):.4f}")
