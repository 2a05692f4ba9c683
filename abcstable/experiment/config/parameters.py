"""The settings that are keyed by a model's own parameter names: the truth and the priors."""

from collections.abc import Callable
from typing import Annotated, Any

import numpy as np
from pydantic import ConfigDict, PlainValidator, model_validator

from abcstable import limits
from abcstable.errors import InputError, suggest
from abcstable.inference.priors.distributions import Distribution
from abcstable.inference.priors.population import Population, prior_or_population
from abcstable.inference.priors.prior import Marginal
from abcstable.models.base import Model
from abcstable.models.parameter import Parameter
from abcstable.models.vectors import by_argument, elements, vectors_in
from abcstable.options import Options, key_error


class Truth(Options):
    model_config = ConfigDict(extra="allow")
    __pydantic_extra__: dict[str, float]

    @model_validator(mode="before")
    @classmethod
    def _spell_out_vectors(cls, given: Any) -> Any:
        return _unfolded(given)

    def for_model(self, model: Model) -> "Truth":
        """Checked, and in the order of the model's parameters."""

        def check(parameter: Parameter, value: float | None) -> None:
            if value is None:
                raise InputError("this key is required. Add it")
            parameter.check(value)

        return Truth.model_construct().replace(**_checked(self, "data.truth", model, check))


class Priors(Options):
    model_config = ConfigDict(extra="allow")
    __pydantic_extra__: dict[str, Annotated[Any, PlainValidator(prior_or_population)]]

    @model_validator(mode="before")
    @classmethod
    def _spell_out_vectors(cls, given: Any) -> Any:
        return _unfolded(given)

    @property
    def across_groups(self) -> list[str]:
        """The parameters that tie groups together, by being shared or drawn from a population."""
        return [name for name, spec in self if isinstance(spec, Population) or getattr(spec, "shared", None)]

    def for_model(self, model: Model) -> "Priors":
        """Checked, and in the order of the model's parameters, with None for those left out."""
        specs = _checked(self, "priors", model, _check_prior)
        if all(isinstance(spec, float) for spec in specs.values()):
            raise key_error("priors", "every parameter is fixed; give at least one a distribution")
        return Priors.model_construct().replace(**specs)


def _unfolded(given: Any) -> Any:
    """With a key for each element of a vector. An element that is also given alone takes that value."""
    if not isinstance(given, dict):
        return given
    spelled: dict[str, Any] = {}
    for name, value in given.items():
        each = _elements_of(name, value.tolist() if isinstance(value, np.ndarray) else value)
        spelled |= {name: value} if each is None else dict(zip(elements(name, len(each)), each, strict=True))
    spelled |= {name: value for name, value in given.items() if name in spelled}
    for vector, names in vectors_in(map(str, spelled)).items():
        if names != elements(vector, len(names)):
            raise key_error(
                vector, f"its elements must be {vector}[1], {vector}[2] and so on. Give it a size"
            )
    return {name: spelled[name] for names in by_argument(map(str, spelled)).values() for name in names}


def _elements_of(name: str, value: Any) -> list[Any] | None:
    """Of a list of numbers, or of a prior with a size or with lists for keys. None for anything else."""
    if isinstance(value, list | tuple):
        size, keys = len(value), {}
    elif isinstance(value, dict):
        keys = {
            key: np.asarray(x).tolist() if isinstance(x, np.ndarray | tuple) else x
            for key, x in value.items()
        }
        lists = {key: x for key, x in keys.items() if isinstance(x, list) and key != "values"}
        if (size := keys.pop("size", None)) is None and not lists:
            return None
        size = len(next(iter(lists.values()))) if size is None else size
    else:
        return None
    if isinstance(size, bool) or not (isinstance(size, int) and 1 <= size <= limits.PARAMETERS):
        raise key_error(name, f"a vector has from 1 to {limits.PARAMETERS} elements, not {size!r}")
    if not keys:
        return [*value]
    for key in (key for key in lists if len(lists[key]) != size):
        raise key_error(f"{name}.{key}", f"give one number or a list of {size}, not of {len(lists[key])}")
    return [keys | {key: x[at] for key, x in lists.items()} for at in range(size)]


def folded(settings: dict[str, Any]) -> dict[str, Any]:
    """Plain priors or truths, with each vector under one key again if its elements are of one kind."""
    found: dict[str, Any] = {}
    for argument, names in by_argument(settings).items():
        first, *_ = each = [settings[name] for name in names]
        if names != [argument] and all(isinstance(x, float | int) for x in each):
            found[argument] = each
        elif names != [argument] and all(x == first for x in each):
            found[argument] = first | {"size": len(each)}
        else:
            found |= dict(zip(names, each, strict=True))
    return found


def _check_prior(parameter: Parameter, spec: Distribution | Population | float | None) -> None:
    for key in ("parameterization", "at") if parameter.role != "location" else ():
        if isinstance(spec, Distribution) and getattr(spec, key):
            raise InputError(f"only the location's prior takes the key {key}. Remove it.")
    if spec is not None:
        Marginal(
            parameter, spec.central() if isinstance(spec, Population) else spec
        )  # refuses what lies outside the parameter's range


def _checked(
    given: Options, key: str, model: Model, check: Callable[[Parameter, Any], None]
) -> dict[str, Any]:
    values, names = dict(given), model.parameter_names
    given_as, wanted_as = by_argument(values), by_argument(names)
    for name in (name for name in given_as if given_as[name] != wanted_as.get(name, given_as[name])):
        wanted = "one number" if wanted_as[name] == [name] else f"a list of {len(wanted_as[name])}"
        raise key_error(f"{key}.{name}", f"give {wanted}, as its prior has; not {len(given_as[name])}")
    for name in values:
        if name not in names:
            raise key_error(
                f"{key}.{name}", f"unknown key for the model {model.name}. {suggest(name, names)}"
            )
    for parameter in model.parameters:
        try:
            check(parameter, values.get(parameter.name))
        except InputError as error:
            raise key_error(f"{key}.{parameter.name}", str(error)) from None
    return {name: values.get(name) for name in names}
