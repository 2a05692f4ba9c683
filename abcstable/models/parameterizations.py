"""Parameterizations: ways to state a model's location. Simulators see only the working one."""

import numpy as np

from abcstable.arrays import Floats

WORKING = "S0"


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
