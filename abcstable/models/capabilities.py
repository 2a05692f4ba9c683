"""What a model may be able to do beyond simulating. General code asks `isinstance(model, Capability)`.

A model need not inherit from these. It has a capability if its class defines that one's first method.
"""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, Protocol, Self, runtime_checkable

import numpy as np

from abcstable.arrays import Floats
from abcstable.checks import Check
from abcstable.data.design import Design
from abcstable.data.options import FileOptions
from abcstable.models.base import Model
from abcstable.models.predictive import OneStepPredictive, OneStepView
from abcstable.summaries.joint import Whitening


class _ByFirstMember(type(Protocol)):  # type: ignore[misc]
    def __instancecheck__(cls, model: Any) -> bool:
        return model.provides(next(name for name in vars(cls) if not name.startswith("_")))


@runtime_checkable
class HasMovingScale(Protocol, metaclass=_ByFirstMember):
    with_leverage: str  # the model to suggest if its residuals show leverage

    def without_spells(self, means: Floats) -> str:
        """The advice for data with no calm and wild spells, if at these values the scale hardly moves."""


@runtime_checkable
class FollowsMeasurement(Protocol, metaclass=_ByFirstMember):
    """For a backtest of values that are rounded or censored, or that each have a scale of their own."""

    def one_step_view(self, observed: Floats, theta: Floats, rng: np.random.Generator) -> OneStepView:
        """At one central θ."""

    def usual_predictives(self, observed: Floats, theta: Floats) -> Iterator[OneStepPredictive]:
        """The law of the next value, were it one of the usual step."""


@runtime_checkable
class TakesTables(Protocol, metaclass=_ByFirstMember):
    def for_design(self, design: Design) -> Self:
        """A copy whose data sets are the values at that table's cells."""


@runtime_checkable
class HasSeveralColumns(Protocol, metaclass=_ByFirstMember):
    """A joint law for whole rows, whose parameters are named after the columns. See `Multivariate`."""

    misfit_advice: str
    law_of_sums: Model

    def projection(self, theta: Floats, weights: Floats) -> Floats: ...
    @property
    def columns(self) -> tuple[str, ...]: ...
    def for_columns(self, names: Sequence[str]) -> Self: ...
    def for_parameters(self, names: Sequence[str]) -> Self: ...
    def table(self, observed: Floats) -> Floats: ...
    def in_order(self, weights: Mapping[str, float]) -> Floats: ...
    def whitened_blocks(
        self, theta: Floats, rows: int, bits: np.random.BitGenerator, whitening: Whitening
    ) -> Iterator[Floats]: ...


@runtime_checkable
class HasCorrelations(Protocol, metaclass=_ByFirstMember):
    def correlation_name(self, first: str, second: str) -> str:
        """The parameter that is the correlation of two columns."""


@runtime_checkable
class HasPointMasses(Protocol, metaclass=_ByFirstMember):
    def shares_and_angles(self, theta: Floats) -> tuple[Floats, Floats]:
        """Each mass's share of the spectral measure, and its direction."""


@runtime_checkable
class IsUsersCode(Protocol, metaclass=_ByFirstMember):
    """Code that may be edited at any time, so a run tries, keeps and watches it. See `UserModel`."""

    file: str
    keep: bool | None
    any_length: bool | None

    def rehearsed(
        self, observed: Floats, draw: Callable[[int, int], Floats], most_calls: int, *, simulates: bool
    ) -> tuple[Model, list[Check], int]: ...
    def with_parameters(self, names: Sequence[str], whole: Collection[str] = ()) -> Self: ...
    def for_design(self, design: Design) -> Self: ...
    def for_data(self, observed: Floats) -> Model: ...
    def draw_any_length(self, row: Floats, rng: np.random.Generator) -> Floats: ...
    def draw_table(self, row: Floats, n: int, rng: np.random.Generator) -> tuple[tuple[str, ...], Floats]: ...
    def save(self, folder: Path, *, with_code: bool = True) -> None: ...
    def verified(
        self, observed: Floats, warn: Callable[[str], None], *, starts_over: bool = False
    ) -> Self: ...
    def differences(self, earlier: Self, observed: Floats, spend: Callable[[int], None]) -> Iterator[str]: ...
    def constancy_checks(self, observed: Floats, spend: Callable[[int], None]) -> list[Check]: ...
    @property
    def digest(self) -> str: ...


@runtime_checkable
class Derives(Protocol, metaclass=_ByFirstMember):
    def derived(self, theta: Floats) -> tuple[dict[str, Floats], list[Check]]:
        """More quantities to report, each with a value for each row; and checks on any that failed."""


@runtime_checkable
class IsTable(Protocol, metaclass=_ByFirstMember):
    """Simulations that were made elsewhere. See `TableModel`, which has the options of the same names."""

    table: str
    parameter_columns: tuple[str, ...] | None
    summary_columns: tuple[str, ...] | None
    labels: str | None
    only: str | None

    def within(self, ranges: Mapping[str, tuple[float, float]]) -> Model:
        """A copy whose parameters keep to these ranges."""

    def reading(self) -> FileOptions: ...

    def verified_digest(self) -> str | None: ...


@runtime_checkable
class DrawsNewRows(Protocol, metaclass=_ByFirstMember):
    def new_rows(
        self,
        observed: Floats,
        theta: Floats,
        inputs: dict[str, Floats],
        count: int,
        rng: np.random.Generator,
        *,
        in_turn: bool,
    ) -> Floats:
        """(rows of θ, count), given the data. They follow one another `in_turn`; or else each is the next."""


@runtime_checkable
class DrawsOnward(Protocol, metaclass=_ByFirstMember):
    def onward_sums(self, row: Floats, count: int, horizon: int, rng: np.random.Generator) -> Floats:
        """So many draws of the sum of the next values, where those are not like the rows that were fitted."""
