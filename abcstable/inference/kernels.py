"""The tolerance ε: how it is chosen, and the kernels that weigh r = distance / ε, with K(0) = 1."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from abcstable.arrays import Floats, Reals
from abcstable.inference.weights import open_uniform

KernelName: TypeAlias = Literal["uniform", "gaussian", "epanechnikov"]


@dataclass(frozen=True)
class Schedule:
    listed: tuple[float, ...] = ()
    quantile: float | None = None
    target: float = 0.0  # the last ε wanted; zero leaves it to the algorithm


class Kernel(NamedTuple):
    log_at: Callable[[Floats], Floats]
    inverse: Callable[[Floats], Floats]

    def log_height(self, distance: Floats, epsilon: float) -> Floats:
        with np.errstate(all="ignore"):
            return np.where(np.isfinite(distance), self.log_at(distance / max(epsilon, 1e-300)), -np.inf)

    def passing_epsilon(self, distance: Floats, rng: np.random.Generator, passed: float = np.inf) -> Floats:
        """Toss each draw's coin u < K(d/ε) once, and give the least ε at which it comes up accepted.

        Ranking draws by this number makes "keep the nearest" exact for every kernel. For draws known
        to have been accepted at some ε, give it as `passed`.
        """
        ceiling: Reals = np.exp(self.log_height(distance, passed)) if np.isfinite(passed) else 1.0
        with np.errstate(all="ignore"):
            return distance / self.inverse(ceiling * open_uniform(rng, distance.shape))


KERNELS: dict[KernelName, Kernel] = {
    "uniform": Kernel(lambda r: np.where(r <= 1, 0.0, -np.inf), np.ones_like),
    "gaussian": Kernel(lambda r: -0.5 * r * r, lambda height: np.sqrt(-2 * np.log(height))),
    "epanechnikov": Kernel(lambda r: np.log(np.maximum(1 - r * r, 0)), lambda height: np.sqrt(1 - height)),
}
