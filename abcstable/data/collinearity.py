"""Columns that say nothing which the others do not: among the data, or among the inputs of a regression."""

from collections.abc import Mapping, Sequence

import numpy as np

from abcstable import limits
from abcstable.arrays import Floats
from abcstable.data.design import Design
from abcstable.errors import InputError, TooLittleData

INTERCEPT = ""  # stands for the constant among the regressors
_UNEXPLAINED = 1e-7  # If the others leave less of an input's variance, it is collinear.
_THINNEST = 5e-4  # of the cloud of rows, over its width; a correlation of 0.999999 leaves 7e-4


def refuse_too_many(design: Design, lags: int, rows: int = 0) -> None:
    """They are counted before they are made, since each label makes a whole column."""
    counts = {name: len(design.labels[name]) - 1 if name in design.labels else 1 for name in design.inputs}
    total, rows = sum(counts.values()) + lags - len(design.dropped), rows or design.rows
    if total > min(limits.REGRESSORS, rows / 3):
        most = max(counts, key=counts.__getitem__, default="")
        whose = f" ('{most}' has {counts[most] + 1:,})" if most in design.labels else ""
        raise (InputError if total > limits.REGRESSORS else TooLittleData)(
            f"data.inputs: they make {total:,} coefficients, counting each label{whose}, which is too "
            f"many for {rows:,} rows or for one fit. Leave some out, or merge rare labels."
        )


def refuse_idle_inputs(design: Design, lags: int) -> None:
    refuse_too_many(design, lags)
    constant = [name for name, labels in design.labels.items() if len(labels) == 1]
    idle = idle_regressors(design.regressors)
    for name in [*constant, *(name for name, others in idle.items() if not others - {INTERCEPT})][:1]:
        raise InputError(f"data.inputs: '{name}' is constant, so delta already holds it. Leave it out.")
    for name, others in idle.items():
        listed = " and ".join(f"'{each}'" for each in design.regressors if each in others)
        raise InputError(
            f"data.inputs: '{name}' is collinear with {listed}, so their effects cannot be told apart. Leave "
            "one out."
        )
    names = [*design.regressors, *(f"lag{lag + 1}" for lag in range(lags))]
    for name in (name for name in names if names.count(name) > 1):
        raise InputError(f"data.inputs: two coefficients would be called b_{name}. Rename a column.")


def idle_regressors(regressors: Mapping[str, Floats]) -> dict[str, set[str]]:
    """Each that is a weighted sum of the intercept and the earlier ones, with those that the sum takes."""
    kept: dict[str, Floats] = {}
    idle = {}
    for name, x in regressors.items():
        if not np.ptp(x):
            idle[name] = {INTERCEPT} if x[0] else set()
            continue
        if kept:
            earlier = np.column_stack([*kept.values()])
            standard = (earlier - earlier.mean(axis=0)) / earlier.std(axis=0)
            parts = np.linalg.lstsq(standard, y := (x - x.mean()) / x.std())[0]
            if np.mean(np.square(y - standard @ parts)) < _UNEXPLAINED:
                rest = x.mean() / x.std() - parts @ (earlier.mean(axis=0) / earlier.std(axis=0))
                weights = dict(zip([*kept, INTERCEPT], np.abs([*parts, rest]), strict=True))
                idle[name] = {each for each, weight in weights.items() if weight > 0.01 * np.abs(parts).max()}
                continue
        kept[name] = x
    return idle


def refuse_collinear(table: Floats, names: Sequence[str]) -> None:
    """On the directions of the differences between rows, which no location or outlier can sway."""
    steps = np.diff(table[:100_000], axis=0)
    steps /= np.quantile(np.abs(steps), 0.75, axis=0) + 1e-300
    steps /= np.abs(steps).max(axis=1, keepdims=True) + 1e-300
    for count in range(2, len(names) + 1):
        _, widths, axes = np.linalg.svd(steps[:, :count], full_matrices=False)
        if widths[-1] < _THINNEST * widths[0]:
            others = [
                f"'{name}'" for name, part in zip(names, axes[-1, :-1], strict=False) if abs(part) > 0.01
            ]
            how = "repeats" if len(others) == 1 else "is a weighted sum of"
            raise InputError(
                f"column '{names[count - 1]}' {how} {' and '.join(others)}, apart from its units. Such "
                "columns are collinear, and have no joint law to fit. Leave one out."
            )
