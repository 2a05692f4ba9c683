"""The checks on the answer of the pooled rounds."""

from abcstable.checks import Check, judge
from abcstable.inference.pooled.answer import Answer

# Each pair is to warn and to fail. They were set on the benchmarks `public` and `false-alarms`.
_OVERCONFIDENT, _FORGONE = (0.2, 0.5), (0.15, 0.4)  # in the log score
_ERRORS = 1.5  # a log score counts only by what is beyond so many of its own errors
_MISPLACED, _OUTSIDE = (0.18, 0.3), (0.03, 0.15)  # shares of the weight
_MORE = "Start a new run with a larger budget.simulations or algorithm.simulations"


def checks_of(answer: Answer, more: str = _MORE) -> tuple[Check, ...]:
    """`more` says how to get more simulations."""
    if not answer.error.size:
        seen = "The search had not come to its last round, so no learner was put to the test."
        return (judge("search-box", seen, "The draws are only a rough guide.", fail=True),)
    excess, forgone = (mean.value - _ERRORS * mean.error for mean in (answer.overconfidence, answer.forgone))
    beyond = (
        "The data lie beyond what the model gives under these priors, so only a rough regression could "
        "be used, and every interval is a rough guide. Widen the priors, or check the model."
    )
    return (
        *[Check("extrapolation", "warn", beyond)] * answer.is_blunt,
        _judged(
            "search-box",
            f"{answer.outside:.1%} of the weight lies where few simulations were made",
            "The posterior may go on beyond the region searched. Check that the priors and fixed values "
            "suit the data, or raise algorithm.pilots.",
            answer.outside,
            _OUTSIDE,
            ".0%",
        ),
        _judged(
            "held-out",
            f"On held-out simulations near the data, the log chance of the true parameters is "
            f"{_by(excess)} less than the learner claims",
            f"It has learned noise, and may put its weight in the wrong places. {more}.",
            excess,
            _OVERCONFIDENT,
        ),
        _judged(
            "linearity",
            f"On held-out simulations, a network does {_by(forgone)} better in log score than the learner "
            "that answered",
            "The posterior may have several modes or a curved ridge, and is then too wide. "
            "Set algorithm.learner to network, or leave it out.",
            forgone,
            _FORGONE,
        ),
        _judged(
            "regression-size",
            f"With other simulations, the learner would put about {answer.misplaced:.0%} of the weight "
            f"elsewhere",
            f"The simulations are too few, or the data unlike them. {more}, and check the model against "
            f"the report's plots.",
            answer.misplaced,
            _MISPLACED,
            ".0%",
        ),
    )


def _by(margin: float) -> str:
    return f"at least {margin:.2f}" if round(margin, 2) > 0 else "no"


def _judged(
    name: str, seen: str, advice: str, value: float, limits: tuple[float, float], form: str = "g"
) -> Check:
    warn, fail = limits
    seen = f"{seen} (warns above {warn:{form}}, fails above {fail:{form}})."
    return judge(name, seen, advice, warn=value > warn, fail=value > fail)
