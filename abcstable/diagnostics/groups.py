"""The checks of many groups: one verdict for each check over them all, and those of a hierarchy."""

import re
from collections.abc import Mapping, Sequence

import numpy as np

from abcstable.arrays import Floats
from abcstable.checks import SEVERITY, Check, Status, judge

# These are tests of significance, so among many sound groups some must stand out by chance.
_BY_CHANCE = re.compile(
    r"fit-.*|tail-.*|prior-.*|outside-table|outliers|residual-.*|leverage|serial-dependence|volatility-clustering|learning"
)
# About so often does one sound fit get at least this from one of them, in the benchmark `false-alarms`.
_RATES: dict[Status, float] = {"fail": 0.002, "warn": 0.01}
_UNLIKELY = 0.1  # The groups with a status count if chance would give so many less often than this.
_MOST_NAMED = 5

# These were set on the benchmark `groups`.
_LEVEL = 0.01  # the chance that any sound group is named
_MOST_OUTLYING = 0.2  # the share of the groups that may be
_LEARNER_ERRORS = (0.5, 1.0)  # in sds, to warn and to fail
_R_HATS, _SIZES = (1.05, 1.15), (200, 50)  # Many short chains give a larger R-hat than a few long ones.


# One verdict for each check over many groups, allowing for their number.


def over_groups(checks: Mapping[str, Sequence[Check]]) -> list[Check]:
    """From each group's own checks. A message names the groups that stand out, and explains the worst."""
    by_name: dict[str, dict[str, Check]] = {}
    for group, own in checks.items():
        for check in sorted(own, key=lambda check: SEVERITY[check.status]):
            by_name.setdefault(check.name, {})[group] = check
    return [_verdict(name, found, len(checks)) for name, found in by_name.items()]


def _verdict(name: str, found: dict[str, Check], count: int) -> Check:
    from scipy.special import bdtrc

    doubtful = [group for group, check in found.items() if check.status != "pass"]
    if not doubtful:
        return Check(name, "pass", f"It passes in each of the {len(found):,} groups.")
    doubtful.sort(key=lambda group: -SEVERITY[found[group].status])
    listed = ", ".join(doubtful[:_MOST_NAMED]) + (
        f" and {len(doubtful) - _MOST_NAMED:,} more" if len(doubtful) > _MOST_NAMED else ""
    )
    seen, worst = f"{len(doubtful):,} of {count:,} groups stand out: {listed}.", found[doubtful[0]]
    status = worst.status
    if _BY_CHANCE.fullmatch(name):
        failing = sum(found[group].status == "fail" for group in doubtful)
        too_many = {
            each: bdtrc(number - 1, count, _RATES[each]) < _UNLIKELY
            for each, number in zip(_RATES, (failing, len(doubtful)), strict=True)
        }
        status = "fail" if too_many["fail"] else "warn" if failing or too_many["warn"] else "pass"
    if status == "pass":
        return Check(name, status, f"{seen} That is no more than chance gives.")
    return Check(name, status, f"{seen} In {doubtful[0]}: {worst.message}")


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
        "settled",
        f"With other simulations, the learner would move {name} by about {error:.2f} sds "
        f"(warns above {warn}, fails above {fail:g}).",
        "Its errors add up over the groups. Start a new run with a larger budget.simulations.",
        warn=error > warn,
        fail=error > fail,
    )
