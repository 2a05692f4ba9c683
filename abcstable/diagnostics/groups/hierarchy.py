"""The checks of a hierarchy: its chains, its learner, and the groups that do not fit their population."""

from collections.abc import Mapping, Sequence

import numpy as np

from abcstable.arrays import Floats
from abcstable.checks import Check, judge

# These were set on the benchmark `groups`.
_LEVEL = 0.01  # the chance that any sound group is named
_MOST_OUTLYING = 0.2  # the share of the groups that may be
_LEARNER_ERRORS = (0.5, 1.0)  # in sds, to warn and to fail
_R_HATS, _SIZES = (1.05, 1.15), (200, 50)  # Many short chains give a larger R-hat than a few long ones.


def population_check(scores: Mapping[str, Floats], labels: Sequence[str]) -> Check:
    """`scores` has the draws (groups, draws) of each parameter's normal scores within its population.

    An outlier widens the population until it seems to belong. So each of the most extreme groups is compared
    with the less extreme ones alone, as in Rosner's (1983) test.
    """
    from scipy.special import stdtr

    found = []
    for name, draws in scores.items():
        means, doubts = draws.mean(axis=1), draws.var(axis=1)
        order = np.argsort(-np.abs(means - np.median(means)))
        for count in range(max(int(_MOST_OUTLYING * len(order)), len(order) > 3), 0, -1):
            at, rest = order[count - 1], order[count:]
            gap = abs(means[at] - means[rest].mean())
            sds = gap / np.sqrt(means[rest].var(ddof=1) * (1 + 1 / rest.size) + doubts[at])
            if 2 * stdtr(rest.size - 1, -sds) * len(order) * len(scores) < _LEVEL / count:
                found.append(f"{name} in {', '.join(labels[each] for each in order[:count][:10])}")
                break
    if not found:
        return Check(
            "population", "pass", "No group lies farther from the others than its population allows."
        )
    advice = (
        "Such a group widens the population, and is itself pulled in too far. Check its data, or give the "
        "population heavier tails, with dist: student-t."
    )
    return Check("population", "warn", f"These do not fit their population: {'; '.join(found)}. {advice}")


def chain_checks(figures: Mapping[str, Mapping[str, float]]) -> list[Check]:
    """From each parameter's `mixing`."""
    rhat, worst = max((np.nan_to_num(each["rhat"], nan=np.inf), name) for name, each in figures.items())
    ess, fewest = min((np.nan_to_num(each["ess_bulk"]), name) for name, each in figures.items())
    advice = "There may be several modes, or parameters that the data cannot tell apart. Narrow their priors."
    return [
        judge(
            "r-hat",
            f"The largest R-hat is {rhat:.3f}, for {worst} (warns above {_R_HATS[0]}, "
            f"fails above {_R_HATS[1]}).",
            f"The chains disagree. {advice}",
            warn=rhat > _R_HATS[0],
            fail=rhat > _R_HATS[1],
        ),
        judge(
            "ess",
            f"The least effective sample size is {ess:,.0f}, for {fewest} (warns below {_SIZES[0]}, "
            f"fails below {_SIZES[1]}).",
            f"The chains move slowly. {advice}",
            warn=ess < _SIZES[0],
            fail=ess < _SIZES[1],
        ),
    ]


def learner_check(errors: Mapping[str, float]) -> Check:
    """From the learner's error in each common parameter, in its sds."""
    error, name = max((error, name) for name, error in errors.items())
    warn, fail = _LEARNER_ERRORS
    return judge(
        "regression-size",
        f"With other simulations, the learner would move {name} by about {error:.2f} sds "
        f"(warns above {warn}, fails above {fail:g}).",
        "Its errors add up over the groups. Start a new run with a larger budget.simulations.",
        warn=error > warn,
        fail=error > fail,
    )
