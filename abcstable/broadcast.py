"""The stable law for a user's own model: draws, log density and CDF, with arguments that broadcast."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from abcstable.arrays import Floats
from abcstable.errors import InputError
from abcstable.stable.cms import standard_s0
from abcstable.stable.law import RANGE_IN_WORDS, RANGES, Parameterization, location_shift


def rvs(
    alpha: ArrayLike,
    beta: ArrayLike = 0.0,
    gamma: ArrayLike = 1.0,
    delta: ArrayLike = 0.0,
    size: int | tuple[int, ...] | None = None,
    rng: np.random.Generator | int | None = None,
    parameterization: Parameterization = "S1",
) -> Any:
    """Stable draws, by the method of Chambers, Mallows and Stuck. In a simulator, pass its own `rng`.

    With no `size`, there is one for each set of parameters.
    """
    alpha, beta, gamma, location = _in_s0(alpha, beta, gamma, delta, parameterization, RANGES["alpha"][0])
    given = (alpha + beta + gamma + location).shape
    shape = given if size is None else (size,) if isinstance(size, int | np.integer) else tuple(size)
    if given and (
        len(given) > len(shape)
        or any(a not in (1, b) for a, b in zip(given[::-1], shape[::-1], strict=False))
    ):
        raise InputError(
            f"Parameters of shape {given} do not broadcast to size {shape}. For a row of draws from each, "
            "give them as alpha[:, None], with size=(len(alpha), n)."
        )
    rng = rng if isinstance(rng, np.random.Generator) else np.random.default_rng(rng)
    angle, exponential = rng.uniform(-np.pi / 2, np.pi / 2, shape), rng.standard_exponential(shape)
    return gamma * standard_s0(alpha, beta, angle, exponential) + location


def logpdf(
    x: ArrayLike,
    alpha: ArrayLike,
    beta: ArrayLike = 0.0,
    gamma: ArrayLike = 1.0,
    delta: ArrayLike = 0.0,
    parameterization: Parameterization = "S1",
) -> Any:
    """The stable log density, for α from 0.3. Each distinct pair of α and β costs about a millisecond."""
    from abcstable.stable import density

    alpha, beta, gamma, location = _in_s0(
        alpha, beta, gamma, delta, parameterization, density.MIN_DENSITY_ALPHA
    )
    return (
        by_shape(density.standard_logpdf, (np.asarray(x) - location) / gamma, alpha, beta) - np.log(gamma)
    )[()]


def cdf(
    x: ArrayLike,
    alpha: ArrayLike,
    beta: ArrayLike = 0.0,
    gamma: ArrayLike = 1.0,
    delta: ArrayLike = 0.0,
    parameterization: Parameterization = "S1",
) -> Any:
    """The chance of a stable value up to x, for α from 0.3. It keeps its digits far in the lower tail."""
    from abcstable.stable import density

    alpha, beta, gamma, location = _in_s0(
        alpha, beta, gamma, delta, parameterization, density.MIN_DENSITY_ALPHA
    )
    return by_shape(density.standard_survival, (location - np.asarray(x)) / gamma, alpha, -beta)[()]


def _in_s0(
    alpha: Any, beta: Any, gamma: Any, delta: Any, parameterization: str, least_alpha: float
) -> tuple[Floats, ...]:
    """The four as arrays, checked, and with the location in S0."""
    if parameterization not in ("S0", "S1"):
        raise InputError(f"parameterization must be S0 or S1, not {parameterization!r}.")
    # Indexing makes a plain number of an array with no axes, and such numbers are far quicker to work with.
    alpha, beta, gamma, delta = (np.asarray(each, float)[()] for each in (alpha, beta, gamma, delta))
    for name, x, is_valid in (
        ("alpha", alpha, (least_alpha <= alpha) & (alpha <= 2)),
        ("beta", beta, abs(beta) <= 1),
        ("gamma", gamma, (gamma > 0) & (gamma < np.inf)),
        ("delta", delta, abs(delta) < np.inf),
    ):
        if not (is_valid.all() if is_valid.ndim else is_valid):
            allowed = f"between {least_alpha} and 2" if name == "alpha" else RANGE_IN_WORDS[name]
            raise InputError(f"{name} must be {allowed}, not {np.asarray(x)[~is_valid][0]:g}.")
    return (
        alpha,
        beta,
        gamma,
        delta if parameterization == "S0" else delta + location_shift(alpha, beta, gamma),
    )


def by_shape(
    standard: Callable[[Floats, float, float], Floats], z: Floats, alpha: Floats, beta: Floats
) -> Floats:
    """The points of each distinct (α, β) are evaluated together, since they share one integration rule."""
    pairs, pair = np.unique(alpha + 1j * beta, return_inverse=True)
    z, pair = np.broadcast_arrays(z, pair.reshape(np.broadcast(alpha, beta).shape))
    points, order, result = z.ravel(), np.argsort(pair, axis=None, kind="stable"), np.empty(z.size)
    ends = np.cumsum(np.bincount(pair.ravel(), minlength=pairs.size))
    for each, places in zip(pairs.tolist(), np.split(order, ends[:-1]), strict=False):
        result[places] = standard(points[places], each.real, each.imag)
    return result.reshape(z.shape)
