"""The levels of quantiles. Each belongs to its nearer tail."""

from collections.abc import Iterable
from typing import NamedTuple

from abcstable import limits
from abcstable.errors import InputError

_LEAST = 1e-12


class Level(NamedTuple):
    p: float

    @property
    def key(self) -> str:
        return repr(self.p)

    @property
    def percent(self) -> str:
        return f"{100 * self.p:.12g}%"

    @property
    def side(self) -> int:
        """−1 for the lower tail, and 1 for the upper."""
        return 1 if self.p > 0.5 else -1

    @property
    def tail(self) -> float:
        """The chance of a value beyond the quantile."""
        return min(self.p, round(1 - self.p, 15))

    @property
    def beyond(self) -> str:
        return "above" if self.side > 0 else "below"


def levels_from(given: str | float | Iterable[float | str]) -> list[Level]:
    words = given.split(",") if isinstance(given, str) else given if isinstance(given, Iterable) else [given]
    levels = []
    for word in words:
        try:
            p = float(word)
        except (TypeError, ValueError):
            p = -1.0
        if not _LEAST <= p <= 1 - _LEAST:
            reach = f"at least {_LEAST:g} from 0 and 1" if 0 < p < 1 else "between 0 and 1"
            raise InputError(
                f"--levels: '{word}' is not a probability {reach}. Write 0.01 for the lower 1% and 0.99 for "
                "the upper, with commas between them."
            )
        levels.append(Level(p))
    if not 1 <= len(levels) <= limits.LEVELS:
        raise InputError(f"--levels: give from 1 to {limits.LEVELS} of them, such as 0.01,0.05.")
    return list(dict.fromkeys(levels))
