"""What an algorithm hands back."""

from dataclasses import dataclass, field

from abcstable.arrays import Floats
from abcstable.checks import Check
from abcstable.inference.earlier import Batch
from abcstable.inference.weights import Weights
from abcstable.summaries.features import Features


@dataclass(frozen=True)
class Posterior:
    theta: (
        Floats  # (draws, parameters), as the simulator takes them; for chains, one whole chain after another
    )
    weights: Weights
    deviations: Floats | None = None  # (draws, k) from Problem.simulate; `adjust: linear` needs them
    chains: int = 0
    figures: dict[str, float] = field(default_factory=dict)  # such as epsilon; recorded in run.json
    checks: tuple[Check, ...] = ()  # what only the algorithm can know
    # A fitted regression moves all the draws alike, so a mean's error is more than sd / √ESS:
    error_factor: float = 1.0  # by this factor,
    shared_error: Floats | None = None  # and by this much in quadrature; (parameters,), in sds
    learner: str = ""  # for an algorithm that has several
    failing: float | None = None  # the share of nearby simulations that fail, if the weights allow for it
    features: str = ""  # fixed or learned, for an algorithm that has both
    described_by: Features | None = None  # the features to check the fit by, if they are not the model's own
    batch: Batch | None = None  # the simulations, if a later run could start from them
