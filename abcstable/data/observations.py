"""The one record that reading hands on, and what a model expects of it."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from abcstable import limits
from abcstable.arrays import Floats
from abcstable.checks import Check
from abcstable.data.design import Design
from abcstable.data.options import measured_in_words
from abcstable.data.source import Source


class Observations(NamedTuple):
    values: Floats  # those that are there, row by row
    description: str  # one line on what was read
    warning: str = ""
    checks: tuple[Check, ...] = ()  # doubts that arose in reading; they join the run's checks
    source: Source = Source()
    order_doubt: str = ""  # why the values may not be one series in time order, whatever the transform
    design: Design | None = None  # for a model that takes tables
    found: Mapping[str, Any] = {}  # the keys of a config's data that the values showed, and that were not set
    untold: tuple[str, ...] = ()  # the coefficients that the inputs of this one of many groups cannot tell
    limits: Mapping[str, Floats] = {}  # the columns that give each row a limit; NaN where it has none
    column: str = ""  # its name in the file, if the values are those of one

    @property
    def line(self) -> str:
        """What was read, and what was made of it."""
        if not self.found:
            return self.description
        switches = " ".join(f"data.{key}=false" for key in self.found)
        how = measured_in_words(self.found)
        return f"{self.description}; found to be {how}, and fitted so (to undo: {switches})"


class Expected(NamedTuple):
    """What the model takes the values for."""

    continuous: bool = True
    independent: bool = True
    table: bool = False  # several columns, inputs, gaps that keep their place, and from one value up
    whole_rows: bool = False  # but several columns and no inputs, from which rows with a gap are dropped
    regressors: bool = False  # one column, and inputs; a row with a gap in either is dropped

    @property
    def least(self) -> int:
        return 1 if self.table and not self.whole_rows else limits.MIN_VALUES

    def keeps_gaps(self, transform: str) -> bool:
        return self.table and not self.whole_rows and transform == "none"
