"""Draws from a known law, and expectations under it."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from abcstable import limits
from abcstable.api.running import PathLike
from abcstable.arrays import Floats
from abcstable.errors import InputError, suggest
from abcstable.experiment.config.schema import model_from
from abcstable.experiment.run.plan import new_seed
from abcstable.experiment.studies.expectation import Expectation, estimate
from abcstable.integration.integrands import Integrand, named_integrand
from abcstable.integration.sampling import sobol_draws
from abcstable.integration.study import Study
from abcstable.models.base import DEFAULT_MODEL
from abcstable.models.parameterizations import WORKING
from abcstable.models.user.isolation import releasing_workers
from abcstable.models.user.model import UserModel
from abcstable.stable.law import PARAMETERS, Parameterization, StableLaw

_METHODS = ("mc", "rqmc")


def sample(
    alpha: float | None = None,
    beta: float | None = None,
    gamma: float | None = None,
    delta: float | None = None,
    n: int = 1000,
    *,
    parameterization: Parameterization = "S1",
    seed: int | np.random.Generator | None = None,
    method: str = "mc",
    model: PathLike | Mapping[str, Any] = DEFAULT_MODEL,
    **parameters: float,
) -> Floats:
    """n float64 draws. With method "rqmc" they are evenly spread, and so not an independent sample.

    Give any model's parameters by name. One that is left out takes the model's default.
    """
    leading = {
        name: value
        for name, value in zip(PARAMETERS, (alpha, beta, gamma, delta), strict=True)
        if value is not None
    }
    return model_draws(model, leading | parameters, n, parameterization, seed, method)


@releasing_workers
def model_draws(
    named: PathLike | Mapping[str, Any],
    given: Mapping[str, float],
    n: int,
    parameterization: Parameterization,
    seed: int | np.random.Generator | None,
    method: str,
) -> Floats:
    model = model_from(named)
    if isinstance(model, UserModel):
        if not given:
            raise InputError(f"Give a value for each parameter of {model.file}, by its name.")
        model = model.with_parameters(list(given))
        model.check_functions()
    if unknown := [name for name in given if name not in model.parameter_names]:
        raise InputError(
            f"The model {model.name} has no parameter '{unknown[0]}'. "
            f"{suggest(unknown[0], model.parameter_names)}"
        )
    values = {}
    for parameter in model.parameters:
        if (value := given.get(parameter.name, parameter.default)) is None:
            raise InputError(f"The model {model.name} has no default for {parameter.name}. Give it a value.")
        parameter.check(value)
        values[parameter.name] = value
    if parameterization not in ("S0", "S1"):
        raise InputError(f"parameterization must be S0 or S1, not {parameterization!r}.")
    methods = _METHODS if model.name == DEFAULT_MODEL else _METHODS[:1]
    if method not in methods:
        raise InputError(f"Unknown method '{method}' for the model {model.name}. {suggest(method, methods)}")
    most = limits.SAMPLE_DRAWS if method == "mc" else limits.INTEGRATION_POINTS
    if not (1 <= n <= most and n == int(n)):
        raise InputError(f"n must be a whole number between 1 and {most:,}, not {n:,}.")

    rng = np.random.default_rng(seed)
    if method == "rqmc":
        return sobol_draws(StableLaw(**values, parameterization=parameterization), int(n), rng)
    theta = model.convert(np.array([list(values.values())]), parameterization, WORKING)
    return model.simulate(theta, int(n), rng)[0]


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
