"""What a statistic plugin provides."""

from collections.abc import Callable
from typing import ClassVar, NamedTuple, TypeAlias

import numpy as np

from abcstable.arrays import Floats
from abcstable.options import Plugin
from abcstable.summaries.features import Features

Summary: TypeAlias = Callable[[Floats], Floats]


class Context(NamedTuple):
    """What a statistic may learn from before the run. All of it is on the standardised scale."""

    observed: Floats  # (n,)
    train: Callable[[Summary, int], tuple[Floats, Floats]]  # rows near the data, and their summaries
    add_error: Callable[[float], None] = lambda sds: None  # declares how far training noise moves a posterior
    zero: float = 0.0  # where the data's own zero lies
    # For a statistic that is not `standardised`:
    features: Features | None = None  # the model's
    invariant: bool = False  # whether those begin with the median and the spread
    straighten: Callable[[Floats], Floats] = np.copy  # rows -> coordinates fit for regression


class Statistic(Plugin):
    """Override `compute`, or `bind` if the statistic depends on the observed data.

    Data sets arrive in float32, less the *observed* median and over the *observed* half-IQR.
    One fixed map keeps scale and location visible; standardising each data set by itself would erase them.
    """

    group: ClassVar[str] = "abcstable.statistics"
    standardised: ClassVar[bool] = True  # if false, data sets arrive as the model's features expect them
    aliases: ClassVar[dict[str, str]] = {
        "S1": "mcculloch",
        "S2": "zolotarev",
        "S3": "press",
        "S4": "ecf",
        "S5": "quantiles-ks",
    }

    def compute(self, datasets: Floats) -> Floats:
        """(datasets, n) -> (datasets, k). Leave the input as it is: other statistics read it too."""
        raise NotImplementedError(f"{type(self).__name__} must define compute or bind")

    def bind(self, context: Context) -> Summary:
        return self.compute
