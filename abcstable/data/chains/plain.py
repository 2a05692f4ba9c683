"""A table with a row for each draw and a column for each quantity."""

from typing import NamedTuple

import numpy as np

from abcstable.arrays import Floats, Ints
from abcstable.data.layout.table import Column, Table
from abcstable.data.values.date_codes import direction
from abcstable.errors import InputError

MIN_DRAWS = 10

_CHAIN_NAMES = ("chain", "chain_id", "walker")
_DRAW_NAMES = ("iteration", "iter", "draw", "step", "sample")
_DIVERGENCE_NAMES = ("divergent__", "n_divergent__")


class ChainFile(NamedTuple):
    draws: dict[str, Floats]  # for each quantity, (chains, draws)
    divergent: np.ndarray | None = None  # (chains, draws), if the sampler says
    notes: tuple[str, ...] = ()  # on how they were read

    @property
    def shape(self) -> tuple[int, ...]:
        return next(iter(self.draws.values())).shape


def table_chains(table: Table) -> ChainFile:
    """Without a `chain` column, or a counter that repeats, the rows are one chain."""
    if table.of_kind("date"):
        raise InputError("it has dates, so it looks like data and not chains. Use `abcstable fit` for it.")
    table.drop_rows_without_values()
    chain, draw, weights = (_named(table, names) for names in (_CHAIN_NAMES, _DRAW_NAMES, ("weight",)))
    chain_of = _chain_numbers(table, chain[:1])
    draw = [column for column in draw if _counts_draws(values(table, column), chain_of)]
    position = values(table, draw[0]) if draw else np.arange(chain_of.size)
    rows = _rows_by_chain(chain_of if chain else _occurrences(position), position)
    if weights and np.ptp(finite_values(table, weights[0])) > 0:
        raise InputError("its draws are weighted, so they are not chains. Give the run folder instead.")
    numeric = table.of_kind("number", "numeric time")
    columns = [column for column in numeric if column not in chain + draw + weights]
    return columns_as_chains(table, columns, rows, finite=not any(map(_is_bookkeeping, columns)))


def columns_as_chains(table: Table, columns: list[Column], rows: np.ndarray, *, finite: bool) -> ChainFile:
    """`rows` (chains, draws) says where each draw is. Stan's need not be `finite`: models generate NaN."""
    quantities = [column for column in columns if not _is_bookkeeping(column)]
    read = finite_values if finite else values
    draws = {column.label: read(table, column)[rows] for column in quantities}
    if not draws or len(draws) < len(quantities):
        raise InputError("it needs a numeric column for each parameter, each with a name of its own.")
    flags = [column for column in columns if column.label.lower() in _DIVERGENCE_NAMES]
    return ChainFile(draws, finite_values(table, flags[0])[rows] > 0 if flags else None)


def values(table: Table, column: Column) -> Floats:
    return table.values(column)[0]


def finite_values(table: Table, column: Column) -> Floats:
    found = values(table, column)
    if not np.isfinite(found).all():
        row = table.numbers[int(np.argmin(np.isfinite(found)))]
        raise InputError(f"row {row}: '{column.label}' is missing or not finite. Every draw needs a value.")
    return found


def _chain_numbers(table: Table, chain: list[Column]) -> Ints:
    labels = table.cells(chain[0]) if chain else [""] * len(table.rows)
    index = {label: at for at, label in enumerate(sorted(set(labels), key=lambda text: (len(text), text)))}
    return np.array([index[label] for label in labels])


def _counts_draws(numbers: Floats, chain_of: Ints) -> bool:
    """A parameter may be called step too. A counter is whole, and never repeats or mostly rises."""
    if not np.all(np.isfinite(numbers)) or np.any(numbers % 1):
        return False
    return len({*zip(chain_of, numbers, strict=True)}) == numbers.size or direction(np.diff(numbers)) > 0.8


def _occurrences(position: np.ndarray) -> Ints:
    """How often each has come before: where no column names the chain, a counter that repeats shows it."""
    order, before = np.argsort(position, kind="stable"), np.empty(position.size, int)
    before[order] = np.arange(position.size) - np.searchsorted(position[order], position[order])
    return before


def _rows_by_chain(chain_of: Ints, position: np.ndarray) -> Ints:
    counts = np.bincount(chain_of)
    if counts.min() != counts.max() or counts.min() < MIN_DRAWS:
        raise InputError(
            f"its chains have {counts.min():,} to {counts.max():,} draws. "
            f"Give chains of one length, at least {MIN_DRAWS}."
        )
    return np.lexsort((position, chain_of)).reshape(counts.size, -1)


def _is_bookkeeping(column: Column) -> bool:
    """Stan marks its own columns with a double underscore."""
    return column.label.endswith("__")


def _named(table: Table, names: tuple[str, ...]) -> list[Column]:
    return [column for name in names for column in table.columns if column.label.lower().strip("._") == name]
