"""Functions to average, with their exact expectations."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from abcstable.arrays import Floats
from abcstable.errors import InputError, suggest
from abcstable.stable.density import standard_survival
from abcstable.stable.law import StableLaw, location_shift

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
