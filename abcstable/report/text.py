"""Words that every kind of output shares."""

from collections.abc import Sequence

from abcstable.checks import SEVERITY, Check
from abcstable.text import printable

__all__ = ["chain_count", "concerns", "printable", "verdict"]


def chain_count(chains: int, length: int) -> str:
    return f"{chains:,} chain{'s' * (chains != 1)} of {length:,} draws."


def verdict(checks: Sequence[Check]) -> str:
    failed, warned = (sum(check.status == status for check in checks) for status in ("fail", "warn"))
    if failed:
        return f"Do not trust this result: {failed} of {len(checks)} checks failed."
    if warned:
        return f"Use with care: {warned} of {len(checks)} checks gave a warning."
    return f"All {len(checks)} checks passed."


def concerns(checks: Sequence[Check]) -> list[Check]:
    """Those that did not pass, failures first."""
    return sorted(
        (check for check in checks if check.status != "pass"), key=lambda check: -SEVERITY[check.status]
    )
