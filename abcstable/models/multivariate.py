"""What models of several columns share. Each row is δ + M s, for a matrix M and standard sources s.

Inference sees a table as one flat vector, row by row, so its n counts the cells.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, ClassVar, Self

import numpy as np
from pydantic import PrivateAttr

from abcstable.arrays import Floats
from abcstable.data.design import Design
from abcstable.errors import InputError, suggest
from abcstable.models.base import Model, Priors, in_blocks
from abcstable.models.parameter import Parameter
from abcstable.models.stable import LOCATION, STABLE, Stable, scale_and_location_priors
from abcstable.stable.density import MIN_DENSITY_ALPHA
from abcstable.summaries.base import Summary
from abcstable.summaries.joint import JointFeatures, Whitening

TAIL_INDEX = STABLE[0]
_UNNAMED = ("x", "y")


class Multivariate(Model):
    """Its first parameter is α, and it has a location `delta_C` for each column C."""

    independent: ClassVar[bool] = True
    continuous: ClassVar[bool] = True
    law_of_sums: ClassVar[Model] = Stable(name="stable")  # whose rows `projection` gives
    most_columns: ClassVar[int] = 2
    column_prefixes: ClassVar[tuple[str, ...]] = ("delta_",)  # of the parameters named after one column
    misfit_advice: ClassVar[str] = ""  # for when the extremes lie in other directions than the fit's

    _columns: tuple[str, ...] = PrivateAttr(_UNNAMED)
    _design: Design | None = PrivateAttr(None)

    def mixing(self, theta: Floats) -> Floats:
        """(rows, d, sources)."""
        raise NotImplementedError

    def sources(self, alpha: Floats, n: int, rng: np.random.Generator) -> Floats:
        """float64 (rows, sources, n)."""
        raise NotImplementedError

    def source_block(self, alpha: Floats, n: int, bits: np.random.BitGenerator) -> Floats:
        """The same in float32, for a few rows."""
        raise NotImplementedError

    def law_of_sum(self, alpha: Floats, factors: Floats) -> Floats:
        """The S0 parameters (rows, 4) of factors · sources."""
        raise NotImplementedError

    def correlation_name(self, first: str, second: str) -> str:
        """Of a model that has correlations: the parameter that is that of two columns."""
        raise NotImplementedError

    def shares_and_angles(self, theta: Floats) -> tuple[Floats, Floats]:
        """Of a model that has point masses: each one's share of the spectral measure, and its direction."""
        raise NotImplementedError

    # What follows is derived.

    @property
    def columns(self) -> tuple[str, ...]:
        return self._columns

    @property
    def design(self) -> Design | None:
        return self._design

    @property
    def location_parameters(self) -> list[Parameter]:
        return [LOCATION._replace(name=f"delta_{name}") for name in self.columns]

    def for_columns(self, names: Sequence[str]) -> Self:
        if not 2 <= len(names) <= self.most_columns:
            remedy = (
                "Repeat --column" if len(names) < 2 else "Choose fewer, or fit their portfolio with --weights"
            )
            most = "two" if self.most_columns == 2 else f"2 to {self.most_columns}"
            raise InputError(f"The model {self.name} takes {most} columns, not {len(names)}. {remedy}.")
        model = self.replace()
        model._columns = tuple(names)
        for name in (name for name in model.parameter_names if model.parameter_names.count(name) > 1):
            raise InputError(f"The columns' names make two parameters called '{name}'. Rename a column.")
        return model

    def for_design(self, design: Design) -> Self:
        model = self.for_columns(design.columns)
        model._design = design
        return model

    def for_parameters(self, names: Sequence[str]) -> Self:
        """Where there are no data, the parameters that are given name the columns."""
        prefixes = self.column_prefixes
        found = [name.removeprefix(each) for name in names for each in prefixes if name.startswith(each)]
        return self.for_columns(_UNNAMED if {*found} <= {*_UNNAMED} else [*dict.fromkeys(found)])

    def table(self, observed: Floats) -> Floats:
        return observed.reshape(-1, len(self.columns))

    def locations(self, theta: Floats) -> Floats:
        return theta[..., [parameter.role == "location" for parameter in self.parameters]]

    def in_order(self, weights: Mapping[str, float]) -> Floats:
        """One for each column, and zero for those left out. Letter case matters only where it must."""
        ordered = np.zeros(len(self.columns))
        for name, weight in weights.items():
            places = [at for at, each in enumerate(self.columns) if each.casefold() == name.casefold()]
            if name not in self.columns and len(places) != 1:
                raise InputError(f"--weights: the run has no column '{name}'. {suggest(name, self.columns)}")
            ordered[self.columns.index(name) if name in self.columns else places[0]] += weight
        return ordered

    def projection(self, theta: Floats, weights: Floats) -> Floats:
        """The stable law of the columns' weighted sum, as rows of the model `stable`."""
        law = self.law_of_sum(theta[:, 0], weights @ self.mixing(theta))
        law[:, -1] += self.locations(theta) @ weights
        return law

    def simulate(self, theta: Floats, n: int, rng: np.random.Generator) -> Floats:
        mixed = self.mixing(theta) @ self.sources(theta[:, 0], n // len(self.columns), rng)
        durations = self._durations(mixed.shape[2])
        mixed = mixed * durations ** (1 / theta[:, :1, None]) + self.locations(theta)[:, :, None] * durations
        return mixed.swapaxes(1, 2).reshape(len(theta), -1)

    def _durations(self, rows: int) -> Floats:
        """Of each row, or one for all."""
        return np.resize(self.measurement.durations, rows) if self.measurement else np.ones(1)

    def whitened_blocks(
        self, theta: Floats, rows: int, bits: np.random.BitGenerator, whitening: Whitening
    ) -> Iterator[Floats]:
        """(some, d, rows) in float32, which can hold data of any units once they are whitened."""
        matrices = (whitening.matrix @ self.mixing(theta)).astype(np.float32)
        shifts = ((self.locations(theta) - whitening.origin) @ whitening.matrix.T).astype(np.float32)
        parts = (in_blocks(each, rows * max(matrices.shape[1:])) for each in (theta[:, 0], matrices, shifts))
        for alpha, matrix, shift in zip(*parts, strict=True):
            block = matrix @ self.source_block(alpha, rows, bits)
            if self.measurement:
                durations, origin = self._durations(rows), whitening.matrix @ whitening.origin
                block *= durations ** (1 / alpha[:, None, None])
                block += (shift + origin)[:, :, None] * (durations - 1)
            block += shift[:, :, None]
            yield block

    def summaries(self, theta: Floats, n: int, bits: np.random.BitGenerator, summary: Summary) -> Floats:
        if not isinstance(summary, JointFeatures):
            return super().summaries(theta, n, bits, summary)
        with np.errstate(all="ignore"):
            blocks = self.whitened_blocks(theta, n // len(self.columns), bits, summary.whitening)
            return np.concatenate([summary.of_whitened(block) for block in blocks])

    def default_priors(self, data: Floats) -> Priors:
        priors: Priors = {"alpha": {"dist": "uniform", "low": MIN_DENSITY_ALPHA, "high": 2}}
        for name, column in zip(self.columns, self.table(data).T, strict=True):
            priors |= {f"{key}_{name}": spec for key, spec in scale_and_location_priors(column).items()}
        return {
            name: spec for name, spec in priors.items() if name.startswith(("alpha", *self.column_prefixes))
        }

    def forecast_draws(self, n: int, horizon: int) -> int:
        return 1000

    def floors(self, algorithm: Any) -> dict[str, float]:
        return {"alpha": MIN_DENSITY_ALPHA}
