"""Vector parameters. Inference sees only their elements, which are named b[1], b[2] and so on."""

import re
from collections.abc import Iterable

LONG_VECTOR = 7  # From so many elements, one is shortened on a terminal and drawn as a band.

_ELEMENT = re.compile(r"(.+)\[([1-9][0-9]*)]")


def elements(vector: str, size: int) -> list[str]:
    return [f"{vector}[{index}]" for index in range(1, size + 1)]


def argument_of(name: str) -> str:
    """The vector that it is an element of; or else itself."""
    return match[1] if (match := _ELEMENT.fullmatch(name)) else name


def by_argument(names: Iterable[str]) -> dict[str, list[str]]:
    """The names under each scalar or vector, in order."""
    found: dict[str, list[str]] = {}
    for name in names:
        found.setdefault(argument_of(name), []).append(name)
    return found


def vectors_in(names: Iterable[str], least: int = 1) -> dict[str, list[str]]:
    """The elements of each vector that has at least so many."""
    return {key: each for key, each in by_argument(names).items() if each != [key] and len(each) >= least}
