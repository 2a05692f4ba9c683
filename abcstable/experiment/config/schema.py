"""Every setting of a config file."""

import contextlib
import math
from collections.abc import Mapping
from dataclasses import replace
from itertools import pairwise
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, PositiveFloat, field_validator, model_validator
from pydantic_core import PydanticCustomError

from abcstable import limits
from abcstable.algorithms.base import ABC_SETTINGS, Algorithm
from abcstable.data.declared import declared
from abcstable.data.design import Design
from abcstable.data.observations import Observations
from abcstable.data.options import FileOptions
from abcstable.errors import InputError
from abcstable.experiment.config.catalogue import model_from, plugin_from
from abcstable.experiment.config.parameters import Priors, Truth, folded
from abcstable.inference.distance import DistanceName
from abcstable.inference.kernels import KernelName, Schedule
from abcstable.inference.priors.distributions import Distribution, FixedWhole, Integer
from abcstable.inference.priors.prior import Marginal, Prior
from abcstable.models.base import DEFAULT_MODEL, Model, default_model
from abcstable.models.measured import measured_model
from abcstable.models.multivariate import Multivariate
from abcstable.models.parameter import Parameter
from abcstable.models.user.model import UserModel
from abcstable.models.user.table import TableModel
from abcstable.options import Lowercase, Options, key_error
from abcstable.summaries.base import Statistic

_FROM_THE_PRIOR = 2  # A search of the whole prior takes up to so many times the usual budget.
_ALSO_SIMULATED = ("column", "lags", "rounded", "censored", "truncated")


class Data(FileOptions):
    file: str | None = None
    truth: Truth | None = None
    n: int | None = Field(default=None, ge=1, le=limits.MAX_VALUES)

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if self.file is None and (self.truth is None or self.n is None):
            raise ValueError("give a file, or both truth and n")
        if self.file is not None and self.n is not None:
            raise key_error("n", "n is the size of simulated data; remove it, or remove file.")
        if self.file is None and self.limit_columns:
            raise ValueError(
                f"the limit '{self.limit_columns[0]}' is a column, but no file is read. Give a number"
            )
        for key, field in FileOptions.model_fields.items():
            if (
                self.file is None
                and key not in _ALSO_SIMULATED
                and getattr(self, key) not in (field.default, False)
            ):
                raise key_error(key, "it applies to a file, but these data are simulated. Remove it.")
        return self


class Geometric(Options):
    start: PositiveFloat = Field(alias="from")
    to: PositiveFloat
    steps: int = Field(ge=2, le=10_000)

    @model_validator(mode="after")
    def _falls(self) -> Self:
        if self.start <= self.to:
            raise key_error("from", "ε must fall, so from must be above to.")
        return self


class Adaptive(Options):
    quantile: float | None = Field(None, gt=0, lt=1)
    target: PositiveFloat | None = None


class Budget(Options):
    simulations: int | None = Field(default=None, ge=1)
    seconds: PositiveFloat | None = None


class Config(Options):
    name: str = Field("run", coerce_numbers_to_str=True, min_length=1, max_length=200)
    seed: int | None = Field(None, ge=0)
    parameterization: Annotated[Literal["S0", "S1"], BeforeValidator(lambda text: str(text).upper())] = "S1"
    model: Model = Field(default_factory=default_model)
    data: Data
    priors: Priors = Field(default_factory=lambda: Priors.model_validate({}))
    statistic: tuple[Statistic, ...] = ()
    distance: Annotated[DistanceName, Lowercase] = "mahalanobis"
    kernel: Annotated[KernelName, Lowercase] = "uniform"
    epsilon: Geometric | Adaptive | list[float] | float | None = None
    algorithm: Algorithm = Field(default_factory=lambda: plugin_from(Algorithm, "auto"))
    adjust: Annotated[Literal["none", "linear"], Lowercase] = "none"
    budget: Budget = Field(default_factory=Budget)
    simulator: Annotated[Literal["cms", "order-statistics"] | None, Lowercase] = None
    reuse: str | None = None
    # These two are taken out before validation, when the settings are expanded into members.
    sweep: None = None
    replicates: None = None

    @classmethod
    def misplaced(cls, key: str) -> str:
        sections: dict[str, type[Options]] = {"data": Data, "budget": Budget, "model": UserModel}
        homes = [f"{section}.{key}" for section, options in sections.items() if _takes(options, key)]
        for section, kind in (("algorithm", Algorithm), ("statistic", Statistic)):
            if owners := [name for name in kind.names() if _takes(kind.named(name), key)]:
                homes.append(f"{section}.{key} (for {', '.join(owners)})")
        return f"It belongs one level down, as {' or '.join(homes)}." if homes else ""

    @model_validator(mode="before")
    @classmethod
    def _name_the_algorithm(cls, given: Any) -> Any:
        """Options with no name are those of `auto`, unless the model is fitted exactly and they are not."""
        options = given.get("algorithm") if isinstance(given, dict) else None
        if not (isinstance(options, dict) and options) or "name" in options:
            return given
        name, are_autos = "auto", any(_takes(Algorithm.named("auto"), key) for key in options)
        with contextlib.suppress(InputError, ValueError):  # the model's own check reports it
            model, data = model_from(given.get("model", DEFAULT_MODEL)), given.get("data")
            is_measured = isinstance(data, dict) and any(data.get(key) for key in model.honours)
            are_exact = all(_takes(Algorithm.named("likelihood"), key) for key in options)
            may_be_exact = (
                model.exact_by_default or is_measured or (isinstance(model, UserModel) and are_exact)
            )
            if may_be_exact and not are_autos:
                name = "likelihood"
        return given | {"algorithm": {"name": name} | options}

    @field_validator("algorithm", mode="plain")
    @classmethod
    def _algorithm(cls, given: Any) -> Algorithm:
        return plugin_from(Algorithm, given)

    @field_validator("model", mode="plain")
    @classmethod
    def _model(cls, given: Any) -> Model:
        return model_from(given)

    @field_validator("statistic", mode="plain")
    @classmethod
    def _statistics(cls, given: Any) -> tuple[Statistic, ...]:
        return tuple(plugin_from(Statistic, item) for item in (given if isinstance(given, list) else [given]))

    @field_validator("epsilon", mode="plain")
    @classmethod
    def _epsilon(cls, given: Any) -> Geometric | Adaptive | list[float] | float:
        if isinstance(given, dict):
            return (Geometric if given.keys() & {"from", "to", "steps"} else Adaptive).model_validate(given)
        try:
            values = [float(value) for value in (given if isinstance(given, list) else [given])]
        except (TypeError, ValueError):
            values = []
        if not values or not all(0 < value < math.inf for value in values):
            raise ValueError("give a number above 0, a list of them, {from, to, steps} or {quantile, target}")
        if any(later > earlier for earlier, later in pairwise(values)):
            raise ValueError("ε must not rise; list the values from largest to smallest")
        return values if isinstance(given, list) else values[0]

    @model_validator(mode="after")
    def _suit_the_model(self) -> Self:
        """A model that depends on a file's columns or rows waits for them; see `for_design`."""
        data, model = self.data, self.model
        if isinstance(model, TableModel):
            return self._suited_to_table(model)
        self._check_groups()
        if (
            "model" not in self.model_fields_set
            and len(data.columns) > 1
            and not (data.inputs or data.weights)
        ):
            model = model_from("elliptical")
        if isinstance(model, Multivariate):
            try:
                if data.file is None:
                    names = [name for name, _ in data.truth or ()]
                    model = (
                        model.for_columns([*map(str, data.columns)])
                        if data.column
                        else model.for_parameters(names)
                    )
                elif data.column is not None:
                    model.for_columns([str(at) for at, _ in enumerate(data.columns)])  # their number will do
            except InputError as error:
                raise key_error("data.column" if data.column else "data.truth", str(error)) from None
        for key in (key for key in data.measured if key not in model.honours):
            able = [name for name in Model.names() if key in Model.named(name).honours]
            raise key_error(
                f"data.{key}",
                f"the model {model.name or 'in your file'} does not take it. Remove it, or choose from "
                f"{', '.join(able)}.",
            )
        if data.file is None and data.n and self.is_measured:
            design = replace(Design.plain(data.n), measurement=declared(data, data.n))
            model = measured_model(model, design)
        config = self if model is self.model else self.replace(model=model)
        return config if config._waits_for_data else config._suited()

    def _check_groups(self) -> None:
        data, tied = self.data, self.priors.across_groups
        if not data.is_grouped:
            if tied:
                raise key_error(
                    f"priors.{tied[0]}", "it is about groups. Name their column with --by or data.by."
                )
            return
        clashes = ["by", "column"] if data.each_column else []
        for key in (key for key in (*clashes, "truth", "group", "weights") if getattr(data, key)):
            raise key_error(
                f"data.{key}", f"it does not go with data.{'each_column' if clashes else 'by'}. Remove it."
            )
        if self.reuse and tied:
            raise key_error(
                "reuse",
                "a learner's errors add up over tied groups, so they need simulations that are aimed at "
                "their common posterior. Remove it.",
            )
        if tied and self.algorithm.name not in ("auto", "likelihood"):
            raise key_error(
                f"priors.{tied[0]}",
                f"{self.algorithm.name} fits each group alone. To tie them, use auto or likelihood.",
            )

    def _suited_to_table(self, model: TableModel) -> Self:
        """Its parameters are known only once the table has been read, unless they are listed."""
        data = self.data
        for name in self.priors.across_groups:
            raise key_error(f"priors.{name}", "each row of summaries is fitted alone. Give it a plain prior.")
        if data.file is None:
            raise key_error("data.file", "give the data's summaries, in columns named as in the table.")
        if self.algorithm.name not in ("auto", "rejection"):
            raise key_error("algorithm", "a table can be fitted by auto or rejection. Choose one.")
        unused = [
            f"data.{key}"
            for key in (*data.measured, "group", "inputs", "weights", "counts", "each_column")
            if getattr(data, key)
        ]
        unused += ["data.transform"] if data.transform != "none" else []
        unused += [key for key in ("statistic", "simulator", "reuse") if getattr(self, key)]
        for key in unused + (["algorithm.features"] if getattr(self.algorithm, "features", None) else []):
            raise key_error(key, "it does not apply to a table of simulations. Remove it.")
        if model.parameters:
            truth = data.truth and data.truth.for_model(model)
            return self.replace(priors=self.priors.for_model(model), data=data.replace(truth=truth))
        return self

    @property
    def is_measured(self) -> bool:
        return bool(self.data.measured or (self.data.inputs and "inputs" in self.model.honours))

    @property
    def _waits_for_data(self) -> bool:
        return bool(self.data.file and (self.is_measured or isinstance(self.model, Multivariate)))

    def with_found(self, keys: Mapping[str, Any]) -> Self:
        """With what the data showed of how they were measured."""
        return self.replace(data=self.data.replace(**keys)) if keys else self

    def for_series(self, series: Observations) -> Self:
        return self.with_found(series.found).for_design(series.design)

    def for_design(self, design: Design | None) -> Self:
        if design and self.model.takes_tables:
            config = self.replace(model=self.model.for_design(design))
        elif design and self.is_measured:
            config = self.replace(model=measured_model(self.model, design))
        else:
            return self
        try:
            return config._suited() if self._waits_for_data else config
        except PydanticCustomError as error:
            raise InputError(f"{(error.context or {})['key']}: {error}") from None

    def exact_if_known(self) -> Self:
        """For a model file with a log_likelihood. Finding that out runs the file, so validation cannot."""
        is_open = isinstance(self.model, UserModel) and not self.reuse
        exact = self._exact_unless_set(self.model, self.priors, _FROM_THE_PRIOR) if is_open else None
        return self.replace(algorithm=exact) if exact and self.model.has_likelihood else self

    def _exact_unless_set(self, model: Model, priors: Priors, margin: int = 1) -> Algorithm | None:
        if "algorithm" in self.model_fields_set:
            return None
        exact = plugin_from(Algorithm, "likelihood")
        is_affordable = (self.budget.simulations or math.inf) >= margin * exact.least_budget(model)[1]
        return exact if is_affordable and not _below_floors(model, priors, exact) else None

    def _suited(self) -> Self:
        model = self.model
        whole = [name for name, spec in self.priors if isinstance(spec, Integer | FixedWhole)]
        if (free := sum(not isinstance(spec, float | None) for _, spec in self.priors)) > limits.PARAMETERS:
            raise key_error(
                "priors",
                f"there are {free:,} free parameters, and the limit is {limits.PARAMETERS}. Fix some, or "
                "draw them inside the model from a law whose few parameters you fit.",
            )
        if isinstance(model, UserModel):
            try:
                # Each group's own is weight[label], which samples.csv does not need for itself.
                is_own = self.data.is_grouped and not getattr(dict(self.priors).get("weight"), "shared", None)
                model = model.with_parameters(
                    [name for name, spec in self.priors if spec is not None],
                    whole,
                    "weight" if is_own else "",
                )
                model = model.for_size(self.data.n)
            except InputError as error:
                raise key_error("priors", str(error)) from None
        elif whole:
            raise key_error(f"priors.{whole[0]}", f"{model.name} has no whole-number parameter. Use uniform.")
        if self.data.file is None and (isinstance(model, Multivariate) or not model.takes_tables):
            if self.data.column is not None and not model.takes_tables:
                raise key_error(
                    "data.column", "it applies to a file, but these data are simulated. Remove it."
                )
            if (self.data.n or 0) < limits.MIN_VALUES:
                raise key_error(
                    "data.n", f"the model {model.name} needs at least {limits.MIN_VALUES} values."
                )
        if self.reuse and not (isinstance(model, UserModel) and self.algorithm.name == "auto"):
            raise key_error(
                "reuse", "only auto, on a model file, can start from earlier simulations. Remove it."
            )
        if self.simulator and not model.draws_ranks:
            raise key_error("simulator", f"the model {model.name} has only one simulator. Remove this key.")
        priors, truth = self.priors.for_model(model), self.data.truth and self.data.truth.for_model(model)
        for name in (name for name in whole if truth and dict(truth)[name] % 1):
            raise key_error(f"data.truth.{name}", "its prior is integer, so give a whole number.")
        is_exact = model.exact_by_default or (self.data.counts and "rounded" in model.honours)
        exact = self._exact_unless_set(model, priors) if is_exact else None
        config = self.replace(algorithm=exact) if exact else self
        for parameter, least in _below_floors(model, priors, config.algorithm):
            reach = f"{parameter.name} from {least} to {parameter.high:g}"
            raise key_error(
                f"priors.{parameter.name}",
                f"{config.algorithm.name} supports {reach}. Start the prior there.",
            )
        return config.replace(model=model, priors=priors, data=self.data.replace(truth=truth))

    @property
    def schedule(self) -> Schedule:
        match self.epsilon:
            case Geometric(start=start, to=to, steps=steps):
                return Schedule(tuple(np.geomspace(start, to, steps).tolist()), target=to)
            case Adaptive(quantile=quantile, target=target):
                return Schedule(quantile=quantile, target=target or 0.0)
            case list(values):
                return Schedule(tuple(values), target=values[-1])
        return Schedule(target=self.epsilon or 0.0)

    @property
    def prior(self) -> Prior:
        """Of a resolved config, in which every prior is set."""
        return Prior(dict(self.priors), self.parameterization, self.model)

    @property
    def statistic_name(self) -> str | None:
        """None if the algorithm takes no statistic."""
        return None if "statistic" in self.unread else "+".join(each.name for each in self.statistic) or None

    @property
    def epsilon_asked(self) -> float | None:
        """The last of the schedule; None if the algorithm chooses it, or takes none."""
        return None if "epsilon" in self.unread else self.schedule.target or None

    @property
    def unread(self) -> list[str]:
        """The top-level settings that this algorithm ignores."""
        return [key for key in ABC_SETTINGS if key not in self.algorithm.reads]

    def as_settings(self, *, folds: bool = True) -> dict[str, Any]:
        """Plain values that validate back into an equivalent config. It `folds` each vector into one key."""
        settings = {
            key: value for key, value in _plain(self).items() if key not in self.unread and value != {}
        }
        if len(settings.get("statistic", ())) == 1:
            (settings["statistic"],) = settings["statistic"]
        if settings["model"] == {"name": DEFAULT_MODEL}:
            del settings["model"]
        elif isinstance(self.model, UserModel | TableModel):
            del settings["model"]["name"]
        if isinstance(self.model, TableModel):
            settings.pop("statistic", None)
        if not self.model.parameterizations.several:
            del settings["parameterization"]
        if self.data.file is None:
            del settings["data"]["transform"]
        for section, key in ((settings, "priors"), (settings["data"], "truth")):
            if folds and key in section:
                section[key] = folded(section[key])
        return settings


def _takes(options: type[Options], key: str) -> bool:
    return any(key == (field.alias or name) for name, field in options.model_fields.items())


def _below_floors(model: Model, priors: Priors, algorithm: Algorithm) -> list[tuple[Parameter, float]]:
    """The parameters whose priors reach lower than the algorithm can go, each with that floor."""
    floors = model.floors(algorithm)
    return [
        (parameter, floors[name])
        for parameter, (name, spec) in zip(model.parameters, priors, strict=True)
        if isinstance(spec, Distribution | float)
        and Marginal(parameter, spec).low < floors.get(name, -math.inf)
    ]


def _plain(value: Any) -> Any:
    if isinstance(value, FixedWhole):
        return {"dist": "integer", "low": int(value), "high": int(value)}
    if isinstance(value, Options):
        fields = type(value).model_fields
        return {
            (key in fields and fields[key].alias) or key: _plain(item)
            for key, item in value
            if item is not None
        }
    return [_plain(item) for item in value] if isinstance(value, list | tuple) else value
