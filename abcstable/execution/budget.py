"""Counting work against a budget."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple


class BudgetSpent(Exception):
    """Raised inside a step. The runner catches it and keeps the last whole step."""


class Spent(NamedTuple):
    simulations: int = 0
    invalid: int = 0  # simulations whose statistic was not finite
    seconds: float = 0.0
    simulating_seconds: float = 0.0

    def plus(self, other: "Spent", sign: int = 1) -> "Spent":
        return Spent._make(own + sign * more for own, more in zip(self, other, strict=True))


@dataclass
class BudgetMeter:
    max_simulations: float = math.inf
    max_seconds: float = math.inf
    on_tick: Callable[[], None] = lambda: None  # called between pieces of work; it may raise to cancel
    simulations: int = 0
    invalid: int = 0
    timeouts: int = 0  # calls that were stopped at model.timeout
    simulating_seconds: float = 0.0
    set_aside: Spent = field(default_factory=Spent)  # spent before, or kept for later
    _origin: float = field(default_factory=time.perf_counter)

    @property
    def seconds(self) -> float:
        return time.perf_counter() - self._origin

    @property
    def simulations_left(self) -> float:
        return self.max_simulations - self.set_aside.simulations - self.simulations

    def reserve(self, simulations: int) -> None:
        """Refuse a batch that would overrun the budget."""
        if simulations > self.simulations_left:
            raise BudgetSpent(f"the budget of {self.max_simulations:,.0f} simulations is spent")

    def spend(self, calls: int) -> None:
        self.reserve(calls)
        self.record(calls)

    def record(self, simulations: int, invalid: int = 0) -> None:
        self.simulations += simulations
        self.invalid += invalid
        self.on_tick()
        self.check_time()

    def check_time(self) -> None:
        if self.seconds + self.set_aside.seconds > self.max_seconds:
            raise BudgetSpent(f"the budget of {self.max_seconds:g} seconds is spent")

    def read(self) -> Spent:
        return Spent(self.simulations, self.invalid, self.seconds, self.simulating_seconds)

    def restore(self, spent: Spent) -> None:
        self.simulations, self.invalid, seconds, self.simulating_seconds = spent
        self._origin = time.perf_counter() - seconds
