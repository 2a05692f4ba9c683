"""Words that every kind of output shares."""

import re
from collections.abc import Sequence

from abcstable.checks import SEVERITY, Check
from abcstable.text import printable

__all__ = ["chain_count", "concerns", "printable", "verdict", "without_folders"]

_FOLDERS = re.compile(
    r"""(?<![^\s'"(])(?:(?:[A-Za-z]:|~|\.\.)?[/\\]+(?:[^/\\\s;'"][^/\\\n;'"]*[/\\]+)+|\.\.[/\\])"""
)


def chain_count(chains: int, length: int) -> str:
    return f"{chains:,} chain{'s' if chains != 1 else ''} of {length:,} draws."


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


def without_folders(text: str) -> str:
    """Paths that lead out of the working folder, cut to their last part: a report may be sent on."""
    return _FOLDERS.sub("", text)
