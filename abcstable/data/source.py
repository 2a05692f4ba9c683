"""Where each fitted value came from. A run folder keeps it, so that checks and reports can point there."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from abcstable.arrays import Floats, Ints
from abcstable.storage import reading, write_arrays

SOURCE = "source.npz"


class Source(NamedTuple):
    """A transformed value takes the row and the time of the later of its two inputs."""

    rows: Ints | None = None  # (n,): as an editor numbers them, or an array's indices
    times: np.ndarray | None = None  # (n,) datetime64, if the data had calendar dates
    groups: Ints | None = None  # the sizes of the groups that were pooled, in order
    steps: Floats | None = (
        None  # (n,): under a transform, the time that each change took; of dates, in seconds
    )

    clock: Floats | None = None  # (n,): times that are numbers and not dates, such as frames
    widths: Floats | None = None  # (n,): of returns, what one tick of the price comes to

    def part(self, rows: slice) -> "Source":
        """Of one series."""
        return Source._make(None if each is None else each[rows] for each in self._replace(groups=None))

    @classmethod
    def joined(cls, parts: Sequence["Source"]) -> "Source":
        """With what is known of every one of these series, and their sizes as its `groups`."""
        fields = (
            None if any(x is None for x in each) else np.concatenate(each)
            for each in zip(*parts, strict=True)
        )
        return cls._make(fields)._replace(
            groups=np.array([len(part.rows) for part in parts if part.rows is not None])
        )

    def save(self, folder: Path) -> None:
        if known := {name: array for name, array in self._asdict().items() if array is not None}:
            write_arrays(folder / SOURCE, known)

    @classmethod
    def load(cls, folder: Path) -> "Source":
        if not (folder / SOURCE).exists():
            return cls()
        with reading(folder / SOURCE), np.load(folder / SOURCE, allow_pickle=False) as archive:
            return cls(**{name: archive[name] for name in cls._fields if name in archive})
