"""A user's table of simulations as a `Model`. It only names things: it has no simulator, and runs no code."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, Self

import numpy as np
from pydantic import Field, PrivateAttr, field_validator

from abcstable import limits
from abcstable.arrays import Floats
from abcstable.errors import InputError
from abcstable.models.base import Model
from abcstable.models.parameter import Parameter
from abcstable.text import readable


class TableModel(Model):
    table: str = Field(alias="simulations")
    parameter_columns: tuple[str, ...] | None = Field(None, alias="parameters", max_length=limits.PARAMETERS)
    summary_columns: tuple[str, ...] | None = Field(None, alias="summaries", max_length=limits.FEATURES)
    labels: str | None = Field(None, coerce_numbers_to_str=True, description="the column that names models")
    only: str | None = Field(None, coerce_numbers_to_str=True, description="the one model whose rows count")
    _ranges: Mapping[str, tuple[float, float]] = PrivateAttr({})

    @field_validator("parameter_columns", "summary_columns", mode="before")
    @classmethod
    def _as_names(cls, given: Any) -> Any:
        names = given if isinstance(given, list | tuple) else [given]
        return tuple(dict.fromkeys(str(name) for name in names if name is not None)) or None

    def model_post_init(self, context: Any) -> None:
        self.__dict__.update(name=readable(Path(self.table).name))  # it is frozen

    def within(self, ranges: Mapping[str, tuple[float, float]]) -> Self:
        model = self.replace()
        model._ranges = ranges
        return model

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        return tuple(
            Parameter(name, *self._ranges.get(name, (-np.inf, np.inf)))
            for name in self.parameter_columns or ()
        )

    def simulate(self, theta: Floats, n: int, rng: np.random.Generator) -> Floats:
        raise InputError(
            f"{self.name} is a table, and no new data can be drawn from it. Run your simulator on the rows "
            "of samples.csv, or write it as a model file."
        )

    @property
    def costly_calls(self) -> bool:
        return False
