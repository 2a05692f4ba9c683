"""The verdict of one diagnostic."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal, TypeAlias

Status: TypeAlias = Literal["pass", "warn", "fail"]
SEVERITY: dict[Status, int] = {"pass": 0, "warn": 1, "fail": 2}


@dataclass(frozen=True)
class Check:
    name: str
    status: Status
    message: str


def judge(name: str, seen: str, advice: str, *, fail: bool = False, warn: bool = False) -> Check:
    """`seen` gives the figure and its threshold; `advice`, why it matters and what to change."""
    if fail or warn:
        return Check(name, "fail" if fail else "warn", f"{seen} {advice}")
    return Check(name, "pass", seen)


def worst(checks: Iterable[Check]) -> Status:
    statuses: list[Status] = [check.status for check in checks]
    return max(statuses, key=lambda status: SEVERITY[status], default="pass")
