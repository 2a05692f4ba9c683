"""One verdict for each check over many groups, allowing for their number."""

import re
from collections.abc import Mapping, Sequence

from abcstable.checks import SEVERITY, Check, Status

# These are tests of significance, so among many sound groups some must stand out by chance.
_BY_CHANCE = re.compile(
    r"fit-.*|tail-.*|prior-.*|outside-table|outliers|residual-.*|leverage|serial-dependence|volatility-clustering|learning"
)
# About so often does one sound fit get at least this from one of them, in the benchmark `false-alarms`.
_RATES: dict[Status, float] = {"fail": 0.002, "warn": 0.01}
_UNLIKELY = 0.1  # The groups with a status count if chance would give so many less often than this.
_MOST_NAMED = 5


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
    listed = ", ".join(doubtful[:_MOST_NAMED]) + f" and {len(doubtful) - _MOST_NAMED:,} more" * (
        len(doubtful) > _MOST_NAMED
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
