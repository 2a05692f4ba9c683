"""Words that every kind of output shares."""

import re
from collections.abc import Sequence

from abcstable.checks import SEVERITY, Check

_CONTROLS = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff]")


def printable(text: str) -> str:
    """Control characters in a user's text could steer a terminal, and are not valid in SVG."""
    return _CONTROLS.sub(lambda match: ascii(match[0])[1:-1], text)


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
