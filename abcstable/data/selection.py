"""The rows and columns of a table that are to be fitted."""

from typing import NamedTuple

import numpy as np

from abcstable.arrays import Floats, Ints
from abcstable.data.inputs import gaps_in, mark_labels
from abcstable.data.layout.columns import Column, matches
from abcstable.data.layout.conditions import conditions_in, grouping, key_columns, meeting
from abcstable.data.layout.table import Table
from abcstable.data.observations import Expected
from abcstable.data.options import FileOptions, censoring_values
from abcstable.data.order.timeline import beside
from abcstable.data.values.numbers import refuse_codes, without_codes
from abcstable.errors import InputError


class Selection(NamedTuple):
    """Still in the file's order."""

    table: Table
    columns: list[Column]
    inputs: list[Column]
    keys: list[Column]  # that chose or grouped the series
    values: Floats  # (rows, columns)
    groups: Ints
    skipped: int
    notes: list[str]
    counts: Floats | None  # how often each row occurs
    limits: dict[str, Floats]  # by the names that data.censored and data.truncated give

    def limits_at(self, rows: Ints) -> dict[str, Floats]:
        return {name: x[rows] for name, x in self.limits.items()}


def selection(whole: Table, options: FileOptions, expected: Expected, keeps_gaps: bool) -> Selection:
    if not expected.table and ((options.inputs and not expected.regressors) or len(options.columns) > 1):
        raise InputError(
            "this model takes one column and no inputs. Give one --column, or join several with --weights; "
            "or fit them with the model elliptical, or a model file of your own."
        )
    if expected.whole_rows and options.inputs:
        raise InputError("this model takes no inputs. Remove --input, or use a model file of your own.")
    conditions, group_keys = conditions_in(whole, options.where), key_columns(whole, [*(options.group or ())])
    keys = [
        c for name, sign, _ in conditions if sign == "=" for c in matches(whole.columns, name)
    ] + group_keys
    keys += key_columns(whole, [*filter(None, [options.by])])
    inputs = key_columns(whole, [*(options.inputs or ())])
    for column in inputs:
        mark_labels(whole, column)
    counts = key_columns(whole, [*filter(None, [options.counts])])
    limits = dict(zip(options.limit_columns, key_columns(whole, options.limit_columns), strict=True))
    keys += limits.values()
    numeric = [column for column in whole.of_kind("number") if column not in keys + counts]
    if expected.whole_rows and options.column is None and numeric:
        columns = numeric
    else:
        columns = [whole.choose(name, besides=[*keys, *inputs, *counts]) for name in options.columns]
    for column in (
        column for column in columns + inputs + counts if (columns + inputs + counts).count(column) > 1
    ):
        raise InputError(f"column '{column.label}' is named twice. Give it once, as data or as an input.")
    nearby = [*columns, *beside(whole, columns[0])]
    table = meeting(whole, conditions, nearby, options)
    parsed = [table.values(column, options.decimal) for column in columns]
    values = np.column_stack([without_codes(numbers, options.missing or ()) for numbers, _ in parsed])
    ends = {
        name: without_codes(table.values(column, options.decimal)[0], options.missing or ())
        for name, column in limits.items()
    }
    for column, numbers in zip(columns, values.T, strict=True) if options.missing is None else ():
        subject, caps = f"column '{column.label}'", censoring_values(options.censored or (), ends)
        refuse_codes(numbers, table.numbers, subject, continuous=expected.continuous, limits=caps)
    groups = grouping(table, group_keys)

    kept = ~np.isnan(values).any(axis=1)
    if keeps_gaps:  # but a row with neither a value nor its date is only layout
        dates = [column for column in nearby if column.kind in ("date", "numeric time")][:1]
        kept = ~np.isnan(values).all(axis=1) | (np.array(table.cells(dates[0])) != "" if dates else True)
    kept &= groups >= 0
    skipped = int(np.sum(~kept))
    if not (options.where or keeps_gaps):  # empty lines are skipped too
        skipped += max(int(table.numbers[-1] - table.numbers[0]) + 1 - len(values), 0)
    notes = [f"rows with {condition}" for condition in conditions] + [n for _, notes in parsed for n in notes]
    if expected.regressors and inputs:
        has_gap = kept & np.any([gaps_in(table, column, options) for column in inputs], axis=0)
        kept, notes = kept & ~has_gap, [*notes, f"{has_gap.sum():,} rows with a gap in an input dropped"]
    table = table.only(kept)
    times = table.values(counts[0], options.decimal)[0] if counts else None
    ends = {name: x[kept] for name, x in ends.items()}
    return Selection(
        table, columns, inputs, keys + counts, values[kept], groups[kept], skipped, notes, times, ends
    )
