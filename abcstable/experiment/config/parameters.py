"""The settings that are keyed by a model's own parameter names: the truth and the priors."""

from collections.abc import Callable
from typing import Annotated, Any

from pydantic import ConfigDict, PlainValidator

from abcstable.errors import InputError, suggest
from abcstable.inference.priors.distributions import Distribution
from abcstable.inference.priors.population import Population, prior_or_population
from abcstable.inference.priors.prior import Marginal
from abcstable.models.base import Model
from abcstable.models.parameter import Parameter
from abcstable.options import Options, key_error


class Truth(Options):
    model_config = ConfigDict(extra="allow")
    __pydantic_extra__: dict[str, float]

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
