"""From what a user's simulator returns to the cells that were observed."""

from typing import Any

import numpy as np

from abcstable.arrays import Floats
from abcstable.data.design import Design, unnamed_columns


class WrongShape(Exception):
    """The message goes on from the function's name."""


class WrongLength(WrongShape):
    """It has numbers, and not as many as the data."""


def rows_in(result: Any, *, batched: bool = False) -> int:
    """Of one data set, or of the first of a batch."""
    result = first_of(result) if batched else result
    shape = numbers(next(iter(dict(result).values())) if hasattr(result, "keys") else result).shape
    return shape[0] if shape else 1


def first_of(batch: Any) -> Any:
    if hasattr(batch, "keys"):
        return {name: first_of(values) for name, values in dict(batch).items()}
    return batch[0] if isinstance(batch, list | tuple) or np.ndim(batch) else batch


def numbers(result: Any) -> Floats:
    """None counts as NaN."""
    try:
        array = np.asarray(np.nan if result is None else result)
    except ValueError:
        raise WrongLength(f"gave a ragged {type(result).__name__}, not an array") from None
    if array.dtype.kind not in "fiub":
        raise WrongShape(f"gave {array.dtype} values, not real numbers")
    return array.astype(float, copy=False)


def observed_cells(result: Any, design: Design, batch: tuple[int, ...] = ()) -> Floats:
    """(*batch, size). The result has every row, or only those that were observed."""
    if hasattr(result, "keys"):
        columns = zip(_picked(result, design.columns), design.present.T, strict=True)
        table = np.stack([_filled(column, here, (), batch) for column, here in columns], axis=-1)
    else:
        rows, width = np.asarray(design.present.any(axis=1)), design.present.shape[1]
        array = numbers(result)
        is_column = width == 1 and array.shape[len(batch) + 1 :] != (1,)
        table = (
            _filled(array, rows, (), batch)[..., None] if is_column else _filled(array, rows, (width,), batch)
        )
    return table[..., design.present]


def usual_columns(result: Any, design: Design) -> list[np.ndarray]:
    """The quick way, for a result that has every row of every column as real numbers; otherwise none."""
    if type(result) is dict:
        columns = [result.get(name) for name in design.columns]
    else:
        columns = (
            [*result.T]
            if getattr(result, "shape", ()) == design.present.shape and type(result) is np.ndarray
            else [result]
        )
    shape = design.present.shape[:1]
    are_usual = all(type(x) is np.ndarray and x.shape == shape and x.dtype.kind in "fiub" for x in columns)
    return columns if are_usual and len(columns) == len(design.columns) else []  # type: ignore[return-value]


def whole_table(result: Any, n: int, batch: tuple[int, ...] = ()) -> tuple[tuple[str, ...], Floats]:
    """Its columns' names, and (n, d), when no data say what to expect."""
    if hasattr(result, "keys"):
        names = tuple(map(str, result.keys()))
    else:
        shape = numbers(result).shape[len(batch) :]
        width = shape[-1] if len(shape) == 2 or (len(shape) == 1 and n == 1) else 1
        names = unnamed_columns(width)
    return names, observed_cells(result, Design(names, np.ones((n, len(names)), bool)), batch).reshape(
        n, len(names)
    )


def _picked(result: Any, names: tuple[str, ...]) -> list[Any]:
    keys = {str(key).casefold(): key for key in result.keys()}  # noqa: SIM118 - a frame, too
    if all(name in result or name.casefold() in keys for name in names):
        return [result[name if name in result else keys[name.casefold()]] for name in names]
    if len(keys) == len(names) and (len(names) == 1 or names == unnamed_columns(len(names))):
        return [result[key] for key in keys.values()]
    raise WrongShape(f"gave the columns {', '.join(map(str, keys.values()))}, not {', '.join(names)}")


def _filled(result: Any, observed: np.ndarray, width: tuple[int, ...], batch: tuple[int, ...]) -> Floats:
    """(*batch, n, *width)."""
    array, shape = numbers(result), (*batch, observed.size, *width)
    if array.shape == shape or (observed.size == 1 and array.shape == (*batch, *width)):
        return array.reshape(shape)
    filled = np.full(shape, np.nan)
    if array.shape == (*batch, observed.sum(), *width):
        filled[(slice(None),) * len(batch) + (observed,)] = array
    elif not (array.size and np.isnan(array).all()):
        raise WrongLength(f"gave shape {array.shape}, not real numbers of shape {shape}")
    return filled
