"""The shape of a table of observations: its columns, its gaps and its known inputs.

Inference sees only a flat vector of the values that are there, row by row. A design turns that back into
the table, and takes the same cells from a simulated one.
"""

import keyword
import re
import unicodedata
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from abcstable.arrays import Floats, Ints, Mask
from abcstable.data.measured.record import Measurement

PLAIN_COLUMN = "x"

_MOST_LABELS = 24


class Formats(NamedTuple):
    """How the inputs were written, so that those of new rows can be read alike."""

    dated: Sequence[str] = ()  # the inputs that were dates
    origin: str | None = None  # the time from which their days count
    dates: str | None = None  # These three are the keys of a config's data.
    decimal: str | None = None
    missing: Sequence[float] | None = None


@dataclass(frozen=True, eq=False)
class Design:
    columns: tuple[str, ...]
    present: Mask  # (n, d)
    inputs: dict[str, Floats] = field(default_factory=dict)  # each (n,)
    labels: dict[str, tuple[str, ...]] = field(
        default_factory=dict
    )  # sorted; such an input holds their indices
    measurement: Measurement | None = None
    formats: Formats = field(default_factory=Formats)
    dropped: tuple[str, ...] = ()  # the regressors that add nothing to the others, in this one of many groups

    @classmethod
    def plain(cls, n: int) -> "Design":
        return cls((PLAIN_COLUMN,), np.broadcast_to(True, (n, 1)))

    @property
    def rows(self) -> int:
        return len(self.present)

    @cached_property
    def size(self) -> int:
        return int(self.present.sum())

    @property
    def is_plain(self) -> bool:
        """One complete column, and nothing else."""
        return len(self.columns) == 1 and self.size == self.rows and not self.inputs

    @cached_property
    def regressors(self) -> dict[str, Floats]:
        """The inputs as numbers. One that holds labels gives an indicator for each but the first."""
        found: dict[str, Floats] = {}
        for name, x in self.inputs.items():
            later = enumerate(self.labels.get(name, ())[1:], 1)
            found |= (
                {f"{name}_{label}": 1.0 * (x == at) for at, label in later}
                if name in self.labels
                else {name: x}
            )
        return {name: x for name, x in found.items() if name not in self.dropped}

    @property
    def regressor_table(self) -> Floats:
        """(n, regressors)"""
        return np.column_stack([np.empty((self.rows, 0)), *self.regressors.values()])

    @cached_property
    def predictors(self) -> list[Floats]:
        """What features take of the inputs: the regressors, unless there are too many labels."""
        are_few = sum(map(len, self.labels.values())) <= _MOST_LABELS
        return [*(self.regressors if are_few else self.inputs).values()]

    @cached_property
    def given_inputs(self) -> dict[str, np.ndarray]:
        """The inputs as the user wrote them."""
        return {
            name: np.array(self.labels[name])[x.astype(int)] if name in self.labels else x
            for name, x in self.inputs.items()
        }

    @cached_property
    def cells(self) -> tuple[Ints, ...]:
        """The row and the column of each value."""
        return np.nonzero(self.present)

    def differences(self, earlier: "Design") -> Iterator[str]:
        """In words, each way in which its simulations would not be those of an earlier design."""
        if len(self.columns) + len(earlier.columns) > 2 and self.columns != earlier.columns:
            yield f"the data have the columns {', '.join(self.columns)}, and had {', '.join(earlier.columns)}"
        elif self.rows != earlier.rows:
            yield f"the data have {self.rows:,} rows, and had {earlier.rows:,}"
        elif not np.array_equal(self.present, earlier.present):
            yield "the data have gaps in other places"
        elif self.columns != earlier.columns:
            yield f"the data's column is {self.columns[0]}, and was {earlier.columns[0]}"
        for name in self.inputs | earlier.inputs:
            ours, theirs = (each.inputs.get(name, np.empty(0)) for each in (self, earlier))
            if not np.array_equal(ours, theirs, True) or self.labels.get(name) != earlier.labels.get(name):
                yield f"the data's input '{name}' is not the same"

    def with_labels_in_use(self) -> "Design":
        inputs, labels = dict(self.inputs), {}
        for name, known in self.labels.items():
            used, codes = np.unique(self.inputs[name].astype(int), return_inverse=True)
            inputs[name], labels[name] = codes.astype(float), tuple(known[at] for at in used)
        return replace(self, inputs=inputs, labels=labels)

    def with_rows(
        self, inputs: dict[str, Floats], count: int, *, in_order: bool = False
    ) -> tuple["Design", Ints]:
        """With so many whole rows more, at these inputs; and the row that each old and new one has there.

        They go at the end; or `in_order`, where they belong along the first input that rises, if one does.
        """
        joined = {name: np.append(x, inputs[name]) for name, x in self.inputs.items()}
        rising = [
            name for name, x in self.inputs.items() if name not in self.labels and np.all(np.diff(x) > 0)
        ]
        order = (
            np.argsort(joined[rising[0]], kind="stable")
            if in_order and rising
            else np.arange(self.rows + count)
        )
        present = np.vstack([self.present, np.ones((count, len(self.columns)), bool)])
        longer = Design(
            self.columns, present[order], {name: x[order] for name, x in joined.items()}, self.labels
        )
        return longer, np.argsort(order)

    def table(self, values: Floats) -> Floats:
        """(..., size) -> (..., n, d), with NaN in the gaps."""
        table = np.full((*values.shape[:-1], *self.present.shape), np.nan)
        table[..., self.present] = values
        return table

    def as_given(self, values: Floats) -> Floats:
        """As a user sees the data: of one column the values that are there, and of several the table."""
        return values.copy() if len(self.columns) == 1 else self.table(values)


def argument_name(column: str) -> str:
    """The valid Python name under which a column reaches a function.

    `Dose (mg)` becomes Dose_mg, `lambda` becomes lambda_, and `%` becomes percent_sign.
    """
    name = column if column.isidentifier() else re.sub(r"\W+", "_", column).strip("_")
    name = name or "_".join(unicodedata.name(sign, "sign").lower() for sign in column if not sign.isspace())
    name = unicodedata.normalize("NFKC", name)  # as Python reads a signature
    name = "".join(sign if f"_{sign}".isidentifier() else "_" for sign in name)
    return ("_" if not name.isidentifier() else "") + name + ("_" if keyword.iskeyword(name) else "")


def unnamed_columns(count: int) -> tuple[str, ...]:
    return (PLAIN_COLUMN,) if count == 1 else tuple(f"{PLAIN_COLUMN}{at + 1}" for at in range(count))
