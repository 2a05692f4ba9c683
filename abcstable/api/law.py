"""Draws from a known law, and expectations under it."""

from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np

from abcstable import limits
from abcstable.api.running import PathLike
from abcstable.arrays import Floats
from abcstable.errors import InputError, suggest
from abcstable.experiment.expectation import Expectation, estimate
from abcstable.experiment.plan import new_seed
from abcstable.integration.integrands import Integrand, named_integrand
from abcstable.integration.sampling import sobol_draws
from abcstable.integration.study import Study
from abcstable.stable.cms import draw
from abcstable.stable.law import Parameterization, StableLaw

_SAMPLERS = {"mc": draw, "rqmc": sobol_draws}


def sample(
    alpha: float,
    beta: float = 0.0,
    gamma: float = 1.0,
    delta: float = 0.0,
    n: int = 1000,
    *,
    parameterization: Parameterization = "S1",
    seed: int | np.random.Generator | None = None,
    method: str = "mc",
) -> Floats:
    """n float64 draws. With method "rqmc" they are evenly spread, and so not an independent sample."""
    law = StableLaw(alpha, beta, gamma, delta, parameterization)
    if method not in _SAMPLERS:
        raise InputError(f"Unknown method '{method}'. {suggest(method, _SAMPLERS)}")
    most = limits.SAMPLE_DRAWS if method == "mc" else limits.INTEGRATION_POINTS
    if not (1 <= n <= most and n == int(n)):
        raise InputError(f"n must be a whole number between 1 and {most:,}, not {n:,}.")
    return _SAMPLERS[method](law, int(n), np.random.default_rng(seed))


def compare_methods(
    methods: Sequence[str],
    function: str | Callable[[Floats], np.ndarray] = "cos",
    *,
    alpha: float = 1.7,
    beta: float = 0.5,
    gamma: float = 1.0,
    delta: float = 0.0,
    parameterization: Parameterization = "S1",
    threshold: float | None = None,
    exact: float = np.nan,
    points: int = 4096,
    replicates: int = 500,
    seed: int | None = None,
    out: PathLike = "runs",
    report: bool = True,
) -> Expectation:
    """Estimate E[function(Y)] by each method.

    `function` is a name, or any vectorised function. For the latter give `exact` if you know it;
    errors are otherwise measured from each method's own mean.
    """
    law = StableLaw(alpha, beta, gamma, delta, parameterization)
    if isinstance(function, str):
        integrand = named_integrand(function, law, threshold)
    else:
        frequency = 1.0 if function in (np.cos, np.sin) else np.nan
        integrand = Integrand(
            f"{getattr(function, '__name__', 'f')}(Y)", function, exact, frequency=frequency
        )
    study = Study(
        list(dict.fromkeys([methods] if isinstance(methods, str) else methods)),
        law,
        integrand,
        points,
        replicates,
        new_seed() if seed is None else seed,
    )
    result = estimate(study, Path(out))
    if report:
        from abcstable.report import pages

        pages.expectation_page(result).write(result.path)
    return result
