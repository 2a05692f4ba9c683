"""Words that every kind of output shares."""

import re
from collections.abc import Sequence

from abcstable.checks import SEVERITY, Check
from abcstable.text import printable

__all__ = ["chain_count", "concerns", "printable", "without_folders"]

_FOLDERS = re.compile(
    r"""(?<![^\s'"(])(?:(?:[A-Za-z]:|~|\.\.)?[/\\]+(?:[^/\\\s;'"][^/\\\n;'"]*[/\\]+)+|\.\.[/\\])"""
)


def chain_count(chains: int, length: int) -> str:
    return f"{chains:,} chain{'s' if chains != 1 else ''} of {length:,} draws."


def concerns(checks: Sequence[Check]) -> list[Check]:
    """Those that did not pass, failures first."""
    return sorted(
        (check for check in checks if check.status != "pass"), key=lambda check: -SEVERITY[check.status]
    )


def without_folders(text: str) -> str:
    """Paths that lead out of the working folder, cut to their last part: a report may be sent on."""
    return _FOLDERS.sub("", text)
