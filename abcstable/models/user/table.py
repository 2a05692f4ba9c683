"""A user's table of simulations as a `Model`. It only names things: it has no simulator, and runs no code."""

import hashlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Self

import numpy as np
from pydantic import Field, PrivateAttr, field_validator, model_validator

from abcstable import limits
from abcstable.arrays import Floats
from abcstable.data.options import FileOptions
from abcstable.errors import InputError
from abcstable.models.base import Model
from abcstable.models.parameter import Parameter
from abcstable.storage import reading
from abcstable.text import readable


class TableModel(Model):
    table: str = Field(alias="simulations")
    parameter_columns: tuple[str, ...] | None = Field(None, alias="parameters", max_length=limits.PARAMETERS)
    summary_columns: tuple[str, ...] | None = Field(None, alias="summaries", max_length=limits.FEATURES)
    labels: str | None = Field(None, coerce_numbers_to_str=True, description="the column that names models")
    only: str | None = Field(None, coerce_numbers_to_str=True, description="the one model whose rows count")
    sha256: str | None = Field(None, description="of the table's file; a run folder records it")
    # These say how to read the table, as the keys of the same names do under `data`.
    sheet: int | str | None = None
    section: int | None = Field(None, alias="table", ge=1)
    encoding: str | None = None
    separator: str | None = None
    decimal: str | None = None
    header: bool | None = None
    _ranges: Mapping[str, tuple[float, float]] = PrivateAttr({})

    @field_validator("parameter_columns", "summary_columns", mode="before")
    @classmethod
    def _as_names(cls, given: Any) -> Any:
        names = given if isinstance(given, list | tuple) else [given]
        return tuple(dict.fromkeys(str(name) for name in names if name is not None)) or None

    @model_validator(mode="after")
    def _readable(self) -> Self:
        self.reading()  # It refuses a mark that has no such name.
        return self.replace(name=readable(Path(self.table).name))

    def reading(self) -> FileOptions:
        keys = {key: getattr(self, key) for key in ("sheet", "encoding", "separator", "decimal", "header")}
        return FileOptions.model_validate(keys | {"table": self.section})

    def verified_digest(self) -> str | None:
        """Of the file, if it is the one that the run began with. Reading reports one that is missing."""
        if not (file := Path(self.table)).is_file():
            return None
        with reading(file, "Check its permissions."), file.open("rb") as stream:
            digest = hashlib.file_digest(stream, "sha256").hexdigest()
        if self.sha256 not in (None, digest):
            raise InputError(
                f"{readable(self.table)} has changed since this run began, so the answer would be another. "
                "Put the old table back; or, to fit the new one, run the config with model.sha256=null."
            )
        return digest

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
