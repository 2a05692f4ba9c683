"""Parameters, their ranges, and the S0 and S1 parameterizations (Nolan 2020).

S0 is continuous in α and a true location-scale family, so everything is computed in it.
"""

import math
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias

import numpy as np

from abcstable.arrays import Floats, Reals
from abcstable.errors import InputError

Parameterization: TypeAlias = Literal["S0", "S1"]

PARAMETERS = ("alpha", "beta", "gamma", "delta")
ALPHA, BETA, GAMMA, DELTA = range(4)
MIN_ALPHA = 0.1
RANGES = {
    "alpha": (MIN_ALPHA, 2.0),
    "beta": (-1.0, 1.0),
    "gamma": (0.0, math.inf),
    "delta": (-math.inf, math.inf),
}
RANGE_IN_WORDS = {
    "alpha": f"between {MIN_ALPHA} and 2",
    "beta": "between -1 and 1",
    "gamma": "a finite number above 0",
    "delta": "a finite number",
}


def check_parameter(name: str, value: float) -> None:
    low, high = RANGES[name]
    if not (math.isfinite(value) and low <= value <= high) or (name == "gamma" and value == 0):
        raise InputError(f"{name} must be {RANGE_IN_WORDS[name]}, not {value:g}.")


def _where(condition: Any, special: float, usual: Floats) -> Floats:
    """As `np.where`, which for one plain α would take a tenth of the time of a thousand draws."""
    return usual if condition is False or condition is np.False_ else np.where(condition, special, usual)


def one_minus(alpha: Reals) -> Floats:
    """1 − α, nudged off zero: formulas that are continuous at α = 1 then need no branch."""
    return _where(alpha == 1, 1e-30, np.subtract(1.0, alpha))


def skew_offset(alpha: Reals, beta: Reals) -> Floats:
    """ζ = β tan(πα/2), through 1 − α so that it keeps its precision near the pole."""
    return _where(alpha == 2, 0.0, beta / np.tan(np.pi / 2 * one_minus(alpha)))


def location_shift(alpha: Reals, beta: Reals, gamma: Reals) -> Floats:
    """δ in S0 less δ in S1."""
    if isinstance(alpha, float) and alpha != 1:
        return gamma * skew_offset(alpha, beta)
    with np.errstate(divide="ignore", invalid="ignore"):
        at_one = 2 / np.pi * beta * np.log(gamma)
        return gamma * np.where(np.equal(alpha, 1), at_one, skew_offset(alpha, beta))


def convert(theta: Floats, source: Parameterization, target: Parameterization) -> Floats:
    """Rows of (α, β, γ, δ), shape (..., 4), in another parameterization."""
    converted = np.array(theta, dtype=float)
    if source != target:
        shift = location_shift(theta[..., ALPHA], theta[..., BETA], theta[..., GAMMA])
        converted[..., DELTA] += shift if target == "S0" else -shift
    return converted


def giving_location(s1: Floats, column: int, location: Floats) -> Floats:
    """The α or β at which rows (rows, 4) in S1 have the given S0 location."""
    zeta = (location - s1[:, DELTA]) / s1[:, GAMMA]
    if column == ALPHA:
        return 1 - 2 / np.pi * np.arctan(s1[:, BETA] / zeta)
    return (location - s1[:, DELTA]) / location_shift(s1[:, ALPHA], 1.0, s1[:, GAMMA])


def log_location_slope(theta: Floats, column: int) -> Floats:
    """log |∂δ₀/∂α| or log |∂δ₀/∂β|, with the S1 location held."""
    alpha, beta, gamma = theta[:, ALPHA], theta[:, BETA], theta[:, GAMMA]
    if column == ALPHA:
        return np.log(np.pi / 2 * gamma * np.abs(beta) * (1 + skew_offset(alpha, 1.0) ** 2))
    return np.log(np.abs(location_shift(alpha, 1.0, gamma)))


@dataclass(frozen=True)
class StableLaw:
    """One stable law, with its parameters checked."""

    alpha: float
    beta: float = 0.0
    gamma: float = 1.0
    delta: float = 0.0
    parameterization: Parameterization = "S1"

    def __post_init__(self) -> None:
        for name in PARAMETERS:
            check_parameter(name, getattr(self, name))
        if self.parameterization not in ("S0", "S1"):
            raise InputError(f"parameterization must be S0 or S1, not {self.parameterization!r}.")

    @property
    def location(self) -> float:
        """δ in S0."""
        if self.parameterization == "S0":
            return self.delta
        return self.delta + float(location_shift(self.alpha, self.beta, self.gamma))

    def standardise(self, x: Reals) -> Floats:
        """Where x falls under the S0 law with γ = 1 and δ = 0."""
        return (np.asarray(x, dtype=float) - self.location) / self.gamma

    def characteristic(self, t: Reals) -> np.ndarray:
        """φ(t) = E exp(itY)."""
        scaled = np.maximum(self.gamma * np.abs(t), 1e-300)
        decay = scaled**self.alpha
        skew = skew_offset(self.alpha, self.beta) * np.expm1(one_minus(self.alpha) * np.log(scaled))
        return np.exp(-decay + 1j * (self.location * np.asarray(t) - np.sign(t) * decay * skew))
