"""The verdict of one diagnostic."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Literal, TypeAlias

Status: TypeAlias = Literal["pass", "warn", "fail"]
SEVERITY: dict[Status, int] = {"pass": 0, "warn": 1, "fail": 2}
UNCHECKED = "fit-band"  # a check of this name from the trial of a model stands in for those of the fit


@dataclass(frozen=True)
class Check:
    name: str
    status: Status
    message: str

    def about(self, subject: str) -> "Check":
        """Said of one series among several; as it is, if there is no subject."""
        return Check(self.name, self.status, f"In {subject}: {self.message}") if subject else self


def judge(name: str, seen: str, advice: str, *, fail: bool = False, warn: bool = False) -> Check:
    """`seen` gives the figure and its threshold; `advice`, why it matters and what to change."""
    if fail or warn:
        return Check(name, "fail" if fail else "warn", f"{seen} {advice}")
    return Check(name, "pass", seen)


def worst(checks: Iterable[Check]) -> Status:
    statuses: list[Status] = [check.status for check in checks]
    return max(statuses, key=lambda status: SEVERITY[status], default="pass")


def gravest(checks: Iterable[Check]) -> list[Check]:
    """Of each name, the first with the worst status."""
    found: dict[str, Check] = {}
    for check in checks:
        if check.name not in found or SEVERITY[check.status] > SEVERITY[found[check.name].status]:
            found[check.name] = check
    return [*found.values()]


def verdict(checks: Sequence[Check]) -> str:
    failed, warned = (sum(check.status == status for check in checks) for status in ("fail", "warn"))
    if failed:
        return f"Do not trust this result: {failed} of {len(checks)} checks failed."
    if warned:
        return f"Use with care: {warned} of {len(checks)} checks gave a warning."
    return f"All {len(checks)} checks passed."
