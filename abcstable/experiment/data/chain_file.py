"""A table of MCMC draws from any sampler."""

import numpy as np

from abcstable.arrays import Floats
from abcstable.errors import InputError
from abcstable.experiment.data.formats import read_grid
from abcstable.experiment.data.options import FileOptions
from abcstable.experiment.data.series import read_numbers
from abcstable.experiment.data.table import Column, Table

_CHAIN_NAMES = ("chain", "chain_id", "walker")
_DRAW_NAMES = ("iteration", "iter", "draw", "step", "sample")
_MIN_DRAWS = 10


def read_chains(file: str) -> dict[str, Floats]:
    """Each parameter's draws, shape (chains, draws). Without a `chain` column the rows are one chain."""
    try:
        table = Table(read_grid(file, FileOptions()))
        if table.of_kind("date"):
            raise InputError(
                "it has dates, so it looks like data and not chains. Use `abcstable fit` for it."
            )
        table.drop_rows_without_values()
        chain, draw = (_named(table, names) for names in (_CHAIN_NAMES, _DRAW_NAMES))
        labels = table.cells(chain[0]) if chain else [""] * len(table.rows)
        index = {
            label: at for at, label in enumerate(sorted(set(labels), key=lambda label: (len(label), label)))
        }
        chain_of = np.array([index[label] for label in labels])
        counts = np.bincount(chain_of)
        if counts.min() != counts.max() or counts.min() < _MIN_DRAWS:
            raise InputError(
                f"its chains have {counts.min():,} to {counts.max():,} draws. "
                f"Give chains of one length, at least {_MIN_DRAWS}."
            )
        order = np.lexsort((_values(table, draw[0]) if draw else np.arange(chain_of.size), chain_of))

        weights = _named(table, ("weight",))
        if weights and np.ptp(_values(table, weights[0])) > 0:
            raise InputError("its draws are weighted, so they are not chains. Give the run folder instead.")
        # Stan marks its own bookkeeping with a double underscore.
        columns = [
            c
            for c in table.of_kind("number", "numeric time")
            if c not in chain + draw + weights and not c.label.endswith("__")
        ]
        names = [column.label for column in columns]
        if not names or len(set(names)) < len(names):
            raise InputError("it needs a numeric column for each parameter, each with a name of its own.")
        return {column.label: _values(table, column)[order].reshape(counts.size, -1) for column in columns}
    except InputError as error:
        raise InputError(f"{file}: {error}") from None


def _named(table: Table, names: tuple[str, ...]) -> list[Column]:
    return [column for name in names for column in table.columns if column.label.lower().strip("._") == name]


def _values(table: Table, column: Column) -> Floats:
    values, _ = read_numbers(table, column, FileOptions())
    if not np.isfinite(values).all():
        row = table.numbers[int(np.argmin(np.isfinite(values)))]
        raise InputError(f"row {row}: '{column.label}' is missing or not finite. Every draw needs a value.")
    return values
