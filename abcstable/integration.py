"""Estimating E[f(Y)] for a stable Y: the functions, the Monte Carlo methods, and a study of them."""

import math
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import TypeAlias

import numpy as np

from abcstable import limits
from abcstable.arrays import Floats, Ints
from abcstable.errors import InputError, suggest
from abcstable.stable.cms import draw, from_uniforms, standard_s0
from abcstable.stable.density import standard_survival
from abcstable.stable.law import StableLaw, location_shift, one_minus, skew_offset
from abcstable.summaries.regression import least_squares

# Functions to average, with their exact expectations.


FUNCTIONS = ("cos", "sin", "gauss", "identity", "tail")
DEFAULT_THRESHOLD = 50.0


@dataclass(frozen=True)
class Integrand:
    label: str
    function: Callable[[Floats], np.ndarray]
    exact: float = math.nan
    threshold: float | None = None  # set if the function is the indicator of y > threshold
    frequency: float = math.nan  # set if it is a sine or cosine, which must not be its own control
    finite_variance: bool = True

    def __call__(self, y: Floats) -> Floats:
        values = np.asarray(self.function(y), dtype=float)
        if values.shape != y.shape or not np.isfinite(values).all():
            raise InputError(f"{self.label} must be vectorised, and give one finite value for each point.")
        return values


def named_integrand(name: str, law: StableLaw, threshold: float | None = None) -> Integrand:
    if name not in FUNCTIONS:
        raise InputError(f"Unknown function '{name}'. {suggest(name, FUNCTIONS)}")
    if threshold is not None and name != "tail":
        raise InputError("--threshold applies only to --function tail. Remove it, or choose that function.")
    if name == "cos":
        return Integrand("cos Y", np.cos, float(law.characteristic(1.0).real), frequency=1.0)
    if name == "sin":
        return Integrand("sin Y", np.sin, float(law.characteristic(1.0).imag), frequency=1.0)
    if name == "gauss":
        return Integrand("exp(−Y²)", lambda y: np.exp(-np.square(np.clip(y, -30, 30))), _gauss_mean(law))
    if name == "identity":
        if law.alpha <= 1:
            raise InputError(
                f"Y has no mean when alpha is 1 or less, and it is {law.alpha:g}. Choose a bounded function."
            )
        mean = law.location - float(location_shift(law.alpha, law.beta, law.gamma))
        return Integrand("Y", np.positive, mean, finite_variance=law.alpha == 2)

    level = DEFAULT_THRESHOLD if threshold is None else threshold
    if not math.isfinite(level):
        raise InputError(f"--threshold must be a finite number, not {level}.")
    exact = float(standard_survival(law.standardise(level), law.alpha, law.beta))
    return Integrand(f"Y > {level:g}", lambda y: y > level, exact, threshold=level)


def _gauss_mean(law: StableLaw) -> float:
    """Parseval: E exp(−Y²) = ∫₀^∞ Re φ(t) exp(−t²/4) dt / √π.

    φ's fast turning, exp(iδt), goes into the quadrature's weight, so any δ will do.
    """
    from scipy.integrate import quad

    centred = StableLaw(law.alpha, law.beta, law.gamma, 0.0, "S0")
    ends = np.geomspace(1e-13 / max(law.gamma, 1), 14, 40)

    def piece(part: Callable[[np.ndarray], np.ndarray], weight: str, low: float, high: float) -> float:
        def amplitude(t: float) -> float:
            return float(part(centred.characteristic(t))) * math.exp(-t * t / 4)

        return quad(amplitude, low, high, weight=weight, wvar=law.location, epsabs=1e-12, full_output=True)[0]

    total = sum(piece(np.real, "cos", *span) - piece(np.imag, "sin", *span) for span in pairwise(ends))
    return total / math.sqrt(math.pi)


# Estimators of E[f(Y)]: by how they cover the unit square, by control variates, and for tails.


_SOBOL_BITS = 30

_FREQUENCIES = np.array([0.6, 1.3, 2.2])  # per unit of γ
_DRAWS_PER_UPDATE = 64

_UNPUSHED_SHARE = 0.1  # it bounds every weight by 10


def plain(law: StableLaw, f: Integrand, points: int, rng: np.random.Generator) -> float:
    """Independent draws."""
    return float(f(draw(law, points, rng)).mean())


def scrambled_sobol(law: StableLaw, f: Integrand, points: int, rng: np.random.Generator) -> float:
    """Randomised quasi-Monte Carlo on scrambled Sobol points."""
    return float(f(sobol_draws(law, points, rng)).mean())


def antithetic(law: StableLaw, f: Integrand, points: int, rng: np.random.Generator) -> float:
    """Pairs (u, v) and (1 − u, 1 − v); helps an odd function, and can harm an even one."""
    half = rng.random((2, points // 2))
    return float(f(from_uniforms(law, *np.hstack([half, 1 - half]))).mean())


def sobol_draws(law: StableLaw, points: int, rng: np.random.Generator) -> Floats:
    """The angle and the exponential each need a coordinate: one used for both gives another law."""
    from scipy.stats import qmc

    check_power_of_two(points)
    square = qmc.Sobol(2, bits=_SOBOL_BITS, rng=rng).random_base2(points.bit_length() - 1)
    return from_uniforms(law, *(square.T + 0.5 ** (_SOBOL_BITS + 1)))  # cell centres, never an edge


def check_power_of_two(points: int) -> None:
    if points & (points - 1):
        below = 1 << (points.bit_length() - 1)
        raise InputError(
            f"rqmc needs a power of two for its points to be balanced, not {points}. "
            f"Use {below} or {2 * below}."
        )


# Control variates: cos tZ and sin tZ, whose means the characteristic function gives.


def batch(law: StableLaw, f: Integrand, points: int, rng: np.random.Generator) -> float:
    """Control variates; each half takes its coefficients from the other, so there is no bias."""
    values, controls = _values_and_controls(law, f, points, rng)
    halves = slice(0, points // 2), slice(points // 2, None)
    correction = 0.0
    for fitted, used in (halves, halves[::-1]):
        slope = least_squares(controls[fitted], values[fitted, None]).slope[:, 0]
        correction += float(controls[used].sum(axis=0) @ slope)
    return float(values.mean() - correction / points)


def online(law: StableLaw, f: Integrand, points: int, rng: np.random.Generator) -> float:
    """Control variates whose coefficients come from earlier draws only."""
    return online_estimate(*_values_and_controls(law, f, points, rng))[0]


def online_estimate(values: Floats, controls: Floats) -> tuple[float, Floats]:
    """The mean of values (draws,) corrected by controls (draws, k) of mean zero; and the last coefficients.

    Each block of draws uses −V⁻¹C, with the covariances V and C taken over the blocks before it.
    """
    blocks = len(values) // _DRAWS_PER_UPDATE
    if not blocks:
        return float(values.mean()), np.zeros(controls.shape[1])
    joint = np.column_stack([controls, values - values[0]])[: blocks * _DRAWS_PER_UPDATE]
    joint = joint.reshape(blocks, _DRAWS_PER_UPDATE, -1)
    seen = _DRAWS_PER_UPDATE * np.arange(1, blocks + 1)[:, None, None]
    means = np.cumsum(joint.sum(axis=1, keepdims=True), axis=0) / seen
    covariance = np.cumsum(joint.mT @ joint, axis=0) / seen - means.mT @ means
    variance = covariance[:, :-1, :-1] + 1e-12 * np.eye(controls.shape[1])
    coefficients = -np.linalg.solve(variance, covariance[:, :-1, -1:])[..., 0]

    later = controls[_DRAWS_PER_UPDATE:]
    correction = np.sum(later * np.repeat(coefficients, _DRAWS_PER_UPDATE, axis=0)[: len(later)])
    return float(values.mean() + correction / len(values)), coefficients[-1]


def _values_and_controls(
    law: StableLaw, f: Integrand, points: int, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    y = draw(law, points, rng)
    # A control at f's own frequency would hand back the exact answer, not an estimate.
    t = _FREQUENCIES[~np.isclose(_FREQUENCIES / law.gamma, f.frequency, rtol=0.1)]
    phases = law.standardise(y)[:, None] * t
    means = StableLaw(law.alpha, law.beta, parameterization="S0").characteristic(t)
    return f(y), np.hstack([np.cos(phases) - means.real, np.sin(phases) - means.imag])


# Estimators of P(Y > x) that use the structure of the Chambers-Mallows-Stuck map.


def importance(law: StableLaw, f: Integrand, points: int, rng: np.random.Generator) -> float:
    """For tails: pushes the angle U towards the end at which large values arise."""
    assert f.threshold is not None
    x = float(law.standardise(f.threshold))
    side = 1 if x >= 0 else -1  # a threshold left of the centre is the complement of a left tail

    # Exceedances come from a share of U's range of about the tail's mass, which its power law gives.
    constant = math.gamma(law.alpha) * math.sin(math.pi * law.alpha / 2) / math.pi
    reach = float(np.clip(constant * (1 + side * law.beta) * max(abs(x), 1) ** -law.alpha, 1e-14, 1))
    if law.alpha == 2 or side * law.beta == -1:
        reach = 0.1  # a light tail has no power law
    level = rng.random(points)
    gap = np.where(rng.random(points) < _UNPUSHED_SHARE, level, reach * level / (1 + reach - level))
    density = _UNPUSHED_SHARE + (1 - _UNPUSHED_SHARE) * reach * (1 + reach) / (reach + gap) ** 2

    values = standard_s0(law.alpha, law.beta, side * np.pi * (0.5 - gap), rng.standard_exponential(points))
    tail = float(np.mean((side * values > side * x) / density))
    return tail if side > 0 else 1 - tail


def conditional(law: StableLaw, f: Integrand, points: int, rng: np.random.Generator) -> float:
    """For tails: integrates the exponential W out exactly (Rao-Blackwell)."""
    assert f.threshold is not None
    x = law.standardise(f.threshold)
    zeta, power = skew_offset(law.alpha, law.beta), -one_minus(law.alpha) / law.alpha

    # Given U, the S0 value is (z + ζ) W^power − ζ, where z is its value at W = 1: monotone in W.
    z = standard_s0(law.alpha, law.beta, rng.uniform(-np.pi / 2, np.pi / 2, points), 1.0)
    with np.errstate(all="ignore"):
        crossing = np.exp(np.log1p((x - z) / (z + zeta)) / power)  # NaN where no W reaches x
    probability = np.where((z + zeta) * power > 0, np.exp(-crossing), -np.expm1(-crossing))
    return float(np.where(np.isnan(crossing), z > x, probability).mean())


# Several methods on one expectation, over independent replicates.


Estimator: TypeAlias = Callable[[StableLaw, Integrand, int, np.random.Generator], float]

METHODS: dict[str, Estimator] = {
    "mc": plain,
    "rqmc": scrambled_sobol,
    "antithetic": antithetic,
    "control": batch,
    "control-online": online,
    "importance": importance,
    "conditional": conditional,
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
            check_power_of_two(self.points)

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
