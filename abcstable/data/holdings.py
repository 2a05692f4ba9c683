"""Weights by name, as people write them: AAA=0.6,BBB=0.4."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

from abcstable.errors import InputError
from abcstable.text import readable

_EXAMPLE = "AAA=0.6,BBB=0.4"


def weights_from(given: Any) -> dict[str, float]:
    """From a mapping, or a text. A name may hold an equals sign, as the ticker CL=F does."""
    pairs: Iterable[tuple[Any, Any]]
    if isinstance(given, str):
        pairs = [piece.rpartition("=")[::2] for piece in _pieces(given)]
    elif hasattr(given, "items"):  # a mapping, or a pandas Series
        pairs = given.items()
    else:
        raise InputError(f"give names with their weights, such as {_EXAMPLE}.")
    weights: dict[str, float] = {}
    for key, value in pairs:
        if not (name := readable(str(key)).strip()):
            raise InputError(f"'{value}' is not NAME=WEIGHT. Write {_EXAMPLE}, with a decimal point.")
        if name in weights:
            raise InputError(f"'{name}' has two weights. Give it one.")
        weights[name] = _number(name, value)
    if not any(weights.values()):
        raise InputError(f"no weight differs from 0. Give some, such as {_EXAMPLE}.")
    return weights


def _pieces(text: str) -> list[str]:
    """A comma parts two weights only after a weight, since a name such as `Close, USD` may hold one.

    A number on its own stays a piece, and is refused: it is what follows a decimal comma.
    """
    pieces: list[str] = []
    for piece in filter(str.strip, text.split(",")):
        if pieces and "=" not in pieces[-1] and not pieces[-1].strip().rstrip("%").isdecimal():
            pieces[-1] += f",{piece}"
        else:
            pieces.append(piece)
    return pieces


def in_words(weights: Mapping[str, float]) -> str:
    return " + ".join(f"{weight:g} × '{name}'" for name, weight in weights.items())


def sum_note(weights: Mapping[str, float]) -> str:
    total = round(sum(weights.values()), 9) + 0.0
    return "" if abs(total - 1) < 1e-6 else f"the weights sum to {total:g}, not 1, and are taken as given"


def _number(name: str, value: Any) -> float:
    text = str(value).strip().replace("−", "-")
    try:
        number = float(text.removesuffix("%")) / (100 if text.endswith("%") else 1)
    except ValueError:
        number = math.nan
    if not math.isfinite(number):
        raise InputError(f"the weight of '{name}' is '{text}', which is not a number. Give one such as 0.4.")
    return number
