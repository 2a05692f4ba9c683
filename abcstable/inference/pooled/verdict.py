"""A round's draws, what was measured of the law that gave them, and the checks on that."""

from typing import NamedTuple

import numpy as np

from abcstable.arrays import Floats
from abcstable.checks import Check, judge
from abcstable.inference.pooled.contest import Mean

# To warn and to fail. They were set on the benchmarks `public` and `false-alarms`.
_OVERCONFIDENT, _FORGONE = (0.2, 0.5), (0.15, 0.4)  # in the log score, beyond its own error
_MISPLACED, _OUTSIDE = (0.18, 0.3), (0.03, 0.15)  # shares of the weight
_MORE = "Start a new run with a larger budget.simulations or algorithm.simulations"


class Answer(NamedTuple):
    reals: Floats = np.empty((0, 0))
    weights: Floats = np.empty(0)
    learner: str = ""
    # The rest is measured in the last round alone.
    error: Floats = np.empty(0)  # the learner's own, in the free parameters' sds
    misplaced: float = 0.0  # the share of the weight that the learner's own error puts out of place
    forgone: Mean = Mean()  # what a network gained on the linear learner, if that one answers
    overconfidence: Mean = Mean()
    outside: float = 0.0  # the share that lies where few simulations were made
    failing: float = 0.0  # the share of the simulations around the posterior that failed
    is_blunt: bool = False  # the data lie beyond the prior, so a heavily shrunk regression answered

    def checks(self) -> tuple[Check, ...]:
        if not self.error.size:
            seen = "The search had not come to its last round, so no learner was put to the test."
            return (judge("search-box", seen, "The draws are only a rough guide.", fail=True),)
        excess, forgone = (mean.value - 1.5 * mean.error for mean in (self.overconfidence, self.forgone))
        beyond = (
            "The data lie beyond what the model gives under these priors, so only a rough regression could "
            "be used, and every interval is a rough guide. Widen the priors, or check the model."
        )
        return (
            *[Check("extrapolation", "warn", beyond)] * self.is_blunt,
            _judged(
                "search-box",
                f"{self.outside:.1%} of the weight lies where few simulations were made",
                "The posterior may go on beyond the region searched. Check that the priors and fixed values "
                "suit the data, or raise algorithm.pilots.",
                self.outside,
                _OUTSIDE,
                ".0%",
            ),
            _judged(
                "held-out",
                f"On held-out simulations near the data, the log chance of the true parameters is at least "
                f"{max(excess, 0):.2f} less than the learner claims",
                f"It has learned noise, and may put its weight in the wrong places. {_MORE}.",
                excess,
                _OVERCONFIDENT,
            ),
            _judged(
                "linearity",
                f"On held-out simulations, a network does at least {max(forgone, 0):.2f} better in log score "
                f"than the learner that answered",
                "The posterior may have several modes or a curved ridge, and is then too wide. "
                "Set algorithm.learner to network, or leave it out.",
                forgone,
                _FORGONE,
            ),
            _judged(
                "regression-size",
                f"With other simulations, the learner would put about {self.misplaced:.0%} of the weight "
                f"elsewhere",
                f"The simulations are too few, or the data unlike them. {_MORE}, and check the model against "
                f"the report's plots.",
                self.misplaced,
                _MISPLACED,
                ".0%",
            ),
        )


def _judged(
    name: str, seen: str, advice: str, value: float, limits: tuple[float, float], form: str = "g"
) -> Check:
    warn, fail = limits
    seen = f"{seen} (warns above {warn:{form}}, fails above {fail:{form}})."
    return judge(name, seen, advice, warn=value > warn, fail=value > fail)
