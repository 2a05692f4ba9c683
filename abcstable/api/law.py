"""Draws from a known law, and expectations under it."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from abcstable import limits
from abcstable.api.running import PathLike, reported
from abcstable.arrays import Floats
from abcstable.data.design import PLAIN_COLUMN, Design
from abcstable.errors import InputError, ModelError, suggest
from abcstable.experiment.config.catalogue import model_from
from abcstable.experiment.run.plan import new_seed
from abcstable.experiment.studies.expectation import Expectation, estimate
from abcstable.integration import Integrand, Study, named_integrand, sobol_draws
from abcstable.models.base import DEFAULT_MODEL, Model
from abcstable.models.multivariate import Multivariate
from abcstable.models.parameter import WORKING
from abcstable.models.user.isolation import releasing_workers
from abcstable.models.user.model import UserModel
from abcstable.report import writing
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
    **parameters: ArrayLike,
) -> Floats:
    """n float64 draws. With method "rqmc" they are evenly spread, and so not an independent sample.

    Give any model's parameters by name. One that is left out takes the model's default. A model of
    your own may give (n, d), and takes each of its inputs as an array, whose length is then n.
    """
    leading = {
        name: value
        for name, value in zip(PARAMETERS, (alpha, beta, gamma, delta), strict=True)
        if value is not None
    }
    return model_table(model, leading | parameters, n, parameterization, seed, method)[1]


@releasing_workers
def model_table(
    named: PathLike | Mapping[str, Any] | Model,
    given: Mapping[str, Any],
    n: int,
    parameterization: Parameterization,
    seed: int | np.random.Generator | None,
    method: str,
) -> tuple[tuple[str, ...], Floats]:
    """The columns' names, and their draws: (n,) of one column, and (n, d) of several."""
    if isinstance(model := model_from(named), Multivariate):
        model = model.for_parameters([*given])
        return model.columns, model.table(
            _draws(model, given, n, parameterization, seed, method, len(model.columns))
        )
    if not isinstance(model, UserModel):
        return (PLAIN_COLUMN,), model_draws(model, given, n, parameterization, seed, method)
    inputs = {name: np.asarray(x, float) for name, x in given.items() if np.ndim(x)}
    values = {name: float(x) for name, x in given.items() if name not in inputs}
    if not values:
        raise InputError(f"Give a value for each parameter of {model.file}, by its name.")
    if len(shapes := {x.shape for x in inputs.values()}) > 1 or any(x.ndim > 1 for x in inputs.values()):
        raise InputError(
            f"The inputs have the shapes {sorted(shapes)}. Give each as one list, all of one length."
        )
    n = _checked_size(shapes.pop()[0] if shapes else n, method, _METHODS[:1], model.file)

    def drawn(whole: list[str]) -> tuple[tuple[str, ...], Floats]:
        design = Design((PLAIN_COLUMN,), Design.plain(n).present, inputs)
        bound = model.with_parameters([*values], whole).for_design(design)
        names, table = bound.draw_table(np.array([*values.values()]), n, np.random.default_rng(seed))
        return names, table[:, 0] if len(names) == 1 else table

    try:
        return drawn([])
    except ModelError:  # no prior says which parameters are whole numbers, so those that could be are tried
        if whole := [name for name, x in values.items() if x.is_integer()]:
            return drawn(whole)
        raise


def _checked_size(n: int, method: str, methods: Sequence[str], model: str) -> int:
    if method not in methods:
        raise InputError(f"Unknown method '{method}' for the model {model}. {suggest(method, methods)}")
    most = limits.SAMPLE_DRAWS if method == "mc" else limits.INTEGRATION_POINTS
    if not (1 <= n <= most and n == int(n)):
        raise InputError(f"n must be a whole number between 1 and {most:,}, not {n:,}.")
    return int(n)


def model_draws(
    named: PathLike | Mapping[str, Any] | Model,
    given: Mapping[str, float],
    n: int,
    parameterization: Parameterization,
    seed: int | np.random.Generator | None,
    method: str,
) -> Floats:
    model = model_from(named)
    if isinstance(model, UserModel | Multivariate):
        return model_table(model, given, n, parameterization, seed, method)[1]
    return _draws(model, given, n, parameterization, seed, method)


def _draws(
    model: Model,
    given: Mapping[str, float],
    n: int,
    parameterization: Parameterization,
    seed: int | np.random.Generator | None,
    method: str,
    columns: int = 1,
) -> Floats:
    if unknown := [name for name in given if name not in model.parameter_names]:
        raise InputError(
            f"The model {model.name} has no parameter '{unknown[0]}'. "
            f"{suggest(unknown[0], model.parameter_names)}"
        )
    values = {}
    for parameter in model.parameters:
        if (value := given.get(parameter.name, parameter.default)) is None or np.ndim(value):
            raise InputError(
                f"The model {model.name} needs one number for {parameter.name}. Give it a value."
            )
        parameter.check(value)
        values[parameter.name] = value
    if parameterization not in ("S0", "S1"):
        raise InputError(f"parameterization must be S0 or S1, not {parameterization!r}.")
    n = _checked_size(n, method, _METHODS if model.name == DEFAULT_MODEL else _METHODS[:1], model.name)
    rng = np.random.default_rng(seed)
    if method == "rqmc":
        return sobol_draws(StableLaw(**values, parameterization=parameterization), n, rng)
    theta = model.convert(np.array([list(values.values())]), parameterization, WORKING)
    if (allowed := model.constraint()) and not allowed(theta)[0]:
        raise InputError(
            f"The model {model.name} does not allow these values together. {model.constraint_remedy}"
        )
    return model.simulate(theta, _checked_size(n * columns, method, _METHODS, model.name), rng)[0]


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
    figures: str = "svg",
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
    writing.valid_format(figures)
    return reported(estimate(study, Path(out)), {"report": report, "figures": figures})
