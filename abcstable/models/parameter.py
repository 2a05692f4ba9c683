"""A model's parameters: their ranges and roles, and the parameterizations of its location."""

import math
from typing import Literal, NamedTuple

import numpy as np

from abcstable.arrays import Floats, Mask
from abcstable.errors import InputError

WORKING = "S0"


class Parameter(NamedTuple):
    """A model with both a scale and a location must give location + scale · (data at scale 1, location 0)."""

    name: str
    low: float = -math.inf
    high: float = math.inf
    role: Literal["shape", "scale", "location"] = "shape"
    pole: float | None = None  # an end that is never reached; regressions take the log of the distance to it
    plateau: float = math.inf  # above this size all values give much the same data, so a prior may end there
    default: float | None = None  # for `abcstable sample`

    @property
    def range_in_words(self) -> str:
        if math.isfinite(self.low) and math.isfinite(self.high):
            end = f", short of {self.pole:g}" if self.pole in (self.low, self.high) else ""
            return f"between {self.low:g} and {self.high:g}{end}"
        if math.isfinite(self.high):
            return f"a finite number below {self.high:g}"
        return f"a finite number above {self.low:g}" if math.isfinite(self.low) else "a finite number"

    def check(self, value: float) -> None:
        if not (math.isfinite(value) and self.low <= value <= self.high) or value == self.pole:
            raise InputError(f"{self.name} must be {self.range_in_words}, not {value:g}.")


def logs_from_poles(theta: Floats, poles: Floats) -> Floats:
    """A copy with log |θ − pole| in each column whose pole is not NaN."""
    with np.errstate(divide="ignore"):
        return np.where(np.isnan(poles), theta, np.log(np.abs(theta - np.nan_to_num(poles))))


def from_logs(points: Floats, poles: Floats, below: Mask) -> Floats:
    """The inverse, given which parameters lie below their poles."""
    with np.errstate(over="ignore"):
        return np.where(np.isnan(poles), points, poles + np.where(below, -1, 1) * np.exp(points))


class Parameterizations:
    """Of a model with one parameterization. Rows (rows, parameters) are in the working one unless said."""

    several = False
    stand_ins: tuple[int, ...] = ()  # the other columns that can be solved from the working location
    caution = ""  # why a stated location can mislead

    def shift(self, theta: Floats, parameterization: str) -> Floats:
        """The working location less the stated one. It does not depend on the location."""
        return np.zeros(theta.shape[:-1])

    def solve(self, stated: Floats, column: int, location: Floats) -> Floats:
        """The values of a stand-in at which stated rows have the given working location."""
        raise NotImplementedError

    def log_slope(self, theta: Floats, column: int) -> Floats:
        """log |∂ working location / ∂ stand-in|, with the stated location held."""
        raise NotImplementedError

    def misleads(self, intervals: Floats, parameterization: str) -> bool:
        """Whether the stated location means little, given each parameter's 95% interval (2, parameters)."""
        return False
