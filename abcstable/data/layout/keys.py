"""Columns that tell series apart: keeping one series, or grouping them."""

from typing import NamedTuple

import numpy as np

from abcstable.arrays import Ints
from abcstable.data.layout.columns import Column, find
from abcstable.data.layout.table import Table
from abcstable.data.values.grid import labelled

_NO_LABEL = ("", "none", "null", "nan")  # but NA may be a ticker or a country


class Key(NamedTuple):
    columns: tuple[Column, ...]
    codes: Ints  # of each row, in order of first appearance
    labels: list[str]  # of the first column

    @classmethod
    def of(cls, table: Table, column: Column) -> "Key":
        codes, labels = labelled(table.array(column))
        if "" in labels[1:]:
            written = np.flatnonzero(codes != labels.index(""))
            if written.size == len(labels) - 1 < codes.size / 2:  # merged cells: one label heads each block
                labels.remove("")
                codes = np.repeat(np.arange(written.size), np.diff(written, append=codes.size))
        return cls((column,), codes, labels)

    def with_(self, other: "Key") -> "Key":
        return Key(self.columns + other.columns, combined(self.codes, other.codes), self.labels)


def combined(first: Ints, second: Ints) -> Ints:
    """A code for each pair of codes, in order of first appearance."""
    _, appears, codes = np.unique(first * (second.max() + 1) + second, return_index=True, return_inverse=True)
    return np.argsort(np.argsort(appears))[codes]


def key_columns(table: Table, wanted: list[str]) -> list[Column]:
    return [find(table.columns, name, table.columns) for name in wanted]


def grouping(table: Table, columns: list[Column]) -> Ints:
    """Each row's group, or −1 where it has no label, as a spot that joined no track has none."""
    groups: Ints = np.zeros(len(table.rows), np.int64)
    has_label = np.ones(len(table.rows), bool)
    for column in columns:
        _, codes, labels = Key.of(table, column)
        groups = combined(groups, codes)
        has_label &= np.array([label.lower() not in _NO_LABEL for label in labels])[codes]
    return np.where(has_label, groups, -1)
