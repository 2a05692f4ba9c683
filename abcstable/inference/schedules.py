"""How ε is chosen: listed values, or adaptively by quantile, perhaps down to a target."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Schedule:
    listed: tuple[float, ...] = ()
    quantile: float | None = None
    target: float = 0.0  # the last ε wanted; zero leaves it to the algorithm
