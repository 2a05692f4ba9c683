"""Naming columns from one header row or several."""

from collections import defaultdict
from collections.abc import Sequence
from itertools import pairwise

from abcstable.data.layout.columns import Column
from abcstable.data.values.grid import Row, cell_at
from abcstable.data.values.names import is_plainly_time


def likeliest_first(headers: Sequence[Row], width: int) -> list[int]:
    """The rows' indices: the one with the most different names comes first; then the lowest."""
    return sorted(range(len(headers)), key=lambda at: len({*headers[at][:width]} - {""}))[::-1]


def name_columns(columns: list[Column], headers: Sequence[Row]) -> None:
    stacks = _stacks(columns, headers)
    order, namesakes = likeliest_first(headers, len(columns)), defaultdict(list)
    for column, stack in zip(columns, stacks, strict=True):
        lowest = next(filter(None, reversed(stack)), "")
        own = [stack[at] for at in order if stack[at]]
        column.names = [lowest, *own] if own and own[0] != lowest and is_plainly_time(lowest) else own
        namesakes[column.name].append((column, stack))
    for group in namesakes.values():
        telling = [len({stack[at] for _, stack in group}) > 1 for at in range(len(headers))]
        for column, stack in group if any(telling) else ():
            parts = (name for name, tells in zip(stack, telling, strict=True) if tells or name == column.name)
            column.full_name = " ".join(filter(None, parts))


def _stacks(columns: list[Column], headers: Sequence[Row]) -> list[list[str]]:
    """Each column's cells from the top down.

    A merged cell is saved as one name and then blanks. So a blank takes the name to its left, if the two
    columns stand together and are named again further down.
    """
    stacks = [[cell_at(row, column.position) for row in headers] for column in columns]
    for (left, left_stack), (right, stack) in pairwise(zip(columns, stacks, strict=True)):
        for at, name in enumerate(left_stack if left.panel == right.panel else ()):
            if name and not (stack[at] or is_plainly_time(name)) and any(left_stack[at + 1 :]):
                stack[at] = name if any(stack[at + 1 :]) else ""
    return stacks
