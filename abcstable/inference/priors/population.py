"""A prior whose keys are themselves priors: the population that each group's value is drawn from."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from pydantic import ConfigDict, ValidationError

from abcstable.arrays import Floats
from abcstable.errors import InputError
from abcstable.inference.priors.distributions import DISTRIBUTIONS, Distribution, prior_from
from abcstable.inference.priors.prior import Marginal
from abcstable.models.parameter import Parameter
from abcstable.options import Options, key_error

_FIXED_KEYS = ("low", "high")


class Population(Options):
    """Its keys are those of its `dist`, and some hold a `Distribution`."""

    model_config = ConfigDict(extra="allow")

    @classmethod
    def of(cls, given: Mapping[str, Any]) -> "Population":
        keys = dict(given)
        for key, value in given.items():
            if isinstance(value, dict):
                if key in _FIXED_KEYS or any(isinstance(each, dict) for each in value.values()):
                    raise key_error(key, "a population has fixed bounds and one level. Give a number there.")
                try:
                    keys[key] = prior_from(value)
                except ValidationError as error:
                    first = error.errors()[0]
                    raise key_error(".".join([key, *map(str, first["loc"])]), first["msg"]) from None
        if keys.get("shared") or keys.get("squared"):
            raise ValueError("a population gives each group its own value; remove shared and squared")
        population = cls.model_construct(**keys)
        population.central()  # It refuses a key that its distribution lacks.
        return population

    def marginals(self, name: str) -> dict[str, Marginal]:
        """The prior of each key that has one, named as `name.key`. A key that must be positive is kept so."""
        kind = DISTRIBUTIONS.get(str(dict(self).get("dist")).lower().replace("_", "-"), Distribution)
        found = {}
        for key, spec in self:
            if isinstance(spec, Distribution):
                rules = kind.model_fields[key].metadata if key in kind.model_fields else ()
                is_positive = any(getattr(rule, "gt", None) == 0 for rule in rules)
                try:
                    found[key] = Marginal(Parameter(f"{name}.{key}", 0 if is_positive else -np.inf), spec)
                except InputError as error:
                    raise key_error(key, str(error)) from None
        return found

    def central(self) -> Distribution:
        """The population with each of those keys at its median."""
        medians = {key: float(each.quantile(np.array(0.5))) for key, each in self.marginals("").items()}
        law = prior_from(dict(self) | medians)
        assert isinstance(law, Distribution)
        return law


class PopulationLaw:
    """The law of one parameter over the groups, for a column of draws of the population's keys."""

    def __init__(self, central: Marginal, keys: Mapping[str, Floats]) -> None:
        assert central.distribution
        self._law, self._ends = central.distribution.replace(**keys), (central.low, central.high)
        with np.errstate(all="ignore"):
            self._log_total = self._law.log_mass(*self._ends)

    def log_density(self, x: Floats) -> Floats:
        return self._law.log_density(x) - self._log_total

    def cdf(self, x: Floats) -> Floats:
        with np.errstate(all="ignore"):
            return np.exp(self._law.log_mass(self._ends[0], x) - self._log_total)

    def quantile(self, level: Floats) -> Floats:
        low, high = self._ends
        with np.errstate(all="ignore"):
            return np.clip(
                self._law.quantile(level, low, high), np.nextafter(low, high), np.nextafter(high, low)
            )


def prior_or_population(given: Any) -> Any:
    if isinstance(given, dict) and any(
        isinstance(value, dict) for key, value in given.items() if key != "at"
    ):
        return Population.of(given)
    return given if isinstance(given, Population) else prior_from(given)
