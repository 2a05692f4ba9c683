"""Several methods on one expectation, over independent replicates."""

import math
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from abcstable import limits
from abcstable.arrays import Floats, Ints
from abcstable.errors import InputError, suggest
from abcstable.integration import estimators
from abcstable.integration.integrands import Integrand
from abcstable.stable.law import StableLaw

Estimator: TypeAlias = Callable[[StableLaw, Integrand, int, np.random.Generator], float]

METHODS: dict[str, Estimator] = {
    "mc": estimators.plain,
    "rqmc": estimators.scrambled_sobol,
    "antithetic": estimators.antithetic,
    "control": estimators.batch,
    "control-online": estimators.online,
    "importance": estimators.importance,
    "conditional": estimators.conditional,
}
_TAILS_ONLY = ("importance", "conditional")
_MIN_POINTS = 32
_CURVE_REPLICATES = 100


@dataclass(frozen=True)
class Replicates:
    estimates: Floats
    seconds: float


@dataclass(frozen=True)
class Study:
    methods: Sequence[str]
    law: StableLaw
    integrand: Integrand
    points: int
    replicates: int
    seed: int

    def __post_init__(self) -> None:
        for method in self.methods:
            if method not in METHODS:
                raise InputError(f"Unknown method '{method}'. {suggest(method, METHODS)}")
            if method in _TAILS_ONLY and self.integrand.threshold is None:
                raise InputError(
                    f"{method} applies only to tail probabilities. Use --function tail, or another method."
                )
        if not _MIN_POINTS <= self.points <= limits.INTEGRATION_POINTS:
            raise InputError(
                f"--points must be between {_MIN_POINTS} and "
                f"{limits.INTEGRATION_POINTS:,}, not {self.points:,}."
            )
        if not 2 <= self.replicates <= limits.REPLICATES:
            raise InputError(
                f"--replicates must be between 2 and {limits.REPLICATES:,}, not {self.replicates:,}."
            )
        if "rqmc" in self.methods:
            estimators.check_power_of_two(self.points)

    def run(self) -> dict[str, Replicates]:
        """Plain Monte Carlo always runs: it is the yardstick."""
        return {
            method: self._replicate(method, self.points, self.replicates)
            for method in dict.fromkeys([*self.methods, "mc"])
        }

    def table(self, results: dict[str, Replicates]) -> dict[str, dict[str, float]]:
        plain = results["mc"]
        table = {}
        for method in self.methods:
            estimates, seconds = results[method].estimates, results[method].seconds
            variance = estimates.var(ddof=1)
            with np.errstate(all="ignore"):
                reduction = (
                    plain.estimates.var(ddof=1) / variance if self.integrand.finite_variance else math.nan
                )
            table[method] = {
                "mean": float(estimates.mean()),
                "sd": math.sqrt(variance),
                "rmse": math.sqrt(np.mean(self._errors(estimates) ** 2)),
                "median_absolute_error": float(np.median(np.abs(self._errors(estimates)))),
                "seconds": seconds,
                "variance_reduction": float(reduction),
                "efficiency": float(reduction * plain.seconds / seconds),
            }
        return table

    def error_curves(self) -> tuple[Ints, dict[str, Floats]]:
        """RMSE at up to six sizes; the median absolute error where the variance is infinite."""
        sizes = np.array([size for step in range(5, -1, -1) if (size := self.points >> step) >= _MIN_POINTS])

        def error(method: str, size: int) -> float:
            errors = self._errors(
                self._replicate(method, size, min(self.replicates, _CURVE_REPLICATES)).estimates
            )
            return (
                math.sqrt(np.mean(errors**2))
                if self.integrand.finite_variance
                else float(np.median(np.abs(errors)))
            )

        return sizes, {
            method: np.array([error(method, int(size)) for size in sizes]) for method in self.methods
        }

    def remarks(self, table: dict[str, dict[str, float]]) -> list[str]:
        if not self.integrand.finite_variance:
            return [
                "Y has infinite variance, so an sd or RMSE means nothing here. Compare "
                "the median absolute errors."
            ]
        remarks = []
        noise = 3 * math.sqrt(4 / (self.replicates - 1))  # three sds of the log of a ratio of variances
        for method, row in table.items():
            if not row["sd"]:
                remarks.append(
                    f"Every replicate of {method} gave {row['mean']:g}, so its sd says "
                    "nothing. Raise --points."
                )
            elif 0 < row["variance_reduction"] < math.exp(-noise):
                remarks.append(
                    f"{method} does harm here: its variance is "
                    f"{1 / row['variance_reduction']:.2f} times that of mc."
                )
        return remarks

    def _errors(self, estimates: Floats) -> Floats:
        known = math.isfinite(self.integrand.exact)
        return estimates - (self.integrand.exact if known else estimates.mean())

    def _replicate(self, method: str, points: int, count: int) -> Replicates:
        estimator = METHODS[method]
        estimator(
            self.law, self.integrand, _MIN_POINTS, np.random.default_rng(0)
        )  # keeps imports off the clock
        rng = np.random.default_rng([self.seed, list(METHODS).index(method), points])
        started = time.perf_counter()
        estimates = np.array([estimator(self.law, self.integrand, points, rng) for _ in range(count)])
        return Replicates(estimates, time.perf_counter() - started)
