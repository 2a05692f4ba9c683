"""What a statistic plugin provides."""

from collections.abc import Callable
from typing import ClassVar, NamedTuple, TypeAlias

from abcstable.arrays import Floats
from abcstable.options import Plugin

Summary: TypeAlias = Callable[[Floats], Floats]


class Context(NamedTuple):
    """What a statistic may learn from before the run. All of it is on the standardised scale."""

    observed: Floats  # (n,)
    train: Callable[[Summary, int], tuple[Floats, Floats]]  # S0 rows near the data, and their summaries
    add_error: Callable[[float], None] = lambda sds: None  # declares how far training noise moves a posterior


class Statistic(Plugin):
    """Override `compute`, or `bind` if the statistic depends on the observed data.

    Data sets arrive in float32, less the *observed* median and over the *observed* half-IQR.
    One fixed map keeps γ and δ visible; standardising each data set by itself would erase them.
    """

    group: ClassVar[str] = "abcstable.statistics"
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
