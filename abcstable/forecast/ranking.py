"""From marginal likelihoods to what they support."""

import math
from collections.abc import Sequence
from typing import NamedTuple

# In logs. Doubling the width of one prior costs a model 0.7, so a lead of less than 3 is within their reach.
DECISIVE = 3.0


class Evidence(NamedTuple):
    model: str
    log_value: float
    error: float


def rivals(ranked: Sequence[Evidence]) -> list[Evidence]:
    """Those that the first does not beat by a decisive lead, with two errors to spare."""
    best, *others = ranked
    return [
        other
        for other in others
        if best.log_value - other.log_value < DECISIVE + 2 * math.hypot(best.error, other.error)
    ]


def verdict(ranked: Sequence[Evidence]) -> str:
    best, *others = ranked
    if not others:
        return f"Only {best.model} was fitted, so the evidence decides nothing."
    lead = best.log_value - others[0].log_value
    if close := rivals(ranked):
        names = ", ".join(each.model for each in (best, *close[:-1]))
        rest = " It rules out the rest." if len(close) < len(others) else ""
        return (
            f"The evidence is weak: it decides nothing between {names} and {close[-1].model}. {best.model} "
            f"leads by only {lead:.1f} in the log marginal likelihood, which other priors could undo.{rest}"
        )
    strength = "very strongly" if lead > 5 else "strongly"
    return (
        f"The evidence {strength} supports {best.model}: it leads {others[0].model} by {lead:.1f} in the log "
        "marginal likelihood."
    )
